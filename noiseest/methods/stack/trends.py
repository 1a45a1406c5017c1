"""Slow trends along a stack that were subtracted from each pixel, as its mean or its baseline.

Their noise went with them. So the sum of the planes that measures such a trend is quieter than any plane's noise.
"""

import numpy as np
from numpy.polynomial.legendre import legvander

from noiseest.arrays import Array

# The trends are polynomials with one term for every so many planes.
PLANES_PER_TERM = 3
# Chance does not leave a trend with less than this share of the variance of the quietest other sum.
QUIET = 0.9


def quiet_trends(covariance: Array, levels: Array) -> Array:
    """Return the projector onto such trends. `covariance` is that of the planes, in units of their `levels`."""
    count = len(levels)
    terms = count // PLANES_PER_TERM
    if not terms:
        return np.zeros((count, count))
    polynomials = levels[:, None] * legvander(np.linspace(-1, 1, count), terms - 1)
    trends, others = np.hsplit(np.linalg.qr(polynomials, "complete")[0], [terms])
    variances, turns = np.linalg.eigh(trends.T @ covariance @ trends)
    # Unless the quietest other sums are alike, they hold some scene, and one more sum may leave as much less again.
    least, second = np.linalg.eigvalsh(others.T @ covariance @ others)[:2]
    quiet = trends @ turns[:, variances * second < QUIET * least**2]
    return quiet @ quiet.T
