"""The entry point for repeats: exposures go in one at a time, and a noise field for each plane comes out."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import InputError, NoEstimateError, Remedy
from noiseest.images.metadata import amount
from noiseest.images.raster import Raster
from noiseest.planes import Plane, check_plane
from noiseest.repeats.frames import RepeatFrame
from noiseest.repeats.measure import MeasuredSeries, completed, measure
from noiseest.repeats.residuals.sample import Colours, between_colours
from noiseest.repeats.series import PlaneSeries
from noiseest.settings import Settings
from noiseest.survey.blocks import SIZE


class Recording:
    """All the exposures of one scene, as a series for each of their planes: each slice of each channel."""

    source: Raster  # the first exposure that is not blank

    def __init__(self, settings: Settings) -> None:
        self.settings, self.count = settings, 0
        self.shown: list[Plane] = []  # those of one exposure, for the pictures
        self.series: list[PlaneSeries] = []
        self.dtypes: dict[str, int] = {}  # the first frame of each
        self.blanks: dict[int, float] = {}  # the frames that are constant, and their values

    def add(self, number: int, planes: list[Plane], source: Raster) -> None:
        """Take in the planes of one exposure. They are copied, since a generator may fill one buffer again."""
        planes = [replace(plane, pixels=np.array(plane.pixels)) for plane in planes]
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
                if index == len(planes) // 2 and series.reached_noisiest():
                    self.shown = planes

    def measure(self) -> Iterator[MeasuredSeries | NoEstimateError]:
        """Yield each plane's noise, or the reason why it has no estimate."""
        self.finish()
        for plane, series, colours in zip(self.shown, self.series, self.colours(), strict=True):
            try:
                if not series.groups:
                    check_plane(plane, SIZE)
                yield completed(measure(series, self.settings.nu), series, colours, self.settings.offset)
            except NoEstimateError as error:
                yield error

    def colours(self) -> Iterator[Colours]:
        """Yield for each plane how its frame's colours, which follow one another, share their noise."""
        pairs = iter(zip(self.shown, self.series, strict=True))
        for plane, series in pairs:
            samples = [series.sample, *(other.sample for _, other in islice(pairs, 2 * plane.colour))]
            yield from [between_colours(samples) if plane.colour else (None, None)] * len(samples)

    def finish(self) -> None:
        """Raise an error if the frames do not belong together."""
        if self.count < 2:
            raise InputError(
                f"Repeats need at least two frames, and there {'is one' if self.count else 'are none'}.",
                Remedy("For one image, use {estimate}."),
            )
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


@lru_cache(maxsize=4)
def all_usable(shape: tuple[int, ...]) -> Array:
    """Return a mask that is True everywhere. A real array is several times as fast as one that is broadcast."""
    usable = np.ones(shape, bool)
    usable.flags.writeable = False
    return usable


def describe(planes: list[Plane]) -> str:
    """Return the size of an exposure and its counts of slices and channels, for an error message."""
    slices = len({plane.place.depth for plane in planes})
    channels = len(planes) // slices
    sizes = sorted({f"{plane.place.canvas[1]}x{plane.place.canvas[0]}" for plane in planes})
    counts = [f"{count} {word}" for count, word in ((slices, "slices"), (channels, "channels")) if count > 1]
    return " and ".join(sizes) + (f" with {' and '.join(counts)}" if counts else "")
