"""One curve of level against intensity from many images, by generalised least squares.

Image i shows the level s at some intensities I, and log s = log curve(I) + b_i + e. Its own texture shifts all its
points alike by b_i, whose standard deviation is that image's error. The e are independent.
"""

from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array

MOST_POOLED_KNOTS = 24
# A knot's log level lies about this far from the line through its neighbours' variances. Any data outweigh that.
CURVATURE_PRIOR = 0.15
GAUSS_NEWTON_STEPS = 6


@dataclass(frozen=True, eq=False)
class LevelSamples:
    """The levels that one image shows of one channel, at some intensities."""

    intensity: Array
    level: Array
    own_error: Array  # the standard deviation of each e
    shared_error: float  # that of b

    def precision(self) -> Array:
        """Return the inverse of the points' covariance diag(own^2) + shared^2, by the Sherman-Morrison formula."""
        own = self.own_error**-2
        return np.diag(own) - np.outer(own, own) / (self.shared_error**-2 + own.sum())


@dataclass(frozen=True, eq=False)
class PooledCurve:
    """The fitted level against intensity. Its square is linear between the knots, and goes on so beyond them."""

    knots: Array
    level: Array
    information: Array  # the inverse of the covariance of the log levels

    @staticmethod
    def of(images: list[LevelSamples]) -> "PooledCurve":
        intensity = np.concatenate([one.intensity for one in images])
        level = np.concatenate([one.level for one in images])
        bins = bins_of(intensity, level)
        knots = np.bincount(bins, intensity) / np.bincount(bins)
        logs = np.bincount(bins, np.log(level)) / np.bincount(bins)
        curve = PooledCurve(knots, np.exp(logs), np.eye(len(knots)))
        for _ in range(GAUSS_NEWTON_STEPS):
            terms = [curve.smoothness(), *map(curve.normal_equations, images)]
            information, gradient = (np.sum(parts, axis=0) for parts in zip(*terms, strict=True))
            step = np.linalg.solve(information, gradient).clip(-1, 1)
            curve = PooledCurve(knots, curve.level * np.exp(step), information)
        return curve

    def at(self, intensity: Array) -> tuple[Array, Array]:
        """Return the level, and the derivative of its log by each knot's log level, as (points, knots)."""
        shares = np.ones((len(intensity), 1))
        if len(self.knots) > 1:
            left = (np.searchsorted(self.knots, intensity) - 1).clip(0, len(self.knots) - 2)
            fraction = ((intensity - self.knots[left]) / np.diff(self.knots)[left])[:, None]
            unit = np.eye(len(self.knots))
            shares = (1 - fraction) * unit[left] + fraction * unit[left + 1]
        top = self.level.max()
        parts = shares * np.square(self.level / top)
        # A line that is followed beyond its knots must not reach 0.
        variance = np.maximum(parts.sum(axis=1), parts.max(axis=1) / 8)
        return top * np.sqrt(variance), parts / variance[:, None]

    def normal_equations(self, image: LevelSamples) -> tuple[Array, Array]:
        """Return what an image adds to the information, and to the gradient of the likelihood in the log levels."""
        level, slopes = self.at(image.intensity)
        weighted = slopes.T @ image.precision()
        return weighted @ slopes, weighted @ np.log(image.level / level)

    def smoothness(self) -> tuple[Array, Array]:
        """Return the same for the prior that each inner knot lies near the line through its neighbours."""
        unit, variance = np.eye(len(self.knots)), np.square(self.level / self.level.max())
        fraction = (np.diff(self.knots)[:-1] / (self.knots[2:] - self.knots[:-2]))[:, None]
        parts = ((1 - fraction) * unit[:-2] + fraction * unit[2:]) * variance
        slopes = unit[1:-1] - parts / parts.sum(axis=1, keepdims=True)
        misfit = np.log(parts.sum(axis=1) / variance[1:-1]) / 2
        # The last term keeps the equations solvable where one image alone shows a knot, and is left out.
        return slopes.T @ slopes / CURVATURE_PRIOR**2 + unit / 100, slopes.T @ misfit / CURVATURE_PRIOR**2

    def errors(self) -> Array:
        """Return the standard error of each knot's log level."""
        return np.sqrt(np.diag(np.linalg.inv(self.information)))

    def departure(self, image: LevelSamples) -> tuple[float, float]:
        """Return the log of an image's level over what the other images give there, and its standard error."""
        information, gradient = self.normal_equations(image)
        covariance = np.linalg.inv(self.information - information)
        level, slopes = self.at(image.intensity)
        residual = np.log(image.level / level) + slopes @ covariance @ gradient
        weights = np.linalg.solve(
            np.linalg.inv(image.precision()) + slopes @ covariance @ slopes.T, np.ones(len(level))
        )
        return float(weights @ residual / weights.sum()), float(weights.sum() ** -0.5)


def bins_of(intensity: Array, level: Array) -> Array:
    """Number the points by bins of intensity, which follow both their number and their range.

    A bin is at least as wide as the noise, below which intensities are hard to tell apart.
    """
    order = np.argsort(intensity)
    values, widths = intensity[order], level[order]
    progress = (np.linspace(0, 1, len(values)) + (values - values[0]) / (np.ptp(values) or 1)) / 2
    starts = np.zeros(len(values), int)
    first = 0
    for index in range(1, len(values)):
        is_apart = values[index] - values[first] > 2 * widths[first]
        if is_apart and progress[index] - progress[first] > 1 / MOST_POOLED_KNOTS:
            starts[index], first = 1, index
    return starts.cumsum()[np.argsort(order)]
