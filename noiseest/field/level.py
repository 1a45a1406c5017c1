"""The local level of the noise: a curve in intensity times a factor that depends on position."""

from dataclasses import dataclass, field, replace

import numpy as np

from noiseest.arrays import Array
from noiseest.survey.survey import Cells

# A level that changes by less than this share, in root mean square over the image, is called constant.
LEAST_LEVEL_CHANGE = 0.06


@dataclass(frozen=True, eq=False)
class Level:
    """The noise's scale at any intensity and place: scale(I, y, x) = factor(y, x) * curve(I).

    The curve's square is linear between its knots, and level beyond them: it stays within what was
    measured. The factor's cells divide the plane evenly, and its log is linear between their centres.
    """

    intensity: Array  # (knots,)
    scale: Array  # (knots,)
    factor: Array = field(default_factory=lambda: np.ones((1, 1)))  # (rows, columns)

    @staticmethod
    def constant(scale: float) -> "Level":
        return Level(np.zeros(1), np.array([scale], float))

    def by_intensity(self, intensity: Array) -> Array:
        top = self.scale.max()
        return top * np.sqrt(np.interp(intensity, self.intensity, np.square(self.scale / top)))

    def by_position(self, y: Array, x: Array) -> Array:
        (above, below, down), (left, right, across) = map(between, (y, x), self.factor.shape)
        logs = np.log(self.factor)
        upper, lower = (logs[row, left] * (1 - across) + logs[row, right] * across for row in (above, below))
        return np.exp(upper * (1 - down) + lower * down)

    def at(self, intensity: Array, y: Array, x: Array) -> Array:
        """Return the scale at these intensities and places. `y` and `x` are shares of the plane's sides."""
        return self.by_intensity(intensity) * self.by_position(y, x)

    def overall(self, cells: Cells) -> float:
        """Return the root mean square over all that counts in the plane."""
        if self.scale.size == self.factor.size == 1:
            return float(self.scale[0] * self.factor.item())
        scales = self.at(cells.intensity, cells.y, cells.x)
        return root_mean_square(np.where(cells.weight > 0, scales, 0), cells.weight)

    def scaled(self, factor: float) -> "Level":
        return replace(self, scale=factor * self.scale)

    def extended(self, intensities: Array) -> "Level":
        """Continue the variance with its mean slope, where it rises, as far as these intensities go."""
        quiet, loud = (0, -1) if self.scale[-1] > self.scale[0] else (-1, 0)
        end = intensities.max() if loud else intensities.min()
        beyond = (end - self.intensity[loud]) / (self.intensity[loud] - self.intensity[quiet] or np.inf)
        if beyond <= 0:
            return self
        scale = self.scale[loud] * np.sqrt(1 + beyond * (1 - (self.scale[quiet] / self.scale[loud]) ** 2))
        place = len(self.scale) if loud else 0
        return replace(
            self, intensity=np.insert(self.intensity, place, end), scale=np.insert(self.scale, place, scale)
        )

    def times(self, other: "Level") -> "Level":
        """Multiply by a level that depends on intensity alone."""
        knots = np.union1d(self.intensity, other.intensity)
        return Level(knots, self.by_intensity(knots) * other.by_intensity(knots), self.factor)


def between(places: Array, count: int) -> tuple[Array, Array, Array]:
    """Return the two cells whose centres each place lies between, and how far it is towards the second."""
    position = np.clip(places * count - 0.5, 0, count - 1)
    first = position.astype(int)
    return first, np.minimum(first + 1, count - 1), position - first


def root_mean_square(values: Array, weights: Array | None = None) -> float:
    top = float(np.max(values)) or 1.0  # the squares themselves may overflow
    return top * float(np.sqrt(np.average(np.square(values / top), weights=weights)))


def varies(scales: Array, weights: Array) -> bool:
    departures = scales / root_mean_square(scales, weights) - 1
    return bool(np.sqrt(np.average(np.square(departures), weights=weights)) > LEAST_LEVEL_CHANGE)
