"""A bounded sample of a large plane: a patchwork of its calmer tiles, across all intensities.

A tile is judged by the frame of pixels around it, which are never measured. So the choice cannot bias the
estimate, whatever the law of the noise, and only an eighth of the image is looked at.
"""

import math
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.detection.regions import MAX_MISSING, cut_blocks, spread_sample
from noiseest.survey.sensor import Sensor

# More pixels than this shrink the sampling error far below what texture leaves.
MOST_PIXELS = 144 * 64 * 64
TILE, FRAME = 64, 4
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
    levels: Array | None = None  # the intensities of all the tiles that were candidates

    def gather(self, image: Array) -> Array:
        if self.tops.size == 1:
            return image[self.tops.item() :, self.lefts.item() :][: self.height, : self.width]
        tiles = cut_blocks(image, self.tops, self.lefts, self.height)
        rows = np.moveaxis(tiles, (-2, -1), (1, 3))
        return rows.reshape(len(self.tops) * self.height, -1, *image.shape[2:])

    def locate(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Return where pixels of the patchwork lie in the plane."""
        tile = rows // self.height, columns // self.width
        return self.tops[tile] + rows % self.height, self.lefts[tile] + columns % self.width


def even_sample(pixels: Array, usable: Array | None) -> Array:
    """Return the usable values of a bounded number of evenly spread rows."""
    count = pixels.size if usable is None else np.count_nonzero(usable)
    rows = np.arange(len(pixels)) if usable is None else np.flatnonzero(usable.any(axis=1))
    rows = rows[spread_sample(len(rows), len(rows) * MOST_PIXELS / count)]
    return pixels[rows].ravel() if usable is None else pixels[rows][usable[rows]]


def rectangle(top: int, left: int, height: int, width: int) -> Patchwork:
    return Patchwork(np.array([[top]]), np.array([[left]]), height, width)


def screen(pixels: Array, usable: Array | None, sensor: Sensor) -> Patchwork:
    top, left, (height, width) = 0, 0, pixels.shape
    if usable is not None:
        rows, columns = (np.flatnonzero(usable.any(axis=axis)) for axis in (1, 0))
        top, left, height, width = rows[0], columns[0], rows[-1] + 1 - rows[0], columns[-1] + 1 - columns[0]
    if height * width <= MOST_PIXELS:
        return rectangle(top, left, height, width)
    tiles: list[tuple[int, int, float, float]] = []
    side = 1 << max(min(TILE, int(min(height, width)) - 2 * FRAME), 1).bit_length() - 1
    if side >= 8:
        starts = tile_starts(left, width, side)
        for row in tile_starts(top, height, side):
            columns = starts
            if usable is not None:
                present = cut_blocks(usable, np.array(row), starts, side).mean(axis=(1, 2))
                columns = starts[present >= 1 - MAX_MISSING]
            level, rough = judge_frames(pixels, usable, row, columns, side, sensor)
            tiles += zip([row] * len(columns), columns, level, rough, strict=True)
    if not tiles:  # a strip or a mask too narrow for tiles
        shorter = min(height, width, math.isqrt(16 * MOST_PIXELS))
        longer = 16 * MOST_PIXELS // shorter
        return rectangle(top, left, min(height, longer), min(width, longer))
    tops, lefts, levels, roughness = map(np.array, zip(*tiles, strict=True))
    chosen = choose(levels, roughness, MOST_PIXELS // side**2)
    across = math.isqrt(len(chosen))
    chosen = chosen[: len(chosen) // across * across].reshape(-1, across)
    return Patchwork(tops[chosen], lefts[chosen], side, side, levels[np.isfinite(roughness)])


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
