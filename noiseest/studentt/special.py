"""Gamma-function expressions and tail probabilities, in forms that stay accurate at large nu.

SciPy has most of them, but importing `scipy.special` takes longer than measuring a photograph does.
"""

import math

import numpy as np

from noiseest.arrays import Array

# From here on the asymptotic series are exact to rounding. The recurrences carry any argument that far.
RECURRENCE_STEPS = 24
RECURRENCE_SHIFTS = np.arange(float(RECURRENCE_STEPS))
# Up to this nu, adding 1 before the logarithm costs the objective less than 1e-14.
PLAIN_LOG_NU = 100
# Gauss and Legendre's five points on an interval from 0 to 1, and their weights.
LEGENDRE_POINTS = 0.5 + np.array(
    [-0.453089922969332, -0.269234655052842, 0, 0.269234655052842, 0.453089922969332]
)
LEGENDRE_WEIGHTS = np.array(
    [0.118463442528095, 0.239314335249683, 0.284444444444444, 0.239314335249683, 0.118463442528095]
)
# Densities are integrated between these points, and those that are asked for.
INTEGRATION_EDGES = np.r_[0:8:0.25, np.geomspace(8, 1e13, 120)]


def phi(x: Array) -> Array:
    """Return psi(x) - log(x)."""
    y, inverses = x + RECURRENCE_STEPS, 1 / (x[..., None] + RECURRENCE_SHIFTS)
    t = 1 / (y * y)
    return (
        (np.log1p(inverses) - inverses).sum(axis=-1)
        - 0.5 / y
        - t * (1 / 12 - t * (1 / 120 - t * (1 / 252 - t / 240)))
    )


def phi_slope(x: Array) -> Array:
    """Return the derivative of phi."""
    y, shifted = x + RECURRENCE_STEPS, x[..., None] + RECURRENCE_SHIFTS
    t = 1 / (y * y)
    return (1 / (shifted * shifted * (shifted + 1))).sum(axis=-1) + t * (
        0.5 + (1 / 6 - t * (1 / 30 - t * (1 / 42 - t / 30))) / y
    )


def gap(nu: Array, d: int) -> Array:
    """Return phi(nu/2) - phi((nu+d)/2), the part of the objective's slope in nu that needs no data."""
    lower, upper = phi(np.array([nu, nu + d]) / 2)
    return lower - upper


def gap_slope(nu: Array, d: int) -> Array:
    """Return the derivative of `gap` in nu."""
    lower, upper = phi_slope(np.array([nu, nu + d]) / 2)
    return (lower - upper) / 2


def log_gamma_ratio(nu: Array, d: int) -> Array:
    """Return log(Gamma((nu+d)/2) / Gamma(nu/2) / (nu/2)^(d/2)), which tends to 0 as nu grows."""
    x, h = np.asarray(nu) / 2, d / 2
    y = x + RECURRENCE_STEPS

    def stirling_rest(z: Array) -> Array:
        t = 1 / (z * z)
        return (1 / 12 - t * (1 / 360 - t * (1 / 1260 - t / 1680))) / z

    series = (y + h - 0.5) * np.log1p(h / y) - h + stirling_rest(y + h) - stirling_rest(y)
    recurrence = np.log1p(h / (x[..., None] + RECURRENCE_SHIFTS)).sum(axis=-1)
    return series + h * np.log1p(RECURRENCE_STEPS / x) - recurrence


def log_one_plus(delta: Array, nu: Array) -> Array:
    """Return log(1 + delta / nu) for rows of delta. The exact `log1p` takes three times as long as `log`."""
    ratio, large = delta / nu[:, None], nu > PLAIN_LOG_NU
    if large.all():
        return np.log1p(ratio, out=ratio)
    logs = np.log(ratio + 1)
    logs[large] = np.log1p(ratio[large])
    return logs


def erfc(x: Array) -> Array:
    """Return the complementary error function."""
    return np.fromiter(map(math.erfc, x.ravel().tolist()), float, x.size).reshape(x.shape)


def log_density(x: Array, tail: float) -> Array:
    """Return the log density of the standard Student-t law with the tail weight 1/nu, which is 0 for the Gaussian."""
    if tail == 0:
        return -(x * x + math.log(2 * math.pi)) / 2
    constant = log_gamma_ratio(np.array(1 / tail), 1) - math.log(2 * math.pi) / 2
    return constant - (1 + tail) / (2 * tail) * np.log1p(tail * x * x)


def survival(x: Array, tail: float) -> Array:
    """Return the chance that that law exceeds each of these values, which lie within 1e13 of 0."""
    if tail == 0:
        return erfc(x / math.sqrt(2)) / 2
    edges = np.union1d(INTEGRATION_EDGES, np.abs(x))
    widths = np.diff(edges)
    densities = np.exp(log_density(edges[:-1, None] + widths[:, None] * LEGENDRE_POINTS, tail))
    parts = densities @ LEGENDRE_WEIGHTS * widths
    # Far out the density is a power law.
    beyond = np.append(parts, edges[-1] * tail * np.exp(log_density(edges[-1], tail)))[::-1].cumsum()[::-1]
    beyond = beyond[np.searchsorted(edges, np.abs(x))]
    return np.where(x < 0, 1 - beyond, beyond)
