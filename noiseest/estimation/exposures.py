"""The exposures in some files or arrays, by their named axes."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

from noiseest.images.raster import Raster


class Exposures:
    """Yields each exposure as an image of its own, and notes what the files say of themselves."""

    def __init__(self, rasters: Iterable[Raster]) -> None:
        self.rasters = (raster.as_series() for raster in rasters)
        self.lossy: str | None = None
        self.are_slices = False  # whether slices of one volume stand in for exposures
        self.stored: tuple[tuple[int, ...], str] | None = (
            None  # the shape and axes, if there is only one image
        )

    def __iter__(self) -> Iterator[Raster]:
        first_places: dict[str, tuple[float, ...]] = {}  # of each DICOM series
        for number, raster in enumerate(self.with_time()):
            self.lossy = self.lossy or raster.lossy
            self.stored = None if number else (raster.shape, raster.axes)
            if raster.slice_of:
                series, place = raster.slice_of
                self.are_slices |= first_places.setdefault(series, place) != place
            yield from raster.exposures()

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
