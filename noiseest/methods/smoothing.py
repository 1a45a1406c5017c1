"""From the variances of blocks to a level: log variance = g(position) + h(intensity).

This is a gamma regression with a Student-t prior on the differences between neighbouring cells of g and
knots of h. The prior smooths gentle changes, keeps steps, and fills in where texture hides the noise. A step
that intensity explains costs one difference in h, and a whole outline in g, so it goes to h.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array
from noiseest.field.level import Level, between

# The prior's scale for the change in log variance across the whole plane, and across all intensities.
ACROSS_PLANE, ACROSS_INTENSITY = 0.45, 0.2
# Its degrees of freedom. Tails this heavy leave a step almost free.
PRIOR_NU = 2.0
# The prior's scale for a quadratic trend in position, as vignetting or a receiver coil gives.
TREND = 0.5
KNOTS = 24
# A cell holds at least this many blocks. More cells than this gain nothing for their cost.
CELL_BLOCKS, MOST_CELLS = 4, 600
# Each round of Fisher scoring halves the error at least.
ROUNDS = 8
# The trend joins once the steps have formed, or it would blur them into a slope.
TREND_ROUND = 5
# A block this many standard errors above the fit holds a star, an edge or a hot pixel, and counts half.
OUTLIER = 4.0
# An excess that texture could explain keeps this share of its weight, which counts where nothing else does.
TEXTURE_SAY = 0.01


@dataclass(frozen=True, eq=False)
class Readings:
    """What each block says of the local variance. `y` and `x` are shares of the plane's sides."""

    y: Array
    x: Array
    intensity: Array
    variance: Array
    precision: Array  # 1 over the squared relative error of `variance`
    aspect: float  # the plane's width over its height
    around: Array | float = 0.0  # the mean of `variance` in each block's neighbourhood
    slack: Array | float = 0.0  # how much of that texture could explain

    def subset(self, keep: Array) -> "Readings":
        names = "y", "x", "intensity", "variance", "precision"
        return replace(self, **{name: getattr(self, name)[keep] for name in names})

    def trusted(self, fitted: Array) -> Array:
        """Return the precision, less the share of each excess over the fit that texture could explain."""
        excess = self.around - fitted
        return self.precision * (
            1 - (excess > 0) * np.minimum(self.slack / np.maximum(excess, 1e-30), 1 - TEXTURE_SAY)
        )

    def score(self, fitted: Array) -> tuple[Array, Array]:
        """Return the relative residuals, and their weights without the outliers."""
        residual = self.variance / fitted - 1
        standard = residual.clip(0, 1e6) * math.sqrt(np.quantile(self.precision, 0.99))
        return residual.clip(-1, 3), self.trusted(fitted) / (1 + (standard / OUTLIER) ** 4)


def weighted_quantile(values: Array, weights: Array, shares: Array) -> Array:
    order = np.argsort(values)
    return np.interp(shares * weights.sum(), weights[order].cumsum() - weights[order] / 2, values[order])


def covering_edges(intensity: Array, weights: Array, count: int) -> Array:
    """Return intensities that part nearly all the weight evenly, and also leave no wide range without one."""
    shares = np.linspace(0, 1, 65)
    by_evidence = weighted_quantile(intensity, weights, shares.clip(0.002, 0.998))
    low, high = by_evidence[[0, -1]]
    mixed = (2 * shares + (by_evidence - low) / ((high - low) or 1)) / 3
    return np.unique(np.interp(np.linspace(0, 1, count), mixed, by_evidence))


