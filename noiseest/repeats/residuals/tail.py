"""The Student-t law whose differences a sample follows. The difference of two draws is no Student-t itself."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize, special

from noiseest.arrays import Array
from noiseest.field.field import nu_interval

# Differences are counted in classes of their size, in units of its median.
SIZE_EDGES = np.geomspace(0.1, 300, 60)
TAILS = np.r_[0:0.6:0.02, 0.6:3.01:0.1]
# Fewer differences than this show no tail.
LEAST_VALUES = 500
# A tail weight 1/nu below this is called Gaussian: a level that is a little off would give as much.
LEAST_TAIL = 1 / 30
# The tail is this share of the differences. It is skew if one side holds more of it than the other, by this share.
TAIL_SHARE, LEAST_IMBALANCE = 0.02, 0.15
# Pixels have noise of their own if it is correlated by less than this, and at the latest this many apart.
UNSHARED_CORRELATION, MOST_SHARED_LAG = 0.1, 4
# Successive differences share a frame, which raises the standard errors by about this factor.
OVERLAP_FACTOR = 1.3


@dataclass(frozen=True)
class StudentLaw:
    """A Student-t law for one frame's noise, with the standard error of the log of its scale."""

    scale: float
    error: float
    nu: float
    nu_interval: tuple[float, float]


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


def fit_law(tiles: Array, excess: Array, step: Array, nu: float | None) -> StudentLaw | None:
    """Return the law, which is Gaussian unless a tail exceeds what rounding and a mix of levels explain.

    It is None for skewed noise, and for too few values. All arrays are (tiles, pixels). `tiles` holds the
    differences in units of a smooth level, with NaN for gaps, and `step` the distance between the values that
    rounding allows them. `excess` is that of the two frames' mean over its neighbours'.
    """
    # Whole numbers fall unevenly into classes of size. Spreading each over its step undoes that.
    tiles = tiles + step * (np.random.default_rng(0).random(tiles.shape, np.float32) - 0.5)
    present = np.isfinite(tiles)
    values = tiles[present]
    if len(values) < (1 if nu else LEAST_VALUES) or not (nu or is_two_sided(values, excess[present] > 0)):
        return None
    scale, error, weight, weight_error = fit_differences(values, nu)
    scale /= math.sqrt(1 + float(np.mean(np.square(step[present]))) / 12 / scale**2)
    if nu:
        return StudentLaw(scale, OVERLAP_FACTOR * error, nu, (nu, nu))
    # A Student-t variable is a Gaussian one times a random level, whose log has a variance of about 1 / (2 nu).
    mixing = 2 * level_variance(tiles)
    weight -= mixing
    weight_error = math.hypot(OVERLAP_FACTOR * weight_error, LEAST_TAIL / 8, mixing / 3)
    if weight < max(LEAST_TAIL, 3 * weight_error):
        least_nu = 1 / (max(weight, 0) + 3 * weight_error)
        return StudentLaw(scale * math.exp(weight + mixing), error, math.inf, (least_nu, math.inf))
    error = math.hypot(OVERLAP_FACTOR * error, mixing / 3)
    return StudentLaw(scale * math.exp(mixing), error, 1 / weight, nu_interval(weight, weight_error))


def is_two_sided(values: Array, raised: Array) -> bool:
    """Tell whether the largest differences come from dark outliers as often as from bright ones."""
    largest = np.abs(values) >= np.quantile(np.abs(values), 1 - TAIL_SHARE)
    imbalance = abs(2 * raised[largest].mean() - 1)
    return bool(imbalance < max(LEAST_IMBALANCE, 3 / math.sqrt(largest.sum())))


def level_variance(tiles: Array) -> float:
    """Return the variance of the log of the level that is left in the tiles, or 0 if chance explains it.

    That is the covariance of the log sizes of two pixels nearby, since a tail strikes each on its own.
    """
    side = math.isqrt(tiles.shape[1])
    tiles = tiles.reshape(-1, side, side)

    def products_at(lag: int, values: Array) -> Array:
        products = values[:, lag:, lag:] * values[:, :-lag, :-lag]
        return products[np.isfinite(products)]

    signs, logs = np.sign(tiles), np.log(np.abs(tiles) + 1e-3)
    # The signs of two Gaussians agree by 2 / pi of their correlation.
    unshared = (
        lag
        for lag in range(1, MOST_SHARED_LAG)
        if abs(products_at(lag, signs).sum())
        < 2 / math.pi * UNSHARED_CORRELATION * products_at(lag, signs).size
    )
    products = products_at(next(unshared, MOST_SHARED_LAG), logs - np.nanmean(logs))
    if not len(products) or products.mean() < 3 * OVERLAP_FACTOR * products.std() / math.sqrt(len(products)):
        return 0.0
    return float(products.mean())


def fit_differences(values: Array, nu: float | None) -> tuple[float, float, float, float]:
    """Return the scale, the standard error of its log, the tail weight 1/nu, and its standard error.

    They maximise the multinomial likelihood of the counts in classes of size, over theta = (log scale, tail weight).
    The errors come from its Fisher information, n sum(p' p'^T / p).
    """
    unit = float(np.median(np.abs(values)))
    counts = np.bincount(np.searchsorted(SIZE_EDGES, np.abs(values) / unit), minlength=len(SIZE_EDGES) + 1)
    sizes, table = survival_table()

    def chances(theta: Array) -> Array:
        position = np.interp(1 / nu if nu else abs(theta[1]), TAILS, np.arange(len(TAILS)))
        row = min(int(position), len(TAILS) - 2)
        beyond = np.exp(
            [np.interp(np.log(SIZE_EDGES) - theta[0], sizes, logs) for logs in table[row : row + 2]]
        )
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
