"""The map of the local noise: kept small with each channel, and drawn out to the image's size on demand."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import InputError
from noiseest.field.level import between


@dataclass(frozen=True)
class Placement:
    """Where a plane lies. Its pixel (row, column) is the frame's (top + stride * row, left + stride * column).

    `frame` is the frame's index in its raster, and `band` the plane's index among that frame's colours or
    bands. `time`, `depth` and `channel` are the plane's position along T, Z and C. Planes of one `label`,
    such as "red" or "channel 1", are pooled together: it also tells apart the planes of a mosaic.
    """

    canvas: tuple[int, int]  # the frame's height and width
    shape: tuple[int, int]
    top: int = 0
    left: int = 0
    stride: int = 1
    frame: int = 0
    channel: int = 0
    band: int = 0
    time: int = 0
    depth: int = 0
    label: str = "gray"

    @property
    def mosaic_cell(self) -> tuple[int, int] | None:
        """The plane's row and column in the 2x2 cell of a mosaic, or None if it has all the pixels."""
        return (self.top % 2, self.left % 2) if self.stride > 1 else None

    def locate(self, column: int, row: int, size: int) -> tuple[int, int, int]:
        """Return a square of this plane as x, y and side in the image."""
        return int(self.left + self.stride * column), int(self.top + self.stride * row), self.stride * size


@dataclass(frozen=True, eq=False)
class LocalNoise:
    """The noise in the cells of a regular grid, and which pixels hold data, as compressed bits."""

    values: Array
    blank: Array
    usable: bytes | None
    shape: tuple[int, ...]  # of the pixels that `usable` describes
    factor: float = 1.0  # on the values, which several planes may share

    @staticmethod
    def of(
        values: Array, blank: Array, usable: Array | None, shape: tuple[int, ...], factor: float = 1.0
    ) -> "LocalNoise":
        packed = None if usable is None else zlib.compress(np.packbits(usable).tobytes(), 1)
        return LocalNoise(values, blank, packed, shape, factor)

    def draw(self, shape: tuple[int, ...]) -> Array:
        """Interpolate to this many rows and columns, with NaN where nothing counts."""
        centres = [(np.arange(length) + 0.5) / length for length in shape]
        largest = float(np.finfo(np.float32).max) / 2
        values = np.minimum(np.float64(self.factor) * self.values, largest).astype(np.float32)
        for axis in (1, 0):
            first, second, share = between(centres[axis], values.shape[axis])
            lower, upper = values.take(first, axis), values.take(second, axis)
            values = lower + (upper - lower) * np.expand_dims(share.astype(np.float32), 1 - axis)

        def nearest(flags: Array) -> Array:
            return flags[np.ix_(*((c * n).astype(int) for c, n in zip(centres, flags.shape, strict=True)))]

        if self.blank.any():
            values[nearest(self.blank)] = np.nan
        if self.usable is not None:
            bits = np.unpackbits(
                np.frombuffer(zlib.decompress(self.usable), np.uint8), count=np.prod(self.shape)
            )
            values[nearest(bits.reshape(self.shape) == 0)] = np.nan
        return values


@dataclass(frozen=True)
class MapPanel:
    """A plane's map with its labels. `overall` is its `std`, or its `sigma` if it has none."""

    name: str
    place: Placement
    local: LocalNoise
    overall: float
    is_std: bool


def assemble(parts: Sequence[tuple[Placement, LocalNoise | None]]) -> Array:
    """Return the map as (frames, height, width, channels)."""
    if len({place.canvas for place, _ in parts}) > 1:
        raise InputError("The frames differ in size, so they have no common map. Measure one frame.")
    frames, bands = (sorted({getattr(place, key) for place, _ in parts}) for key in ("frame", "band"))
    whole = np.full((len(frames), *parts[0][0].canvas, len(bands)), np.nan, np.float32)
    for place, local in parts:
        if local:
            plane = whole[frames.index(place.frame), ..., bands.index(place.band)]
            height, width = place.shape
            part = plane[place.top :: place.stride, place.left :: place.stride][:height, :width]
            values = local.draw(place.shape)
            # The two parts of a complex image share their place.
            part[...] = np.where(np.isnan(part), values, np.hypot(part, values) / np.float32(2**0.5))
    return whole
