"""The noise that whole rows, or whole columns, have in common."""

import math

import numpy as np

from noiseest.arrays import Array

# Slower changes from row to row than this, in half cycles per block, are mostly the scene's.
LOWEST_FREQUENCY = 4
# A row of blocks counts if its weight lies with about two blocks or more.
LEAST_PAIRS = 0.4
# A block of 16 has 12 such patterns, and chi-square with 12 degrees of freedom has this mean over its median.
MEAN_OVER_MEDIAN = 1.058
# Stripes can be seen once their std is this share of the whole.
VISIBLE_STRIPE_SHARE = 0.2


def stripes_show(row_std: float | None, column_std: float | None, level: float | None) -> bool:
    """Tell whether the noise that rows and columns share can be seen in noise of this `level`."""
    return math.hypot(row_std or 0, column_std or 0) > VISIBLE_STRIPE_SHARE * (level or 0)


def stripe_powers(coefficients: Array, rows: Array, columns: Array) -> tuple[float, float]:
    """Return the variance that whole rows share, and that which whole columns share.

    `coefficients` has each block's DCT in a column. `rows` and `columns` tell which blocks lie in one line.
    Blocks side by side have the same offsets of their rows, so their patterns that are constant along a row
    correlate. The scene's own lines cross only some rows of blocks, which the median leaves out.
    """
    size = math.isqrt(len(coefficients))
    patterns = coefficients.reshape(size, size, -1)
    elsewhere = np.square(patterns[2:, 2:]).mean(axis=(0, 1)) + 1e-12
    found = []
    for along, line in ((patterns[LOWEST_FREQUENCY:, 0], rows), (patterns[0, LOWEST_FREQUENCY:], columns)):
        power = (elsewhere + np.square(along).mean(axis=0)).astype(float)
        weight = (line == np.unique(line)[:, None]) / power  # (lines, blocks)
        weight /= weight.sum(axis=1, keepdims=True)
        # The square of a weighted sum, less the squares of its terms, is the sum of the products of all pairs.
        products = (np.square(weight @ along.T) - np.square(weight) @ np.square(along.T)).mean(axis=1)
        pairs = 1 - np.square(weight).sum(axis=1)
        several = pairs > LEAST_PAIRS
        found.append(float(np.median(products[several] / pairs[several])) / size if several.any() else 0.0)
    return found[0], found[1]
