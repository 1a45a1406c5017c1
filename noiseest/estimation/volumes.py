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
from noiseest.estimation.figures import copied_from_slab, with_field
from noiseest.estimation.means import with_regions
from noiseest.estimation.pooling import skipped
from noiseest.estimation.results import ChannelEstimate
from noiseest.field.field import NoiseField
from noiseest.network.lattice import BLOCK
from noiseest.network.reading import predict
from noiseest.planes import Plane, check_plane
from noiseest.settings import Settings
from noiseest.single.interference import without_ripple
from noiseest.single.measure import measure_plane
from noiseest.survey.survey import Survey, survey_plane

# A slab has at least this many slices, and more until they hold this many pixels that count.
SLAB_SLICES, SLAB_PIXELS = 8, 2**16
# A slice has a level of its own if it differs from its slab's by this many standard errors.
OWN_EVIDENCE = 3.0

Slice = tuple[Plane, Survey | None]


def estimate_slices(planes: Iterable[Plane], settings: Settings) -> Iterator[ChannelEstimate]:
    for slab in slabs(planes, settings):
        # The air of a magnitude is so precise that more of it pays.
        members = middle_of(slab, SLAB_PIXELS * (4 if settings.coils else 0.5))
        middle = members[len(members) // 2]
        if len(members) > 1 and not settings.quick and has_ripple(slab[middle][1]):
            members = [middle]  # side by side, the slices would break the wave at every seam
        try:
            yield from list(estimate_slab(slab, members, settings))
        except NoEstimateError:
            yield from (alone(*one, settings) for one in slab)


def estimate_slab(slab: list[Slice], members: list[int], settings: Settings) -> Iterator[ChannelEstimate]:
    """Measure the `members` together, and give their field to every slice that does not clearly differ."""
    whole = (
        slab[members[0]][1]
        if len(members) == 1
        else surveyed(side_by_side([slab[i][0] for i in members]), settings)
    )
    if whole is None:
        raise NoEstimateError("The middle of the slab shows no noise.")
    field = measure_plane(whole, settings).field
    tiles = [tile_of(field, place, len(members), slab[0][0].pixels.shape) for place in range(len(members))]
    nearest = [tiles[int(np.argmin(np.abs(np.array(members) - index)))] for index in range(len(slab))]
    excess, error = np.array(
        [log_ratio_to(survey, own) for (_, survey), own in zip(slab, nearest, strict=True)]
    ).T
    usual = np.average(excess[members], weights=error[members] ** -2)
    differs = np.abs(excess - usual) > OWN_EVIDENCE * error
    for index, (plane, survey) in enumerate(slab):
        channel = ChannelEstimate(name=plane.name, place=plane.place)
        if survey and not differs[index]:
            if index == members[len(members) // 2] and not settings.quick:
                channel = with_regions(channel, plane, settings)
            yield with_field(channel, nearest[index], survey, plane.pixels.shape, settings)
        elif not survey and plane.varied_pixels():
            yield copied_from_slab(with_field(channel, field, whole, plane.pixels.shape, settings), plane)
        else:
            yield alone(plane, survey, settings)


def has_ripple(survey: Survey | None) -> bool:
    with suppress(NoEstimateError):
        return bool(survey and without_ripple(predict([survey], quick=True)[0]))
    return False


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
        count = len(images) // abreast * abreast
        stack = np.array(images[:count])[:, top : top + height, left : left + width]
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
    return replace(field, level=level, support=replace(support, y=support.y * count - place))


def log_ratio_to(survey: Survey | None, field: NoiseField) -> tuple[float, float]:
    """Return the log of a slice's own rough scale over the field's, and its standard error."""
    if survey is None:
        return 0.0, 1e3
    try:
        prediction = predict([survey], quick=True)[0]
    except NoEstimateError:
        return 0.0, 1e3
    blocks, lattice = prediction.blocks, prediction.lattice
    logs = np.log(
        blocks.unit * np.sqrt(blocks.variance) / field.level.at(blocks.intensity, lattice.y, lattice.x)
    )
    return float(np.average(logs, weights=prediction.trust)), prediction.uncertainty.error


def alone(plane: Plane, survey: Survey | None, settings: Settings) -> ChannelEstimate:
    channel = ChannelEstimate(name=plane.name, place=plane.place)
    try:
        check_plane(plane, 8)
        survey = survey or survey_plane(plane.pixels, plane.usable, settings.range, plane.bounds)
        return with_field(
            channel, measure_plane(survey, settings).field, survey, plane.pixels.shape, settings
        )
    except NoEstimateError as error:
        return skipped(channel, error)
