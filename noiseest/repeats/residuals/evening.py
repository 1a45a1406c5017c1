"""Noise that follows the brightness within a tile, as that of photons on a bright spot does."""

import numpy as np

from noiseest.arrays import Array

# Fewer tiles than this give no line of the variance against the brightness.
LEAST_LINE_TILES = 12


def variance_at(brightness: Array, means: Array, powers: Array) -> Array:
    """Return the line through the tiles' `powers` against their `means`, at each `brightness`."""
    powers = powers + 1e-30
    if len(means) < LEAST_LINE_TILES or not np.ptp(means):
        return np.ones(brightness.shape)
    origin, expected = means.mean(), np.full(len(powers), powers.mean())
    for _ in range(3):  # a variance's error is in proportion to itself
        slope, offset = np.polyfit(means - origin, powers, 1, w=1 / expected)
        expected = np.maximum(offset + slope * (means - origin), np.quantile(powers, 0.02))
    return np.maximum(offset + slope * (brightness - origin), powers.min() / 4)


def evened(noise: Array, powers: Array, means: Array, detail: Array, whole: Array) -> Array:
    """Spread each tile's variance evenly over its pixels, if it follows the brightness.

    The network sees only a tile's mean brightness, and would take the louder noise on bright `detail` for scene.
    `powers` are the tiles' in the fine band, and the `whole` tiles give their line against the `means`.
    """
    variance = variance_at(means[..., None, None] + detail, means[whole].ravel(), powers[whole].ravel())
    even = noise / np.sqrt(variance)
    before, after = (np.square(one).sum(axis=(-2, -1), keepdims=True) for one in (noise, even))
    even *= np.sqrt(before / (after + 1e-300))
    # A variance that the line does not describe is made less even, which raises its fourth moment.
    fourth, was = (np.sum(np.square(np.square(one) / (before + 1e-300))) for one in (even, noise))
    return even if fourth < was else noise


def concentration(noise: Array) -> float:
    """Return the tiles' kurtosis, in a mean that weighs each by its variance. It is high if few pixels hold that."""
    squares = np.square(noise).reshape(-1, noise.shape[-1] ** 2)
    variances = squares.mean(axis=1) + 1e-300
    return float(np.sum(np.square(squares).mean(axis=1) / variances) / variances.sum())
