"""Several exposures of one scene, from files or arrays to the result."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import lru_cache, wraps
from itertools import islice
from typing import Any, ParamSpec

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import InputError, NoEstimateError
from noiseest.estimation.exposures import Exposures
from noiseest.estimation.figures import with_field
from noiseest.estimation.messages import worded
from noiseest.estimation.pooling import conclude, skipped
from noiseest.estimation.results import ChannelEstimate, NoiseEstimate
from noiseest.field.finding import Finding
from noiseest.images.inputs import mask_of, opened
from noiseest.images.listing import expand
from noiseest.images.metadata import amount
from noiseest.images.raster import Raster
from noiseest.images.series import Series, as_exposures, only_series, open_series
from noiseest.planes import Plane, check_plane, planes_of
from noiseest.repeats.datasheet import DataSheet
from noiseest.repeats.doubts import checked_against_frame, without_false_gain
from noiseest.repeats.frames import RepeatFrame
from noiseest.repeats.measure import MeasuredSeries, measure
from noiseest.repeats.residuals.sample import Colours, between_colours
from noiseest.repeats.series import PlaneSeries
from noiseest.settings import MAX_PIXELS, Settings
from noiseest.survey.blocks import SIZE

# Frames are as dark as others if their noise is less than this many times theirs.
SAME_DARK = 1.1
P = ParamSpec("P")


def with_second_frames(function: Callable[P, NoiseEstimate]) -> Callable[P, NoiseEstimate]:
    """Let the keyword `frames` mean what it does for `estimate`, if the exposures are given by position."""

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> NoiseEstimate:
        if arguments and "frames" in keywords:
            keywords["select"] = keywords.pop("frames")
        return function(*arguments, **keywords)

    return call


@with_second_frames
def estimate_repeats(
    frames: Any,
    *,
    select: slice | str | None = None,
    nu: float | None = None,
    curve: bool = False,
    range: Sequence[float] | None = None,
    roi: Sequence[int] | None = None,
    mask: Any = None,
    nodata: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    bayer: bool = False,
    layer: str | None = None,
    axes: str | None = None,
    series: bool = False,
    offset: float | None = None,
    max_pixels: int = MAX_PIXELS,
) -> NoiseEstimate:
    """Measure the temporal noise of one frame from several exposures of one scene.

    It needs no flat area, and allows for flicker, smooth drift, a shift and things that move. Frames are
    taken one at a time, so a generator may yield any number. Two or more frames at each of several exposures
    give the photon transfer curve and the gain, and with dark frames among them the read noise. If they are flat
    fields, each channel's `sensor` has the figures of a data sheet.

    Parameters
    ----------
    frames : array, path, or iterable of arrays or paths
        All exposures of every file, and of every image in a folder, count. Each may be a volume, and have
        several channels. An array has its exposures first, unless `axes` or an xarray's `dims` say otherwise.
    select : slice or str, optional
        Use only these exposures, as `frames` does in `estimate`. After a first argument, that name works too.
    nu, curve, range, roi, mask, nodata, channel_axis, bayer, layer, axes, offset, max_pixels
        As in `estimate`.
    series : bool
        A path is a folder, of one DICOM series or of numbered exposures.

    Returns
    -------
    NoiseEstimate
        On a flat field, `fixed_pattern_std` is the noise that all frames share.

    Raises
    ------
    InputError
        For one frame, or frames that are identical, or of different sizes, scales or scenes.

    References
    ----------
    EMVA Standard 1288, "Standard for Characterization of Image Sensors and Cameras".

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> pattern = rng.normal(100, 2, (128, 128))
    >>> result = estimate_repeats(rng.normal(pattern, 5) for _ in "four")
    >>> round(result.std), round(result.fixed_pattern_std)
    (5, 2)
    """
    exposures, used = frames, None if mask is None else mask_of(mask, max_pixels, frames)
    options = {"range": range, "roi": roi, "nodata": nodata, "channel_axis": channel_axis, "layer": layer}
    settings = Settings.of(
        used,
        nu=nu,
        curve=curve,
        bayer=bayer,
        axes=axes,
        series=series,
        frames=select,
        offset=offset,
        **options,
    )
    is_path = isinstance(exposures, str | os.PathLike)
    whole = is_path or hasattr(exposures, "ndim") or not isinstance(exposures, Iterable)

    def rasters() -> Iterator[Raster]:
        for given in [exposures] if whole else exposures:
            is_name = isinstance(given, str | os.PathLike) and not settings.series
            for item in expand([os.fspath(given)], False, ()) if is_name else [given]:
                with opened_exposures(item, settings, max_pixels) as raster:
                    yield raster

    return estimate_series(rasters(), settings, used)[0]


def opened_exposures(item: Any, settings: Settings, max_pixels: int) -> AbstractContextManager[Raster]:
    """Open an array or a path. The numbered images of a folder are exposures here, and not slices."""
    if settings.series and isinstance(item, str | os.PathLike):
        item = as_exposures(only_series(os.fspath(item), settings, max_pixels))
        if isinstance(item, Series):
            return open_series(item, settings, max_pixels)
    return opened(item, replace(settings, series=False), max_pixels)


def estimate_series(
    rasters: Iterable[Raster], settings: Settings, mask: Array | None
) -> tuple[NoiseEstimate, list[Plane]]:
    """Return the result, and the planes of one exposure to draw."""
    exposures, stack = Exposures(rasters, settings.frame_slice), Stack(settings)
    for number, exposure in exposures:
        planes = [held(plane) for plane in planes_of(exposure, replace(settings, frames=None), mask)]
        stack.add(number, planes, exposure)
    if stack.count < 2:
        raise InputError(
            f"Repeats need at least two frames, and there {'is one' if stack.count else 'are none'}. "
            "For one image, use `noiseest estimate`."
        )
    stack.finish()
    parts = zip(stack.shown, stack.series, stack.colours(), strict=True)
    channels, found = zip(*(estimate_plane(*plane, settings) for plane in parts), strict=True)
    known = [one.correlation for one in found if one and one.correlation is not None]
    result = conclude(
        channels,
        replace(stack.source, lossy=exposures.lossy, metadata=exposures.metadata),
        settings,
        sum(known) / len(known) if known else None,
    )
    loudest = [
        channel.std * one.loudest for channel, one in zip(channels, found, strict=True) if one and channel.std
    ]
    result = replace(result, std_max=result.std and max(result.std, *loudest, 0))
    shape, axes = exposures.stored or ((stack.count, *result.shape), f"F{result.axes}")
    doubts = worded(Finding("slices")) if exposures.are_slices else ()
    return replace(result, shape=shape, axes=axes, warnings=(*result.warnings, *doubts)), stack.shown


@lru_cache(maxsize=4)
def all_usable(shape: tuple[int, ...]) -> Array:
    """A real array is several times as fast as one that is broadcast."""
    usable = np.ones(shape, bool)
    usable.flags.writeable = False
    return usable


def held(plane: Plane) -> Plane:
    """Copy the pixels, since a generator may fill one buffer again and again."""
    return replace(plane, pixels=np.array(plane.pixels))


class Stack:
    """A series for each plane of an exposure: each slice of each channel."""

    source: Raster  # the first exposure that is not blank

    def __init__(self, settings: Settings) -> None:
        self.settings, self.count = settings, 0
        self.shown: list[Plane] = []
        self.series: list[PlaneSeries] = []
        self.dtypes: dict[str, int] = {}  # the first frame of each
        self.blanks: dict[int, float] = {}  # the frames that are constant, and their values

    def add(self, number: int, planes: list[Plane], source: Raster) -> None:
        self.count += 1
        varied = [plane.varied_pixels() > 0 for plane in planes]
        if not any(varied):  # it does not even show whether it is grey or in colour
            self.blanks[number] = float(planes[0].pixels.max())
            return
        if not self.series:
            self.shown, self.source = planes, source
            self.series = [PlaneSeries(plane, len(planes), self.settings) for plane in planes]
        if describe(planes) != describe(self.shown):
            raise InputError(
                f"Frame {number} is {describe(planes)}, but frame {min(self.dtypes.values())} is "
                f"{describe(self.shown)}. All must be of one size, with the same channels."
            )
        self.dtypes.setdefault(source.dtype, number)
        exposure_time = amount(source.metadata.get("exposure_time"))
        for index, (plane, series) in enumerate(zip(planes, self.series, strict=True)):
            if not varied[index]:
                series.constant += 1
            elif min(plane.pixels.shape) >= SIZE:
                usable = all_usable(plane.pixels.shape) if plane.usable is None else plane.usable
                series.add(number, RepeatFrame(plane.pixels, usable), exposure_time)
                # The dark frame that opens a ladder shows nothing of the scene. The middle plane chooses for all.
                if index == len(planes) // 2 and series.just_rose():
                    self.shown = planes

    def colours(self) -> Iterator[Colours]:
        """Yield for each plane how its frame's colours, which follow one another, share their noise."""
        pairs = iter(zip(self.shown, self.series, strict=True))
        for plane, series in pairs:
            samples = [series.sample, *(other.sample for _, other in islice(pairs, 2 * plane.colour))]
            yield from [between_colours(samples) if plane.colour else (None, None)] * len(samples)

    def finish(self) -> None:
        """Raise an error if the frames do not belong together."""
        for series in self.series:
            series.constant += len(self.blanks)
        begun = [series for series in self.series if series.groups]
        is_ladder = any(len(series.groups) > 1 for series in begun)
        for number, value in self.blanks.items():
            if not (is_ladder and all(value >= group.brightness.mean for group in begun[0].groups)):
                raise InputError(f"Frame {number} is blank: it is constant, or holds no data. Leave it out.")
        if is_ladder and len(self.dtypes) > 1:
            (first, start), (other, number) = list(self.dtypes.items())[:2]
            raise InputError(
                f"Frame {number} is stored as {other} and frame {start} as {first}, and their values differ in scale. "
                "Convert all frames to one scale and type."
            )
        if begun and all(series.copies + series.constant == self.count - 1 for series in begun):
            raise InputError(
                "The frames are identical, so they show no temporal noise. Give separate exposures, not copies."
            )
        for series in begun:
            series.finish()


