"""Bounded samples of a large plane: patchworks of its tiles, spread evenly or chosen for their calm."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from noiseest.arrays import Array
from noiseest.detection.regions import MAX_MISSING, cut_blocks
from noiseest.survey.sensor import Sensor

# More pixels than this shrink the sampling error far below what texture leaves.
MOST_PIXELS = 144 * 64 * 64
# Under a sparse mask the lattice grows by up to this factor, to find as many usable pixels.
MOST_THINNED = 8
# The sides of evenly spread tiles, of calm ones, and of the frame by which those are judged.
EVEN_TILE, TILE, FRAME = 32, 64, 4
# Calm tiles are taken from this many bands of intensity, so that a curve has support in each.
BANDS = 12
# A frame with more equal or clipped pixels than this is a border or a blown sky, and goes last.
MOST_TIED, MOST_CLIPPED = 0.9, 0.6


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


def even_tiles(shape: tuple[int, ...], usable: Array | None) -> Patchwork:
    """Return a lattice of tiles with about `MOST_PIXELS` usable pixels, laid out as they lie in the plane."""
    top, left, height, width = bounding_box(shape, usable)
    count = height * width if usable is None else np.count_nonzero(usable)
    wanted = MOST_PIXELS * min(height * width / count, MOST_THINNED)
    if height * width <= wanted or min(height, width) < 8:
        return Patchwork(np.array([[top]]), np.array([[left]]), height, width)
    high, wide = (min(EVEN_TILE, length // 8 * 8) for length in (height, width))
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


def calm_tiles(pixels: Array, usable: Array | None, sensor: Sensor) -> Patchwork | None:
    """Return the calmer tiles of each band of intensity, or None if the plane or its mask is too narrow.

    A tile is judged by the frame of pixels around it, which are never measured. So the choice cannot bias the
    estimate, whatever the law of the noise, and only an eighth of the image is looked at.
    """
    top, left, height, width = bounding_box(pixels.shape, usable)
    tiles: list[tuple[int, int, float, float]] = []
    if min(height, width) >= TILE + 2 * FRAME:
        starts = tile_starts(left, width, TILE)
        for row in tile_starts(top, height, TILE):
            columns = starts
            if usable is not None:
                present = cut_blocks(usable, np.array(row), starts, TILE).mean(axis=(1, 2))
                columns = starts[present >= 1 - MAX_MISSING]
            level, rough = judge_frames(pixels, usable, row, columns, TILE, sensor)
            tiles += zip([row] * len(columns), columns, level, rough, strict=True)
    wanted = MOST_PIXELS // TILE**2
    if len(tiles) < wanted:
        return None
    tops, lefts, levels, roughness = map(np.array, zip(*tiles, strict=True))
    chosen = choose(levels, roughness, wanted)
    across = math.isqrt(len(chosen))
    chosen = chosen[: len(chosen) // across * across].reshape(-1, across)
    return Patchwork(tops[chosen], lefts[chosen], TILE, TILE)


def tile_starts(start: int, length: int, side: int) -> Array:
    count, spare = divmod(length - FRAME, side + FRAME)
    return start + FRAME + spare // 2 + (side + FRAME) * np.arange(count)


def judge_frames(
    pixels: Array, usable: Array | None, row: int, columns: Array, side: int, sensor: Sensor
) -> tuple[Array, Array]:
    """Return the intensity and the roughness of the frames around one row of tiles."""
    outside = np.r_[-FRAME:0, side : side + FRAME][:, None]
    along = np.arange(side)

    def frames(image: Array) -> Array:
        """Return each frame as lines that run along its tile's sides."""
        flat = image[row + outside, columns[:, None, None] + along]
        return np.concatenate([flat, image[row + along, columns[:, None, None] + outside]], axis=1)

    values = frames(pixels).astype(float)
    present = np.ones(values.shape, bool) if usable is None else frames(usable)
    values[~present] = 0
    pairs = present[..., FRAME:] & present[..., :-FRAME]
    change = np.abs(values[..., FRAME:] - values[..., :-FRAME]) * pairs
    count, seen = (np.maximum(flags.sum(axis=(1, 2)), 1) for flags in (pairs, present))
    # Square roots keep a few outliers from deciding.
    roughness = np.sqrt(change).sum(axis=(1, 2)) / count
    clipped = (((values <= sensor.low) | (values >= sensor.high)) & present).sum(axis=(1, 2)) / seen
    blank = (np.count_nonzero(change, axis=(1, 2)) < (1 - MOST_TIED) * count) | (clipped > MOST_CLIPPED)
    return values.sum(axis=(1, 2)) / seen, np.where(blank, np.inf, roughness / (1 - clipped.clip(0, 0.9) / 2))


def choose(levels: Array, roughness: Array, wanted: int) -> Array:
    """Take as many tiles from each band of intensity: half its very calmest, half from its calmer third."""
    order = np.argsort(levels, kind="stable")
    if np.isfinite(roughness).sum() >= wanted:
        order = order[np.isfinite(roughness[order])]
    elif len(order) > wanted:
        return np.argsort(roughness, kind="stable")[:wanted]
    chosen, each = [], wanted // BANDS
    for band in np.array_split(order, BANDS):
        calm = band[np.argsort(roughness[band], kind="stable")][: max(len(band) // 3, each)]
        rest = calm[each // 2 :]
        chosen += [
            calm[: each // 2],
            rest[np.linspace(0, len(rest) - 1, min(len(rest), each - each // 2), dtype=int)],
        ]
    return np.concatenate(chosen)
