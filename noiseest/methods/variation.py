"""Whether the level varies: with intensity as a parabola can follow, or freely.

Blocks are pooled by place and intensity. Texture only adds to the high band, which is so an upper bound on
each pool's noise. Allowing for the whitest texture that scenes have gives a lower bound. A model is rejected
only by how far it must stray outside these bounds, so texture alone cannot prove a variation.
"""

from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.field.level import Level
from noiseest.methods.moments import WHITEST_TEXTURE, Moments
from noiseest.methods.smoothing import covering_edges

# The pools: this many along each side, times this many classes of intensity.
SIDE, CLASSES = 5, 6
# Violations in log variance, as a root mean square over the image. White noise on photographs exceeds the first
# in one of ten, and the others in one of forty: from a constant, and from a parabola.
SUSPECTED, PROVEN, FREE = 0.02, 0.08, 0.047
# A variation too slight to prove raises the log root mean square by up to this many times its violation.
UNPROVEN_EFFECT = 2.0
# Each round of least squares on the bounds' violations brings the model nearer.
ROUNDS = 12


@dataclass(frozen=True, eq=False)
class Bounds:
    """The least and the greatest variance that each pool of blocks allows."""

    pools: Array
    weight: Array  # of each block
    area: Array  # of each pool, in blocks
    lower: Array
    upper: Array
    dispersion: float  # heavy tails scatter the readings, and make texture look whiter

    def means(self, values: Array) -> Array:
        return np.bincount(self.pools, self.weight * values) / np.bincount(self.pools, self.weight)

    def stakes(self, fitted: Array) -> Array:
        """A pool that is too quiet counts with its area, and one that is too loud only as far as it is white."""
        return np.where(fitted > self.upper, self.area, np.bincount(self.pools, self.weight))

    def violation(self, fitted: Array) -> float:
        """Return the root mean square of the log distance by which the pools' variances lie outside."""
        distance = np.log(fitted.clip(self.lower, self.upper) / fitted)
        return float(np.sqrt(self.stakes(fitted) @ distance**2 / self.area.sum())) / self.dispersion**2


@dataclass(frozen=True, eq=False)
class Variation:
    """By how much the best constant and the best parabola violate the bounds."""

    from_constant: float
    from_parabola: float
    parabola: Level

    @property
    def sloped(self) -> bool:
        return self.from_constant > SUSPECTED

    @property
    def proven(self) -> bool:
        return self.from_constant > PROVEN

    @property
    def free(self) -> bool:
        return self.from_parabola > FREE

    @property
    def allowance(self) -> float:
        """The factor by which the level may exceed that of the calmest places."""
        return float(np.exp(UNPROVEN_EFFECT * self.from_parabola))


def find_variation(moments: Moments) -> Variation:
    readings = moments.readings
    edges = covering_edges(readings.intensity, readings.precision, CLASSES + 1)
    place = (readings.y * SIDE).astype(int) * SIDE + (readings.x * SIDE).astype(int)
    pools = np.unique(
        np.searchsorted(edges[1:-1], readings.intensity) * SIDE**2 + place, return_inverse=True
    )[1]
    weight = np.square(moments.whiteness)
    total = np.bincount(pools, weight)
    low, high = (np.bincount(pools, weight * band) / total for band in (moments.low, moments.high))
    error = moments.scatter * np.sqrt(np.bincount(pools, weight**2)) / total
    # The difference of the bands enters the lower bound, and makes its error this much larger.
    lower = high * np.maximum(1 - np.abs(low / high - 1) / WHITEST_TEXTURE - 2.5 * error, 1e-9)
    bounds = Bounds(
        pools, weight, np.bincount(pools, moments.unclipped), lower, high * np.exp(error), moments.dispersion
    )

    def powers(values: Array, degree: int) -> Array:
        return np.vander(
            (values.clip(edges[0], edges[-1]) - edges[0]) / ((edges[-1] - edges[0]) or 1), degree + 1
        )

    def fit(degree: int) -> tuple[float, Array]:
        terms, fitted = powers(bounds.means(readings.intensity), degree), high
        for round_ in range(ROUNDS):
            target = fitted.clip(bounds.lower, bounds.upper)
            # Pools whose bounds hold lose their say, but for a little that keeps the problem well posed.
            root = np.sqrt(
                bounds.stakes(fitted) * np.where(target == fitted, 0.5**round_, 1) / target / fitted
            )
            coefficients = np.linalg.lstsq(terms * root[:, None], target * root)[0]
            fitted = np.maximum(terms @ coefficients, high.min())
        return bounds.violation(fitted), coefficients

    (from_constant, _), (from_parabola, coefficients) = fit(0), fit(2)
    knots = np.unique(np.linspace(edges[0], edges[-1], 17))
    parabola = Level(
        knots, moments.blocks.unit * np.sqrt(np.maximum(powers(knots, 2) @ coefficients, high.min()))
    )
    return Variation(from_constant, min(from_parabola, from_constant), parabola)
