"""A reader for each format: `read(request)` returns a `Raster`. Here is what the readers share."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import BinaryIO

from noiseest.arrays import Array
from noiseest.errors import ReadError
from noiseest.raster import MAX_COLOURS

ORIENTATION_TAG = 274


@dataclass(frozen=True)
class Request:
    """A seekable stream at its start. What a reader opens goes into `resources`, to be closed later."""

    stream: BinaryIO
    resources: ExitStack
    channel_axis: int | None
    max_pixels: int

    def admit(self, shape: Sequence[int]) -> None:
        """Refuse to load an array of this shape, as told by the header, if it has too many pixels."""
        sides = sorted(int(side) for side in shape)
        sides = sides[1:] if len(sides) > 2 and sides[0] <= MAX_COLOURS else sides
        if (count := math.prod(sides)) > self.max_pixels:
            raise ReadError(
                f"The image has {count:,} pixels, more than the limit of {self.max_pixels:,}. "
                "Raise --max-pixels if the memory allows it."
            )

    def length(self) -> int:
        position, end = self.stream.tell(), self.stream.seek(0, 2)
        self.stream.seek(position)
        return end


def upright(pixels: Array, orientation: object) -> Array:
    """Turn pixels as their EXIF orientation says, the way a viewer shows them."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    return pixels[::-1] if orientation in (3, 4, 7, 8) else pixels


def stack_shape(count: int, shape: Sequence[int]) -> tuple[int, ...]:
    return (*([count] if count > 1 else []), *map(int, shape))
