"""The search for blocks in which neighbouring pixels are independent."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from noiseest.arrays import Array, real_array, usable_pixels
from noiseest.checks import check_search
from noiseest.detection.kendall import as_codes, kendall
from noiseest.errors import InputError
from noiseest.settings import Settings

Kept = TypeVar("Kept")

# A block that lacks more of its pixels than this is passed over.
MAX_MISSING_SHARE = 0.25
# A block in which one value has a larger share is a border or a blown sky, and says nothing of noise.
MAX_TIED_SHARE = 0.9
# A block whose quadrant score exceeds this fails the rank test too, which costs ten times as much. The two
# scores correlate by 0.7, so that the rank test would pass about one such block in a million.
MOST_QUADRANT_SCORE = 7.0
# Pixels tested at a time, which keeps the working arrays in the cache.
BATCH_PIXELS = 2**18


@dataclass(frozen=True)
class Region:
    """A square block. `x` and `y` are the column and the row of its top left pixel."""

    x: int
    y: int
    size: int


def find_constant_regions(
    image: ArrayLike,
    alpha: float = Settings.alpha,
    *,
    block_size: int = Settings.block_size,
    min_block_size: int = Settings.min_block_size,
    min_regions: int = Settings.min_regions,
) -> list[Region]:
    """Find the blocks of a grey image that hold nothing but noise.

    A block is constant if Kendall's test finds no correlation between horizontal, vertical or either
    kind of diagonal neighbours. The blocks are halved until enough of them pass.

    Parameters
    ----------
    image : 2-D array
        NaN, infinite and masked pixels are left out.
    alpha : float
        The level of each of the four tests. Higher is stricter.
    block_size, min_block_size : int
        The first and the last side to try.
    min_regions : int
        What counts as enough. If no size gives that many, the size that gives the most is returned.

    References
    ----------
    Sutour, Deledalle and Aujol, "Estimation of the noise level function based on a nonparametric
    detection of homogeneous image regions" (2015).

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(size=(64, 128))
    >>> image[:, 64:] += np.arange(64)
    >>> find_constant_regions(image, alpha=0.001, min_regions=1)
    [Region(x=0, y=0, size=64)]
    """
    check_search(alpha, block_size, min_block_size, min_regions)
    pixels = real_array("image", image)
    if pixels.ndim != 2:
        raise InputError(f"image must have two axes, not shape {pixels.shape}. Pass one channel at a time.")
    blocks = partial(constant_blocks, np.asarray(pixels), usable_pixels(pixels), alpha=alpha)
    return shrink_until_enough(blocks, list, block_size, min_block_size, min_regions)


def shrink_until_enough(
    find: Callable[[int], list[Region]],
    keep: Callable[[list[Region]], list[Kept]],
    size: int,
    least: int,
    enough: int,
) -> list[Kept]:
    """Halve the size until enough of the regions found are kept. Failing that, return the most that were."""
    # Keeping may take long, so a size with too few regions waits until no smaller one has enough.
    candidates: list[tuple[list[Region], list[Kept] | None]] = []
    while True:
        regions = find(size)
        kept = keep(regions) if len(regions) >= enough else None
        if kept and len(kept) >= enough:
            return kept
        candidates += [(regions, kept)] if regions else []
        if size == least:
            return max(
                (keep(found) if own is None else own for found, own in candidates), key=len, default=[]
            )
        size = max(size // 2, least)


def cut_blocks(pixels: Array, tops: Array, lefts: Array, size: int) -> Array:
    """Return a copy of the blocks, with their two sides as the last axes."""
    return sliding_window_view(pixels, (size, size), axis=(0, 1))[tops, lefts]


def spread_sample(count: int, wanted: float) -> Array:
    """Return at most `wanted` of `count` indices, evenly spread but in step with no regular pattern."""
    if count <= wanted:
        return np.arange(count)
    strata = np.arange(max(int(wanted), 1))
    return np.unique(((strata + strata * 0.6180339887 % 1) * (count / len(strata))).astype(int))


def constant_blocks(
    pixels: Array, usable: Array | None, size: int, alpha: float, budget: float = math.inf
) -> list[Region]:
    """Return the constant blocks of one size, among an even sample of about `budget` pixels."""
    rows, columns = pixels.shape[0] // size, pixels.shape[1] // size
    places = np.arange(rows * columns)
    if usable is not None:
        present = usable[: rows * size, : columns * size].reshape(rows, size, columns, size).sum(axis=(1, 3))
        places = places[present.ravel() >= (1 - MAX_MISSING_SHARE) * size**2]
    places = places[spread_sample(len(places), budget / size**2)]
    found = []
    batch = max(BATCH_PIXELS // size**2, 1)
    for first in range(0, len(places), batch):
        tops, lefts = (size * index for index in np.divmod(places[first : first + batch], columns))
        blocks = cut_blocks(pixels, tops, lefts, size)
        if usable is not None:
            blocks = fill_missing(blocks, cut_blocks(usable, tops, lefts, size))
        found += [Region(int(lefts[i]), int(tops[i]), size) for i in accepted(blocks, alpha)]
    return found


def fill_missing(blocks: Array, usable: Array) -> Array:
    """Give each missing pixel the value of a random other one in its block, which adds no correlation."""
    flat, present = blocks.reshape(len(blocks), -1), usable.reshape(len(blocks), -1)
    picks = (np.random.default_rng(0).random(flat.shape[1]) * present.sum(axis=1, keepdims=True)).astype(int)
    donors = np.take_along_axis(np.argsort(~present, axis=1, kind="stable"), picks, 1)
    return np.where(present, flat, np.take_along_axis(flat, donors, 1)).reshape(blocks.shape)


def quadrant_score(x: Array, y: Array) -> Array:
    """Return Blomqvist's (1950) quadrant correlation of each pair of rows, in standard errors.

    With the shares p and q of x and of y above their means, and r of both, it is
    (r - p q) sqrt(n / (p (1 - p) q (1 - q))). It is 0 if few values are on one side.
    """
    ones = np.ones(x.shape[1], np.float32) / x.shape[1]
    above = [values > (values @ ones)[:, None] for values in (x.astype(np.float32), y.astype(np.float32))]
    first, second, both = (flags @ ones for flags in (*above, above[0] & above[1]))
    spread = first * (1 - first) * second * (1 - second)
    return np.where(
        spread > 0.04, (both - first * second) * np.sqrt(x.shape[1] / np.maximum(spread, 0.04)), 0
    )


def accepted(blocks: Array, alpha: float) -> Array:
    """Return the indices of the (blocks, side, side) that pass all four tests. No test uses a pixel twice."""
    codes = as_codes(blocks.reshape(len(blocks), -1)).reshape(blocks.shape)
    size = blocks.shape[1]
    even, odd = slice(0, size - 1, 2), slice(1, size, 2)
    whole, head, tail = slice(None), slice(None, -1), slice(1, None)
    neighbours = [
        ((whole, even), (whole, odd)),
        ((even, whole), (odd, whole)),
        ((even, head), (odd, tail)),
        ((even, tail), (odd, head)),
    ]
    left = np.arange(len(blocks))
    for pair in neighbours:
        x, y = (codes[left, *side].reshape(len(left), -1) for side in pair)
        if x.shape[1] > 100 and alpha >= 0.001:
            doubtful = np.abs(quadrant_score(x, y)) < MOST_QUADRANT_SCORE
            x, y, left = x[doubtful], y[doubtful], left[doubtful]
        left = left[kendall(x, y).p_value > alpha] if len(left) else left
        if not len(left):
            return left
    values = codes[left].reshape(len(left), -1)
    commonest = np.sort(values.astype(np.uint32), axis=1)[:, size**2 // 2, None]
    return left[(values == commonest).mean(axis=1) <= MAX_TIED_SHARE]