def estimate_plane(
    plane: Plane, series: PlaneSeries, colours: Colours, settings: Settings
) -> tuple[ChannelEstimate, MeasuredSeries | None]:
    channel = ChannelEstimate(name=plane.name, place=plane.place)
    try:
        if not series.groups:
            check_plane(plane, SIZE)
        found = measure(series, settings.nu)
    except NoEstimateError as error:
        return skipped(channel, error), None
    # The curve is what a ladder is taken for.
    settings = replace(settings, curve=settings.curve or found.is_ladder)
    field = replace(
        found.field, spectrum=replace(found.field.spectrum, colours=colours[0], chroma=colours[1])
    )
    if not found.is_ladder:
        field = checked_against_frame(field, found.survey)
    field = without_false_gain(field, found.scene_changes, None if found.is_ladder else found.survey)
    channel = with_field(channel, field, found.survey, plane.pixels.shape, settings)
    if found.is_ladder and channel.curve and series.rungs and len(rungs := series.rungs.ladder()) > 1:
        # The darkest rung must be the dark frames, and these may not have followed one another.
        dark_std = channel.curve.read_noise
        dark_std = dark_std if dark_std and rungs[0].temporal_std < SAME_DARK * dark_std else None
        sheet = DataSheet(
            rungs, channel.curve.gain, dark_std, settings.offset, channel.step or 0, series.constant > 0
        )
        channel = replace(channel, sensor=sheet.figures())
    return channel, found


def describe(planes: list[Plane]) -> str:
    slices = len({plane.place.depth for plane in planes})
    channels = len(planes) // slices
    sizes = sorted({f"{plane.place.canvas[1]}x{plane.place.canvas[0]}" for plane in planes})
    counts = [f"{count} {word}" for count, word in ((slices, "slices"), (channels, "channels")) if count > 1]
    return " and ".join(sizes) + (f" with {' and '.join(counts)}" if counts else "")
