"""A volume's slices, which share their method, their tail and the shape of their level within each slab.

The method runs on the middle of each slab: on one slice, or on several side by side if they are small. Every
slice then has its own blank areas and intensities, and its own level where that clearly differs from the slab's.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from noiseest.errors import NoEstimateError
from noiseest.estimation.channels import skipped
from noiseest.estimation.headline import with_field, with_sigma
from noiseest.estimation.means import with_regions
from noiseest.estimation.planes import Plane, check_plane
from noiseest.estimation.results import ChannelEstimate
from noiseest.field.field import NoiseField, Support
from noiseest.methods.choice import choose
from noiseest.methods.learned.features import BLOCK
from noiseest.methods.moments import read_moments
from noiseest.methods.smoothing import weighted_quantile
from noiseest.settings import Settings
from noiseest.survey.survey import Survey, survey_plane

# A slab has at least this many slices, and more until they hold this many pixels that count.
SLAB_SLICES, SLAB_PIXELS = 8, 2**16
# A slice has a level of its own if it differs from its slab's by this many standard errors, and by this share.
OWN_EVIDENCE, OWN_SHARE = 3.0, 0.08

Slice = tuple[Plane, Survey | None]


def estimate_slices(planes: Iterable[Plane], settings: Settings) -> Iterator[ChannelEstimate]:
    for slab in slabs(planes, settings):
        # The air of a magnitude is so precise that more of it pays.
        field, members = None, middle_of(slab, SLAB_PIXELS * (4 if settings.coils else 0.5))
        with suppress(NoEstimateError):
            whole = (
                surveyed(side_by_side([slab[index][0] for index in members]), settings)
                if len(members) > 1
                else slab[members[0]][1]
            )
            field = choose([whole], None, settings)[0]() if whole else None
        if field is None:
            yield from (alone(*one, settings) for one in slab)
            continue
        tiles = [
            tile_of(field, place, len(members), slab[0][0].pixels.shape) for place in range(len(members))
        ]
        fields = [tiles[int(np.argmin(np.abs(np.array(members) - index)))] for index in range(len(slab))]
        excess = np.array([excess_of(survey, own) for (_, survey), own in zip(slab, fields, strict=True)])
        usual = np.average(excess[members, 0], weights=excess[members, 1] ** -2)
        for index, ((plane, survey), own, (value, error)) in enumerate(
            zip(slab, fields, excess, strict=True)
        ):
            channel = ChannelEstimate(name=plane.name, place=plane.place)
            if survey and abs(value - usual) > max(OWN_EVIDENCE * error, OWN_SHARE):
                yield alone(plane, survey, settings)
            elif survey:
                channel = (
                    with_regions(channel, plane, settings) if index == members[len(members) // 2] else channel
                )
                yield with_field(channel, own, survey, plane.pixels.shape, settings)
            elif plane.varied_pixels() and whole:
                yield with_sigma(with_field(channel, field, whole, plane.pixels.shape, settings), plane)
            else:
                yield alone(plane, None, settings)


def surveyed(plane: Plane, settings: Settings) -> Survey | None:
    with suppress(NoEstimateError):
        check_plane(plane, 8)
        survey = survey_plane(plane.pixels, plane.usable, settings.range, plane.bounds)
        return survey if survey.overview.clear.any() else None
    return None


def slabs(planes: Iterable[Plane], settings: Settings) -> Iterator[list[Slice]]:
    """Yield runs of slices. A short last run joins the one before it."""
    full: list[Slice] = []
    growing: list[Slice] = []
    pixels = 0
    for plane in planes:
        growing.append((plane, surveyed(plane, settings)))
        pixels += plane.varied_pixels()
        if len(growing) >= SLAB_SLICES and (
            pixels >= SLAB_PIXELS or len(growing) * plane.pixels.size >= 64 * SLAB_PIXELS
        ):
            if full:
                yield full
            full, growing, pixels = growing, [], 0
    yield full + growing


def middle_of(slab: list[Slice], wanted: float) -> list[int]:
    """Return the slices nearest to the middle that together hold enough pixels."""
    members: list[int] = []
    pixels = 0.0
    for index in sorted(range(len(slab)), key=lambda index: abs(index - len(slab) / 2)):
        plane, survey = slab[index]
        count = survey.cells.weight.mean() * plane.pixels.size if survey else plane.varied_pixels()
        if count and pixels < wanted:
            members, pixels = [*members, index], pixels + count
    return sorted(members) or [0]


def side_by_side(planes: list[Plane]) -> Plane:
    """Stack the slices down the page, each cut to whole blocks. Slices less than a block wide lie abreast too."""
    height, width = (length // BLOCK * BLOCK or length for length in planes[0].pixels.shape)
    top, left = (
        (length - kept) // 2 for length, kept in zip(planes[0].pixels.shape, (height, width), strict=True)
    )
    abreast = min(math.ceil(BLOCK / width), len(planes))

    def join(images: list[np.ndarray]) -> np.ndarray:
        stack = np.array(images[: len(images) // abreast * abreast])[
            :, top : top + height, left : left + width
        ]
        return stack.reshape(-1, abreast, height, width).swapaxes(1, 2).reshape(-1, abreast * width)

    usable = join(
        [np.ones(plane.pixels.shape, bool) if plane.usable is None else plane.usable for plane in planes]
    )
    return replace(
        planes[0], pixels=join([plane.pixels for plane in planes]), usable=None if usable.all() else usable
    )


def tile_of(field: NoiseField, place: int, count: int, shape: tuple[int, ...]) -> NoiseField:
    """Return the part of a field that belongs to one of the slices that were stacked down the page."""
    if count == 1:
        return field
    y, x = ((np.arange(cells) + 0.5) / cells for cells in np.clip(np.array(shape) // 8, 1, 32))
    level = replace(field.level, factor=field.level.by_position((place + y[:, None]) / count, x[None]))
    support = field.support
    # The pictures show the slice's own blocks. The others still count as evidence, from beyond its edges.
    return replace(
        field,
        level=level,
        support=Support(support.size, support.y * count - place, support.x, support.weights),
    )


def excess_of(survey: Survey | None, field: NoiseField) -> tuple[float, float]:
    """Return the log of a slice's own rough scale over the field's, and its standard error."""
    if survey is None:
        return 0.0, 1e3
    moments = read_moments(survey, survey.overview)
    readings = moments.readings
    expected = np.square(field.level.at(readings.intensity, readings.y, readings.x) / moments.blocks.unit)
    logs, weight = np.log(moments.high / expected) / 2, moments.whiteness**4
    centre = float(weighted_quantile(logs, weight, np.array(0.5)))
    return centre, 0.7 * moments.scatter * math.sqrt(weight @ weight) / weight.sum()


def alone(plane: Plane, survey: Survey | None, settings: Settings) -> ChannelEstimate:
    channel = ChannelEstimate(name=plane.name, place=plane.place)
    try:
        check_plane(plane, 8)
        survey = survey or survey_plane(plane.pixels, plane.usable, settings.range, plane.bounds)
        return with_field(
            channel, choose([survey], None, settings)[0](), survey, plane.pixels.shape, settings
        )
    except NoEstimateError as error:
        return skipped(channel, error)
