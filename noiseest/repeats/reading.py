"""The exposures in some files or arrays, by their named axes."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

from noiseest.errors import InputError
from noiseest.images.metadata import Metadata, in_common
from noiseest.images.raster import Raster


class ExposureReader:
    """Yields each chosen exposure with its number, as an image of its own, and notes what the files say."""

    def __init__(self, rasters: Iterable[Raster], chosen: slice) -> None:
        self.chosen = chosen
        self.rasters = (raster.as_series() for raster in rasters)
        self.lossy: str | None = None
        self.metadata: Metadata = {}  # what all the files state alike
        self.are_slices = False  # whether slices of one volume stand in for exposures
        # The shape and axes, if there is only one image.
        self.stored: tuple[tuple[int, ...], str] | None = None

    def __iter__(self) -> Iterator[tuple[int, Raster]]:
        first_places: dict[str, tuple[float, ...]] = {}  # of each DICOM series
        counts_back, passed = min(self.chosen.start or 0, self.chosen.stop or 0) < 0, 0
        for number, raster in enumerate(self.with_time()):
            if counts_back and number:
                raise InputError(
                    "Frames count from the end only within one file. Count from the start, or give them as a series."
                )
            self.lossy = self.lossy or raster.lossy
            self.metadata = in_common(self.metadata, raster.metadata) if number else raster.metadata
            self.stored = None if number else (raster.shape, raster.axes)
            if raster.slice_of:
                series, place = raster.slice_of
                self.are_slices |= first_places.setdefault(series, place) != place
            chosen = range(passed + raster.extent.time)[self.chosen]
            yield from (one for one in enumerate(raster.exposures(), passed) if one[0] in chosen)
            passed += raster.extent.time

    def with_time(self) -> Iterator[Raster]:
        """Yield the images. A single volume has no repeats but its slices, so those are taken."""
        first = next(self.rasters, None)
        if first is None:
            return
        if not first.volume or first.extent.time > 1:
            yield from chain([first], self.rasters)
            return
        # Its file closes when the next one opens.
        frames = [first.load(index) for index in range(first.count)]
        first = replace(first, load=frames.__getitem__)
        if second := next(self.rasters, None):
            yield first
            del first, frames
            yield from chain([second], self.rasters)
        else:
            self.are_slices = True
            yield first.counting(first.arrangement().letters.replace("Z", "F"))
