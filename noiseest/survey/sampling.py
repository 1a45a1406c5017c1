"""A bounded sample of a large plane: a patchwork of tiles that are spread evenly over it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from noiseest.arrays import Array

# More pixels than this shrink the sampling error far below what texture leaves.
MOST_PIXELS = 144 * 64 * 64
# This many show what the network needs to know of the pixels.
QUICK_PIXELS = 2**16
# Under a sparse mask the lattice grows by up to this factor, to find as many usable pixels.
MOST_THINNED = 8
# The side of a tile.
TILE = 32


@dataclass(frozen=True)
class Patchwork:
    """Tiles laid side by side. `tops` and `lefts`, one entry per tile, say where each came from."""

    tops: Array
    lefts: Array
    height: int
    width: int

    def gather(self, image: Array) -> Array:
        if self.tops.size == 1:
            return image[self.tops.item() :, self.lefts.item() :][: self.height, : self.width]
        tiles = sliding_window_view(image, (self.height, self.width), axis=(0, 1))[self.tops, self.lefts]
        rows = np.moveaxis(tiles, (-2, -1), (1, 3))
        return rows.reshape(len(self.tops) * self.height, -1, *image.shape[2:])

    def locate(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Return where pixels of the patchwork lie in the plane."""
        tile = rows // self.height, columns // self.width
        return self.tops[tile] + rows % self.height, self.lefts[tile] + columns % self.width


def bounding_box(shape: tuple[int, ...], usable: Array | None) -> tuple[int, int, int, int]:
    """Return the top, the left, the height and the width of the usable pixels."""
    if usable is None:
        return 0, 0, shape[0], shape[1]
    rows, columns = (np.flatnonzero(usable.any(axis=axis)) for axis in (1, 0))
    return rows[0], columns[0], rows[-1] + 1 - rows[0], columns[-1] + 1 - columns[0]


def even_tiles(shape: tuple[int, ...], usable: Array | None, most: int = MOST_PIXELS) -> Patchwork:
    """Return a lattice of tiles with about `most` usable pixels, laid out as they lie in the plane."""
    top, left, height, width = bounding_box(shape, usable)
    count = height * width if usable is None else np.count_nonzero(usable)
    wanted = most * min(height * width / count, MOST_THINNED)
    if height * width <= wanted or min(height, width) < 8:
        return Patchwork(np.array([[top]]), np.array([[left]]), height, width)
    high, wide = (min(TILE, length // 8 * 8) for length in (height, width))
    tiles = wanted / (high * wide)
    rows = int(np.clip(round(math.sqrt(tiles * height / width)), 1, min(height // high, tiles)))
    columns = int(np.clip(tiles // rows, 1, width // wide))
    # Starts are multiples of 8, which keeps the blocks of a JPEG file whole.
    starts = [
        start + ((np.arange(n) + 0.5) * length / n - side / 2).astype(int) // 8 * 8
        for start, length, side, n in ((top, height, high, rows), (left, width, wide, columns))
    ]
    tops, lefts = np.meshgrid(*starts, indexing="ij")
    return Patchwork(tops, lefts, high, wide)
