"""The smooth part of a plane: drift in a difference, or shading in a mean frame."""

import math

import numpy as np
from scipy import ndimage

from noiseest.arrays import Array
from noiseest.field.level import between
from noiseest.repeats.residuals.planes import as_blocks, grid_of, robust_scale
from noiseest.survey.blocks import SIZE, row_means

# Blotches of noise do not reach across this many blocks, and along a diagonal neither do stripes.
DRIFT_LAG = 2
# Blocks that far apart share a drift if their means are correlated by more than this.
DRIFT_CORRELATION = 0.15
# The width, in blocks, of the Gaussian filter that follows a drift.
DRIFT_WIDTH = 3.0
# Pixels, and blocks, count as outliers beyond this many standard deviations of those around them.
OUTLYING_PIXEL, OUTLYING_BLOCK = 1.5, 6.0


def smooth_part(plane: Array, usable: Array) -> tuple[Array, float]:
    """Return the smooth part, or 0 if there is none, and the share of white noise's variance that goes with it."""
    grid = grid_of(plane.shape)
    present = row_means(as_blocks(usable)).reshape(grid)
    means = block_means(plane, usable).reshape(grid) / np.maximum(present, 1e-9)
    means, weight = without_outliers(means), present + 1e-6
    if not is_long_ranged(means, present > 0):
        return np.zeros((1, 1), np.float32), 0.0
    smooth = ndimage.gaussian_filter(weight * means, DRIFT_WIDTH) / ndimage.gaussian_filter(
        weight, DRIFT_WIDTH
    )
    # Subtracting a filter k takes 2 k(0) - sum(k^2) of the variance of the blocks' means.
    return interpolated(smooth, plane.shape), 3 / (4 * math.pi * DRIFT_WIDTH**2) / SIZE**2


def block_means(plane: Array, usable: Array) -> Array:
    """Return each block's mean, with outliers drawn in and missing pixels as 0."""
    blocks = as_blocks(plane)
    medians = np.sort(blocks, axis=1)[:, SIZE**2 // 2, None]
    limit = OUTLYING_PIXEL * robust_scale((blocks - medians)[:: len(blocks) // 1024 + 1])
    return row_means(blocks.clip(medians - limit, medians + limit) * as_blocks(usable))


def is_long_ranged(means: Array, known: Array) -> bool:
    """Tell whether blocks `DRIFT_LAG` apart are correlated, and by more than chance."""
    centred = (means - means[known].mean()) * known if known.any() else 0 * means
    upper, lower = centred[:-DRIFT_LAG], centred[DRIFT_LAG:]
    products = np.r_[
        upper[:, :-DRIFT_LAG] * lower[:, DRIFT_LAG:], upper[:, DRIFT_LAG:] * lower[:, :-DRIFT_LAG]
    ]
    material = DRIFT_CORRELATION * np.count_nonzero(products) * np.square(centred).sum() / max(known.sum(), 1)
    return bool(products.sum() > max(material, 4 * math.sqrt(np.square(products).sum())))


def without_outliers(means: Array) -> Array:
    """Replace outlying blocks by the median of their surroundings, since what moved is no drift."""
    typical = ndimage.median_filter(means, 5, mode="nearest")
    return np.where(np.abs(means - typical) > OUTLYING_BLOCK * robust_scale(means - typical), typical, means)


def interpolated(grid: Array, shape: tuple[int, ...]) -> Array:
    """Interpolate linearly between the centres of the blocks."""
    for axis in (1, 0):
        count = grid.shape[axis]
        before, after, share = between((np.arange(shape[axis]) + 0.5) / (SIZE * count), count)
        share = np.expand_dims(share, 1 - axis)
        grid = (grid.take(before, axis) * (1 - share) + grid.take(after, axis) * share).astype(np.float32)
    return grid
