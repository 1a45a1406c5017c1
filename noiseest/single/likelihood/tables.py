"""The derivatives of one pixel's log-likelihood, as tables over its standardised residual.

A rounded pixel stands for an interval and a clipped one for a half-line. The tail weight is 1/nu,
which is 0 for the Gaussian.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from noiseest.arrays import Array
from noiseest.studentt.special import log_density, survival

# Residuals are binned evenly in log(1 + log(1 + |r|)): finely at the centre, and out to 1e12.
HALF, PITCH = 336, 0.01
BINS = 2 * HALF + 1
# A step below this share of the scale adds under 0.01 % to it, and is ignored.
FINE_STEP = 0.04
# The difference in 1/nu over which its derivative is taken.
TAIL_NUDGE = 1e-5
# A pixel that the law makes rarer than this is a hot pixel or a star. It fades out of the likelihood.
OUTLIER_CHANCE = 1e-8
# Keeps a block that is clipped all over, and so says nothing of its location, from dividing by 0.
LEAST_INFORMATION = 0.02


def _unfold(index: Array) -> Array:
    return np.sign(index) * np.expm1(np.expm1(np.abs(index) * PITCH))


NODES = _unfold(np.arange(-HALF, HALF + 1.0))
EDGES = _unfold(np.arange(-HALF - 0.5, HALF + 1))


@cache
def _bins_by_leading_bits() -> Array:
    """The bin of every single-precision number, by its sign, its exponent and seven bits of its mantissa."""
    middles = (np.arange(2**16, dtype=np.uint32) << 16 | 2**15).view(np.float32)
    with np.errstate(invalid="ignore"):  # some of them are NaN
        return np.searchsorted(EDGES[1:-1].astype(np.float32), middles).astype(np.int16)


def bin_of(residuals: Array) -> Array:
    """Return the bins of single-precision residuals."""
    return _bins_by_leading_bits().take(residuals.view(np.uint32) >> 16)


@dataclass(frozen=True)
class Expectations:
    """Expected products of one pixel's scores, for each block. They depend on how near it is to clipping."""

    location: Array  # information
    scale: Array
    cross: Array  # of log scale with tail weight
    tail: Array
    scale_drift: Array  # how the scale score grows with the variance of the scene
    tail_drift: Array


class Likelihood:
    """Tables for one law. Each has `BINS` entries for ordinary pixels, then for those clipped above, then
    for those clipped below, and last zeros for missing pixels.

    `location_score` is the derivative in the location and `curvature` minus the second derivative. `scale_score`
    and `tail_score` are the derivatives in the log scale and in the tail weight.
    """

    def __init__(self, tail: float, step: float) -> None:
        self.tail = tail
        self.step = step if step > FINE_STEP else 0.0
        exact = _point_terms(NODES[HALF:], tail)
        lower = NODES - self.step / 2
        upper = NODES[HALF:] + self.step / 2 if self.step else np.empty(0)
        above, further = np.split(_beyond_terms(np.concatenate([lower, upper]), tail), [BINS], axis=1)
        beyond = above[0]
        if self.step:
            exact = _ratios((above[:, HALF:] - further) / self.step, exact)
        mirror = np.array([1, -1, 1, 1, 1])[:, None]
        ordinary = np.hstack([mirror * exact[:, :0:-1], exact])
        ordinary[0] *= np.diff(EDGES)
        above = _ratios(above, _point_terms(NODES, tail))
        credible = 1 / (1 + OUTLIER_CHANCE / np.maximum(beyond, 1e-100))
        above[1:] *= credible
        ordinary[1:] *= np.minimum(credible, credible[::-1])
        self.tables = np.hstack([ordinary, above, mirror * above[:, ::-1], np.zeros((5, BINS))])
        derivatives = self.tables[1:].astype(np.float32)
        self.location_score, self.curvature, self.scale_score, self.tail_score = derivatives

    def expect(self, terms: Array, low_bin: Array, high_bin: Array) -> Array:
        """Return the mean under the law of each of the tables (terms, 4 * BINS), as (terms, blocks).

        Each block clips at its own bins.
        """
        ordinary, above, below, _ = np.split(terms * self.tables[0], 4, axis=1)
        before = np.cumsum(ordinary, axis=1) - ordinary / 2
        upper = np.array([np.interp(NODES - self.step / 2, NODES, row) for row in before]) + above
        lower = np.array([np.interp(NODES + self.step / 2, NODES, row) for row in before]) - below
        return upper[:, high_bin] - lower[:, low_bin]

    def expectations(self, low_bin: Array, high_bin: Array) -> Expectations:
        """Return Fisher's information, and the drifts that faint texture causes.

        Texture of variance v blurs the density p into p + v p'' / 2, so a score s gains the mean v E[s p'' / (2 p)].
        """
        _, location_score, curvature, scale, tail = self.tables
        blur = (location_score * location_score - curvature) / 2
        pairs = [(scale, scale), (scale, tail), (tail, tail), (scale, blur), (tail, blur)]
        with_location = self.expect(
            location_score * np.array([location_score, scale, tail, blur]), low_bin, high_bin
        )
        location = np.maximum(with_location[0], LEAST_INFORMATION)
        # Clipping couples the scores to the location, which is fitted too. What it leaves is the Schur complement.
        taken = with_location[[1, 1, 2, 1, 2]] * with_location[[1, 2, 2, 3, 3]] / location
        return Expectations(location, *self.expect(np.prod(pairs, axis=1), low_bin, high_bin) - taken)


def _point_terms(x: Array, tail: float) -> Array:
    """Return the density and the four derivatives for exactly known residuals, as (5, residuals).

    With the tail weight t, the Student-t law gives a residual the weight w = (1 + t) / (1 + t x^2). Its score for the
    location is w x, and that for the log scale w x^2 - 1.
    """
    log, weight = log_density(x, tail), (1 + tail) / (1 + tail * x * x)
    curvature = weight * (1 - tail * x * x) / (1 + tail * x * x)
    tail_score = (log_density(x, tail + TAIL_NUDGE) - log) / TAIL_NUDGE
    return np.array([np.exp(log), weight * x, curvature, weight * x * x - 1, tail_score])


def _beyond_terms(x: Array, tail: float) -> Array:
    """Return the probability of exceeding x, and its derivatives in the order of the tables."""
    density, chance = np.exp(log_density(x, tail)), survival(x, tail)
    bend = density * x * (1 + tail) / (1 + tail * x * x)
    return np.array(
        [chance, density, bend, x * density, (survival(x, tail + TAIL_NUDGE) - chance) / TAIL_NUDGE]
    )


def _ratios(terms: Array, fallback: Array) -> Array:
    """Turn derivatives of a probability into those of its logarithm. Far out, the density's stand in."""
    sound = terms[0] > 1e-13
    location_score, bend, scale, tail = terms[1:] / np.where(sound, terms[0], 1)
    return np.where(
        sound, [terms[0], location_score, location_score * location_score - bend, scale, tail], fallback
    )