def fit_level(readings: Readings, start: Array, most_cells: int = MOST_CELLS) -> tuple[Level, float]:
    """Return the root of the variance, and the error of its log root mean square.

    `start` is a rough variance for each block.
    """
    cells = int(np.clip(len(start) // CELL_BLOCKS, 1, most_cells))
    rows = int(np.clip(round(math.sqrt(cells / readings.aspect)), 1, cells))
    shape = rows, max(cells // rows, 1)
    count, knots = math.prod(shape), covering_edges(readings.intensity, readings.precision, KNOTS)
    size = count + len(knots)
    cell = (readings.y * shape[0]).astype(int) * shape[1] + (readings.x * shape[1]).astype(int)
    # Each block depends on three unknowns: its cell, and the knots on either side of its intensity.
    position = np.interp(readings.intensity, knots, np.arange(len(knots)))
    first = position.astype(int)
    unknowns = np.array([cell, count + first, count + np.minimum(first + 1, len(knots) - 1)])
    shares = np.array([np.ones(len(cell)), 1 - (position - first), position - first])
    pairs = (unknowns[:, None] * size + unknowns).ravel()
    near, far, scale = neighbours(shape, len(knots))
    y, x = (
        axis.ravel() for axis in np.meshgrid(*(np.linspace(-1, 1, n) * (n > 1) for n in shape), indexing="ij")
    )
    trends = np.pad([y, x, y * y, x * x, x * y], [(0, 0), (0, size - count)]).T
    to_trend = np.zeros_like(trends.T)

    def project(values: Array) -> Array:
        return np.bincount(unknowns.ravel(), (shares * values).ravel(), size)

    fitted, theta = np.log(start), np.zeros(size)
    for round_ in range(ROUNDS):
        residual, weight = readings.score(np.exp(fitted))
        information: Array = np.bincount(pairs, (shares[:, None] * shares * weight).ravel(), size**2).reshape(
            size, size
        )
        # The first round ties the neighbours loosely, so that steps show before they are judged.
        bent = theta - trends @ (to_trend @ theta)
        change = bent[near] - bent[far] if theta.any() else 10 * scale
        tie = (PRIOR_NU + 1) / (PRIOR_NU * scale**2 + change**2)
        prior = np.diag(np.bincount(np.r_[near, far], np.r_[tie, tie], size).astype(float))
        prior[near, far] = prior[far, near] = -tie
        if round_ >= TREND_ROUND:
            # Integrate out the trend, from which the differences are then counted.
            coupling = prior @ trends
            to_trend = np.linalg.solve(trends.T @ coupling + np.eye(trends.shape[1]) / TREND**2, coupling.T)
            prior -= coupling @ to_trend
        information += prior
        information[:count, :count] += 1 / count  # g has a mean of 0
        variance = np.exp(fitted)
        gradient = project(variance / variance.sum())
        theta, spread = np.linalg.solve(
            information, np.array([project(weight * (fitted + residual)), gradient]).T
        ).T
        fitted = (shares * theta[unknowns]).sum(axis=0)
    by_position = (shares * theta[unknowns])[0]
    relative = replace(
        readings,
        variance=readings.variance / np.exp(fitted - by_position),
        precision=readings.trusted(np.exp(fitted)),
    )
    factor = np.exp(sharpened(theta[:count].reshape(shape), relative) / 2)
    level = Level(knots, np.exp(theta[count:] / 2), factor)
    return level, math.sqrt(max(gradient @ spread, 0)) / 2


def sharpened(logs: Array, readings: Readings) -> Array:
    """Halve the cells. A half beside a step takes the level of the side that its own blocks resemble."""
    shape = 2 * logs.shape[0], 2 * logs.shape[1]
    cell = (readings.y * shape[0]).astype(int) * shape[1] + (readings.x * shape[1]).astype(int)
    total, weighted = (
        np.bincount(cell, readings.precision * values, math.prod(shape)).reshape(shape)
        for values in (1, readings.variance)
    )
    (above, below, down), (left, right, across) = (between((np.arange(n) + 0.5) / n, n // 2) for n in shape)
    candidates = np.array(
        [logs[np.ix_(rows, columns)] for rows in (above, below) for columns in (left, right)]
    )
    prior = np.array(
        [np.outer(rows, columns) for rows in (1 - down, down) for columns in (1 - across, across)]
    )
    # The gamma law's log-likelihood, which is limited to one block's worth, since neighbours err together.
    evidence = np.minimum(total, np.max(readings.precision)) * (
        -candidates - weighted.clip(0) / (total + 1e-30) / np.exp(candidates)
    )
    evidence += np.log(prior + 1e-3)
    posterior = np.exp(evidence - evidence.max(axis=0))
    return (posterior * candidates).sum(axis=0) / posterior.sum(axis=0)


def neighbours(shape: tuple[int, int], knots: int) -> tuple[Array, Array, Array]:
    """Return the pairs of unknowns that the prior ties together, and its scale for each."""
    grid = np.arange(math.prod(shape)).reshape(shape)
    chains = [
        (grid, ACROSS_PLANE / grid.size**0.25),
        (grid.T, ACROSS_PLANE / grid.size**0.25),
        (grid.size + np.arange(knots), ACROSS_INTENSITY / KNOTS**0.5),
    ]
    pairs = [
        (chain[1:].ravel(), chain[:-1].ravel(), np.full(chain[1:].size, scale)) for chain, scale in chains
    ]
    near, far, scales = map(np.concatenate, zip(*pairs, strict=True))
    return near, far, scales
