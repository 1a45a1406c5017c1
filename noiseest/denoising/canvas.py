"""The copy of an image that changes are written to, a few frames at a time."""

from collections.abc import Container, Sequence

import numpy as np

from noiseest.arrays import Array, store_as
from noiseest.denoising.rounding import dither
from noiseest.estimation.matching import is_imaginary
from noiseest.images.raster import Frame, Raster
from noiseest.images.scratch import Spool
from noiseest.planes import Plane


class Canvas:
    """A copy of an image, to which the changes of its tiles are added.

    It has this `dtype`, or else the image's own. A complex image stays complex, at that precision.
    """

    def __init__(self, raster: Raster, dtype: str | None) -> None:
        self.raster, self.dtype = raster, dtype or raster.rounded_to
        self.open: dict[int, tuple[Frame, Frame, bool]] = {}  # the source, its copy, and whether it is grey
        self.closed = Spool(raster.count)
        self.started: set[int] = set()

    def copy_of(self, frame: Frame) -> Frame:
        pixels, stored = np.asarray(frame.pixels), np.dtype(self.dtype or frame.pixels.dtype.name)
        stored = np.result_type(stored, np.complex64) if pixels.dtype.kind == "c" else stored
        is_exact = stored.kind in "fc" or stored == pixels.dtype
        with np.errstate(over="ignore"):
            copy = pixels.astype(stored) if is_exact else store_as(pixels, stored)[0]
        return Frame(
            copy, frame.names, None if frame.alpha is None else np.asarray(frame.alpha).astype(stored)
        )

    def add(self, plane: Plane, part: tuple[slice, slice], change: Array, where: Array | None) -> None:
        """Add to a part of the plane's stored pixels, black level and all."""
        place = plane.place
        if place.frame not in self.open:
            frame = self.raster.load(place.frame)
            copy = self.closed[place.frame] if place.frame in self.started else self.copy_of(frame)
            self.open[place.frame] = frame, copy, self.raster.reads_as_gray(frame)
            self.started.add(place.frame)
        frame, copy, is_grey = self.open[place.frame]
        source, target = (view_of(plane, one.pixels, is_grey)[part] for one in (frame, copy))
        if target.dtype.kind != "f":
            change = change + dither(place.frame, part)
        chosen = np.array(True) if where is None else where[part][..., None]
        values = np.where(chosen, source + np.where(chosen, change[..., None], 0), 0)
        np.copyto(target, store_as(values, target.dtype, self.raster.limits)[0], where=chosen)

    def close_all_but(self, frames: Container[int]) -> None:
        """Put the other frames away, so that a long stack needs little memory."""
        for index in [index for index in self.open if index not in frames]:
            self.closed[index] = self.open.pop(index)[1]

    def frames(self) -> Sequence[Frame]:
        """Finish the copy, and return its frames."""
        self.close_all_but(())
        for index in sorted(set(range(self.raster.count)) - self.started):
            self.closed[index] = self.copy_of(self.raster.load(index))
            self.started.add(index)
        return self.closed


def view_of(plane: Plane, pixels: Array, is_grey: bool) -> Array:
    """Return where a plane lies in a frame's pixels, as (rows, columns, bands). A grey frame has it in all colours."""
    place, values = plane.place, np.asarray(pixels)
    bands = slice(None) if is_grey else slice(place.band, place.band + 1)
    values = values.imag if is_imaginary(plane) else values.real
    return values[place.top :: place.stride, place.left :: place.stride, bands]


def differences(raster: Raster, frames: Sequence[Frame]) -> Sequence[Frame]:
    """Return the image less these frames, in single precision."""
    spool = Spool(raster.count)
    for index, frame in enumerate(frames):
        source = np.asarray(raster.load(index).pixels)
        difference = np.empty(source.shape, np.complex64 if source.dtype.kind == "c" else np.float32)
        with np.errstate(invalid="ignore"):  # an infinite pixel has no difference
            np.subtract(source, frame.pixels, out=difference, dtype=np.result_type(source, float))
        spool[index] = Frame(difference, frame.names)
    return spool
