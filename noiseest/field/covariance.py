"""The covariance of a pixel's noise with that of its neighbours, from tiles of noise."""

import math

import numpy as np

from noiseest.arrays import Array

# Neighbours up to this many pixels away count.
MOST_LAG = 4
# A correlation counts if it exceeds this, and this many of its standard errors.
LEAST_LAG_CORRELATION, CORRELATION_Z = 0.02, 4.0
# If the furthest neighbours still have this correlation, the sum over all of them is unknown.
MOST_AT_RIM = 0.05


def covariances(tiles: Array) -> Array:
    """Return the mean product at each distance, as (tiles, down, across), with the variance in the middle.

    `tiles` is (tiles, side, side), with NaN for gaps.
    """
    side, lags = tiles.shape[-1] + MOST_LAG, np.arange(-MOST_LAG, MOST_LAG + 1)

    def sums(values: Array) -> Array:
        power = np.square(np.abs(np.fft.rfft2(values, (side, side))))
        return np.fft.irfft2(power, (side, side))[:, lags[:, None], lags]

    present = np.isfinite(tiles)
    counts = sums(present[:1] if present.all() else present)
    return sums(np.where(present, tiles, 0).astype(float)) / np.maximum(counts, 1)


def slant_of(tiles: Array, least: float = LEAST_LAG_CORRELATION) -> Array | None:
    """Return half of how much more the neighbours down to the right share than those down to the left, or None.

    It is (MOST_LAG, MOST_LAG), from one step each way. No cosine pattern shows it: each runs along both diagonals.
    """
    products = covariances(tiles)
    variance = products[:, MOST_LAG, MOST_LAG]
    if np.count_nonzero(variance) < 2:
        return None
    below = products[variance > 0, MOST_LAG + 1 :]
    halves = (below[..., MOST_LAG + 1 :] - below[..., MOST_LAG - 1 :: -1]) / 2
    # No tile counts for much more than the typical one.
    scale = np.maximum(variance[variance > 0], np.median(variance[variance > 0]))[:, None, None]
    slants = halves / scale / np.mean(variance[variance > 0, None, None] / scale)
    mean, error = slants.mean(axis=0), slants.std(axis=0) / math.sqrt(len(slants))
    clear = np.abs(mean) > np.maximum(least, CORRELATION_Z * error)
    return mean * clear if clear.any() else None


def photon_spread(tiles: Array, light: Array) -> float | None:
    """Return the slope of the sum of a pixel's covariances against the light, over the slope of its variance.

    A photon that adds the shares k to some pixels raises the first by sum(k)^2 and the second by sum(k^2), in
    proportion. `light` is any straight line in each tile's mean. None means that the sum reaches too far to tell.
    """
    weight = 1 / np.square(light)
    leverage = weight * (light - np.average(light, weights=weight))
    products = covariances(tiles)
    variances = products[:, MOST_LAG, MOST_LAG]
    if (slope := leverage @ variances) <= 0:
        return 1.0
    correlations = np.tensordot(leverage, products, 1) / slope
    errors = np.linalg.norm(leverage * variances) / tiles.shape[-1] / slope
    # What the furthest neighbours share too is a change in the scene, or in the light.
    rim = np.ones(correlations.shape, bool)
    rim[1:-1, 1:-1] = False
    plateau = float(correlations[rim].mean())
    if correlations[rim].max() > max(MOST_AT_RIM, CORRELATION_Z * errors) and plateau > MOST_AT_RIM / 4:
        return None
    near = correlations[~rim] - plateau
    clear = np.abs(near) > max(LEAST_LAG_CORRELATION, (CORRELATION_Z - 1) * errors)
    return max(float(near[clear].sum() / near.max()), 0.1) if clear.any() else 1.0
