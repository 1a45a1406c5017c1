"""Gamma-function expressions, in forms that stay accurate at large nu."""

import numpy as np
from scipy import special

from noiseest.arrays import Array

# From here on the asymptotic series are exact to rounding, and the direct forms begin to cancel.
SERIES_FROM = 50.0


def phi(x: Array) -> Array:
    """Return psi(x) - log(x)."""
    direct = special.digamma(x) - np.log(x)
    if x.max() < SERIES_FROM:
        return direct
    t = 1 / (x * x)
    series = -0.5 / x - t * (1 / 12 - t * (1 / 120 - t * (1 / 252 - t / 240)))
    return np.where(x < SERIES_FROM, direct, series)


def phi_slope(x: Array) -> Array:
    """Return the derivative of phi."""
    direct = special.zeta(2, x) - 1 / x
    if x.max() < SERIES_FROM:
        return direct
    t = 1 / (x * x)
    series = t * (0.5 + (1 / 6 - t * (1 / 30 - t * (1 / 42 - t / 30))) / x)
    return np.where(x < SERIES_FROM, direct, series)


def gap(nu: Array, d: int) -> Array:
    """Return phi(nu/2) - phi((nu+d)/2), the part of the objective's slope in nu that needs no data."""
    return phi(nu / 2) - phi((nu + d) / 2)


def gap_slope(nu: Array, d: int) -> Array:
    """Return the derivative of `gap` in nu."""
    return (phi_slope(nu / 2) - phi_slope((nu + d) / 2)) / 2


def log_gamma_ratio(nu: Array, d: int) -> Array:
    """Return log(Gamma((nu+d)/2) / Gamma(nu/2) / (nu/2)^(d/2)), which tends to 0 as nu grows."""
    x, h = nu / 2, d / 2
    direct = special.gammaln(x + h) - special.gammaln(x) - h * np.log(x)
    if x.max() < SERIES_FROM:
        return direct

    def stirling_rest(y: Array) -> Array:
        t = 1 / (y * y)
        return (1 / 12 - t * (1 / 360 - t / 1260)) / y

    series = (x + h - 0.5) * np.log1p(h / x) - h + stirling_rest(x + h) - stirling_rest(x)
    return np.where(x < SERIES_FROM, direct, series)
