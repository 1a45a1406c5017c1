"""Cutting back heavy tails and impulses, against which a filter of squares is helpless.

An outlier is alone. The peak of a bead or a star is no outlier, since its flanks stand out too.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage, special

from noiseest.arrays import Array
from noiseest.profile.channel import std_ratio

# Up to this nu, tails are heavy enough to harm the filter.
MOST_HEAVY_NU = 6.0
# A residual is cut back to this many times sqrt(nu) scales, where the score (nu + 1) r / (nu + r^2) has its peak.
HUBER_LIMIT = 2.5
# The peak of a small thing stands at most this many times as high as its flanks.
MOST_PEAK_TO_FLANK = 5.0
# A pixel at an end of the range is salt or pepper if it lies this many levels from its neighbours' median.
IMPULSE_LEVELS = 3.0


@dataclass(frozen=True, eq=False)
class HuberBounds:
    """The least and the largest residual that each pixel keeps. Cutting back to them gives Huber's M-estimate."""

    low: Array
    high: Array

    @staticmethod
    def around(planes: Array, limit: Array | float) -> "HuberBounds":
        """Return plus and minus the limit, and more where the flanks of a peak or a pit stand out all round."""
        middle = median(planes)
        ring = np.zeros((1, 5, 5), bool)
        ring[:, ::2, ::2], ring[:, 2, 2] = True, False
        depth = middle - ndimage.minimum_filter(middle, footprint=ring, mode="mirror")
        height = middle - ndimage.maximum_filter(middle, footprint=ring, mode="mirror")
        return HuberBounds(
            np.minimum(MOST_PEAK_TO_FLANK * depth + limit, -limit),
            np.maximum(MOST_PEAK_TO_FLANK * height - limit, limit),
        )


def winsorised(residual: Array, bounds: HuberBounds | None) -> Array:
    return residual.clip(bounds.low, bounds.high) if bounds else residual


def median(planes: Array, side: int = 3) -> Array:
    return ndimage.median_filter(planes, side, mode="mirror", axes=(1, 2))


def huber_limit(nu: float) -> float:
    """Return the largest lone residual that is kept, in levels."""
    return HUBER_LIMIT * math.sqrt(nu) / std_ratio(nu)


def rough_guess(planes: Array, nu: float) -> Array:
    """Hold each pixel within the middle values of its 3x3 square, which keeps thin lines.

    From Cauchy's tails on, outliers are so many that only the median is safe.
    """
    if nu < 1.5:
        return median(planes, 3 if nu > 0.8 else 5)
    return planes.clip(*(ndimage.rank_filter(planes, rank, 3, mode="mirror", axes=(1, 2)) for rank in (2, 6)))


@lru_cache
def winsorised_std(nu: float) -> float:
    """Return the standard deviation that is left once the tails are cut back, in levels."""
    if nu > MOST_HEAVY_NU:
        return 1.0
    draws = special.stdtrit(nu, (np.arange(2000) + 0.5) / 2000) / std_ratio(nu)
    return math.sqrt(np.mean(np.minimum(np.abs(draws), huber_limit(nu)) ** 2))


def normal_scores(residual: Array, nu: float) -> Array:
    """Return the Gaussian values that are as improbable as these of Student's noise (Wallace, 1959)."""
    if nu == math.inf:
        return residual
    squares = np.square(residual) * (std_ratio(nu) ** 2 / nu)
    return np.copysign(np.sqrt(max(nu - 0.5, 0.6 * nu) * np.log1p(squares)), residual)


def without_impulses(planes: Array, extreme: Array) -> Array:
    """Replace salt and pepper among the `extreme` pixels by the neighbours' median, taken twice for clusters."""
    bounds = HuberBounds.around(planes, IMPULSE_LEVELS)
    for _ in range(2):
        middle = median(planes)
        residual = planes - middle
        planes = np.where(extreme & ((residual < bounds.low) | (residual > bounds.high)), middle, planes)
    return planes
