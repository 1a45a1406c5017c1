"""The laws that noise is drawn from."""

import math

import numpy as np
from scipy import special

from noiseest.arrays import Array

# NumPy draws no Poisson counts much beyond this.
MOST_COUNTS = 1e15


def with_tails(normal: Array, nu: float) -> Array:
    """Map standard Gaussian values to Student-t ones of the same rank."""
    if nu == math.inf:
        return normal
    return np.copysign(special.stdtrit(nu, special.ndtr(-np.abs(normal))), normal)


def as_speckle(normal: Array, looks: float) -> Array:
    """Map standard Gaussian values to gamma ones of the same rank, with a mean of 0 and a variance of 1."""
    return (special.gammaincinv(looks, special.ndtr(normal.clip(-8, 8))) - looks) / math.sqrt(looks)
