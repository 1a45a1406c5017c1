"""A block's smooth part, found with no knowledge of the noise."""

import numpy as np

from noiseest.arrays import Array

# Each round of the first fit of a block's smooth part gains a factor of five or so.
SURFACE_ROUNDS = 2
# A slope or a curvature is fitted once its power is this many times that of noise: 1 % do so by chance.
SURFACE_THRESHOLD = 7.0


def shrink(coefficients: Array, variance: Array) -> Array:
    """Keep the mean of each of (blocks, patterns), and of the rest what stands out from the block's noise `variance`.

    This is Breiman's (1995) non-negative garrote: c becomes c * max(1 - threshold * variance / c^2, 0).
    """
    keep = 1 - SURFACE_THRESHOLD * variance[:, None] / np.maximum(np.square(coefficients, dtype=float), 1e-60)
    keep[:, 0] = 1
    return (coefficients * keep.clip(0)).astype(np.float32)


def first_surface(values: Array, present: Array, patterns: Array) -> tuple[Array, Array]:
    """Fit (patterns, pixels) to (blocks, pixels). Return the coefficients, and each block's spread of the rest.

    This is Huber's M-estimate, with residuals cut at 1.5 spreads. The spread is 1.48 times their median size, which
    for Gaussian noise is its standard deviation.
    """
    surface = np.zeros((len(values), len(patterns)), np.float32)
    for _ in range(SURFACE_ROUNDS):
        residuals = values - surface @ patterns
        spread = 1.48 * np.sort(np.abs(residuals), axis=1)[:, values.shape[1] // 2]
        limit = 1.5 * spread[:, None]
        surface += (np.minimum(np.maximum(residuals, -limit), limit) * present) @ patterns.T
    return shrink(surface, np.square(spread, dtype=float)), spread
