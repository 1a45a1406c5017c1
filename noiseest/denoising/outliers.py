"""Cutting back heavy tails and impulses, against which a filter of squares is helpless."""

import math

import numpy as np
from scipy import ndimage, special

from noiseest.arrays import Array
from noiseest.profile.pooling import std_ratio

# Lighter tails than this do no harm.
LIGHT_NU = 6.0
# A pixel at an end of the range is salt or pepper if it lies this many levels from its neighbours' median.
IMPULSE = 3.0
# A residual is cut back to this many times sqrt(nu) scales, where the score (nu + 1) r / (nu + r^2) has its peak.
LIMIT = 2.5
# Outliers are cut back so many times: around a rough guess at the scene, and then around the denoised one.
ROUNDS = 2


def limit_of(nu: float) -> float:
    """Return the largest residual that is kept, in levels."""
    return LIMIT * math.sqrt(nu) / std_ratio(nu)


def rough_guess(plane: Array, nu: float) -> Array:
    """Hold each pixel within the middle values of its 3x3 square, which keeps thin lines.

    From Cauchy's tails on, outliers are so many that only the median is safe.
    """
    if nu < 1.5:
        return ndimage.median_filter(plane, 3 if nu > 0.8 else 5, mode="mirror")
    return plane.clip(*(ndimage.rank_filter(plane, rank, 3, mode="mirror") for rank in (2, 6)))


def winsorised(plane: Array, guess: Array, nu: float, level: Array | float) -> Array:
    """Draw each pixel to within the limit of a guess at the scene. This is one step of Huber's M-estimate."""
    limit = limit_of(nu) * level
    return guess + (plane - guess).clip(-limit, limit)


def winsorised_variance(nu: float) -> float:
    """Return the variance that is left by that, in squared levels."""
    draws = special.stdtrit(nu, (np.arange(2000) + 0.5) / 2000) / std_ratio(nu)
    return float(np.mean(np.minimum(np.abs(draws), limit_of(nu)) ** 2))


def without_impulses(plane: Array, extreme: Array) -> Array:
    """Replace lone pixels among the `extreme` ones by their neighbours' median, which is taken twice for clusters."""
    for _ in range(2):
        median = ndimage.median_filter(plane, 3, mode="mirror")
        plane = np.where(extreme & (np.abs(plane - median) > IMPULSE), median, plane)
    return plane
