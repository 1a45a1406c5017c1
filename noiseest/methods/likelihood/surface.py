"""A block's smooth part, and the structure in what it leaves, found with no knowledge of the noise."""

import numpy as np

from noiseest.arrays import Array
from noiseest.survey.basis import Basis

# Each round of the first fit of a block's smooth part gains a factor of five or so.
SURFACE_ROUNDS = 3
# A slope or a curvature is fitted once its power is this many times that of noise: 1 % do so by chance.
SURFACE_THRESHOLD = 7.0
# White noise exceeds these ratios of power in about one 8x8 block in 300: the lowest third of the
# frequencies to the rest (edges), and the means of the rows or of the columns to the rest (thin lines).
EDGE_RATIO, LINE_RATIO = 2.8, 4.0
# And this correlation between neighbours in about one in 100. A speck in the scene covers several pixels.
SPECK_CORRELATION = 0.17


def shrink(coefficients: Array, variance: Array) -> Array:
    """Keep the mean of each surface, and of the rest what stands out from noise of this variance."""
    keep = 1 - SURFACE_THRESHOLD * variance[:, None] / np.maximum(np.square(coefficients, dtype=float), 1e-60)
    keep[:, 0] = 1
    return (coefficients * keep.clip(0)).astype(np.float32)


def first_surface(values: Array, present: Array, patterns: Array) -> tuple[Array, Array]:
    """Fit the patterns to each block robustly. Return the coefficients, and the spread of the rest."""
    surface = np.zeros((len(values), len(patterns)), np.float32)
    for _ in range(SURFACE_ROUNDS):
        residuals = values - surface @ patterns
        spread = 1.48 * np.sort(np.abs(residuals), axis=1)[:, values.shape[1] // 2]
        surface += (residuals.clip(-1.5 * spread[:, None], 1.5 * spread[:, None]) * present) @ patterns.T
    return shrink(surface, np.square(spread, dtype=float)), spread


def structure_ratio(residuals: Array, basis: Basis) -> tuple[Array, Array]:
    """Return how far each block is from white noise, in multiples of what noise reaches, and its tilt.

    The tilt is the power of the lowest third of the frequencies over that of the rest.
    """
    tamed = np.copysign(np.log(1 + 1.5 * np.abs(residuals)), residuals)
    power = np.square(tamed @ basis.patterns[3:].T)
    low = np.arange(power.shape[1]) < power.shape[1] // 3 - 2
    parts = np.column_stack([low, basis.vertical[3:] == 0, basis.horizontal[3:] == 0])
    inside, outside = (power @ (part / part.sum(axis=0)).astype(np.float32) for part in (parts, ~parts))
    ratios = inside / (outside + 1e-9) / [EDGE_RATIO, LINE_RATIO, LINE_RATIO]
    size = basis.vertical.max() + 1
    centred = residuals - residuals.mean(axis=1, keepdims=True)
    same_row = np.arange(1, size * size) % size > 0
    shared = np.vecdot(centred[:, size:], centred[:, :-size]) + np.vecdot(
        centred[:, 1:] * same_row, centred[:, :-1]
    )
    speck = shared / (2 * np.vecdot(centred, centred) + 1e-9)
    return np.maximum(speck / SPECK_CORRELATION, ratios.max(axis=1)), EDGE_RATIO * ratios[:, 0]
