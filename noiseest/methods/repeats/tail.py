"""The Student-t law whose differences a sample follows. The difference of two draws is no Student-t itself."""

import math
from functools import cache

import numpy as np
from scipy import optimize, special

from noiseest.arrays import Array

# Differences are counted in classes of their size, in units of its median.
EDGES = np.geomspace(0.1, 300, 60)
TAILS = np.r_[0:0.6:0.02, 0.6:3.01:0.1]


@cache
def survival_table() -> tuple[Array, Array]:
    """Return log sizes x, and for each of `TAILS` the chance that |a - b| / sqrt(2) exceeds x."""
    sizes = np.geomspace(0.02, 1e5, 140)
    # P(a - b > d) = P(a > d / 2)^2 + 2 * the integral over a < d / 2 of P(b > d - a), which keeps it smooth.
    nodes, weights = np.polynomial.legendre.leggauss(48)
    table = []
    for tail in TAILS:
        nu, half = 1 / max(tail, 1e-9), sizes[:, None] / math.sqrt(2)
        below = special.stdtr(nu, half)
        ranks = np.linspace(1e-9, 1 - 1e-9, 2001)
        draws = np.interp(below * (nodes + 1) / 2, ranks, special.stdtrit(nu, ranks))
        table.append(
            2 * (np.square(1 - below[:, 0]) + below[:, 0] * (special.stdtr(nu, draws - 2 * half) @ weights))
        )
    return np.log(sizes), np.log(np.maximum(table, 1e-300))


def fit_differences(values: Array, nu: float | None) -> tuple[float, float, float, float]:
    """Return the scale, the standard error of its log, the tail weight 1/nu, and its standard error."""
    unit = float(np.median(np.abs(values)))
    counts = np.bincount(np.searchsorted(EDGES, np.abs(values) / unit), minlength=len(EDGES) + 1)
    sizes, table = survival_table()

    def chances(theta: Array) -> Array:
        position = np.interp(1 / nu if nu else abs(theta[1]), TAILS, np.arange(len(TAILS)))
        row = min(int(position), len(TAILS) - 2)
        beyond = np.exp([np.interp(np.log(EDGES) - theta[0], sizes, logs) for logs in table[row : row + 2]])
        beyond = beyond[0] + (position - row) * (beyond[1] - beyond[0])
        return -np.diff(np.r_[1, beyond, 0]) + 1e-7  # a cosmic ray is no tail

    theta = optimize.minimize(
        lambda theta: -counts @ np.log(chances(theta)),
        [0.2, 0.15],
        method="Nelder-Mead",
        options={"xatol": 1e-4, "fatol": 0.01},
    ).x
    theta[1] = 1 / nu if nu else abs(theta[1])
    slopes = np.array([(chances(theta + step) - chances(theta)) / 0.01 for step in 0.01 * np.eye(2)])
    errors = np.sqrt(np.diag(np.linalg.pinv(len(values) * slopes / chances(theta) @ slopes.T)))
    return unit * math.exp(theta[0]), float(errors[0]), float(theta[1]), float(errors[1])
