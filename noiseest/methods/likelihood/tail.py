"""From settled solutions to what is reported: Gaussian or not, and intervals that allow for texture."""

import math
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.methods.likelihood.solver import Solution

Z95 = 1.96
# Texture that looks like noise is invisible to the prediction. This much is allowed for in the log scale.
UNSEEN_TEXTURE = 0.002
# Tails lighter than this (nu above 60) differ from the Gaussian by less than a scene's faint specks add.
LEAST_TAIL = 1 / 60
# The tail weight must be this many standard errors above 0, beyond what texture explains.
TAIL_EVIDENCE = 2.0
# Below this many steps between levels the estimate rests on few pixels that differ from their neighbours.
COARSE_SCALE = 0.4


@dataclass(frozen=True)
class Verdict:
    sigma: float
    nu: float
    sigma_ci: tuple[float, float]
    nu_ci: tuple[float, float]


def scale_error(solution: Solution) -> Array:
    """Return the standard error of each group's log scale, from sampling and from texture."""
    return np.sqrt(solution.error[:-1] ** 2 + solution.texture_bias[:-1] ** 2 + UNSEEN_TEXTURE**2)


def texture_tail(solution: Solution) -> float:
    """Return the tail weight that texture may have added: it is uneven, and a mix of scales has tails."""
    texture_bias = float(np.median(solution.texture_bias[:-1]))
    return float(solution.texture_bias[-1]) + min(12 * texture_bias**2, 1.5 * texture_bias, 0.5)


def is_gaussian(solution: Solution) -> bool:
    return solution.law.tail < max(LEAST_TAIL, TAIL_EVIDENCE * solution.error[-1] + texture_tail(solution))


def interval(scale: float, uncertainty: float) -> tuple[float, float]:
    """Return the 95 % interval of a scale whose log has the standard error `uncertainty`."""
    factor = math.exp(min(Z95 * uncertainty, 5))
    return scale / factor, scale * factor


def conclude(
    final: Solution,
    free: Solution | None,
    sigma: float,
    uncertainty: float,
    alternatives: tuple[float, ...],
    nu: float | None,
) -> Verdict:
    """Report `sigma`, whose log has the error `uncertainty`. The interval includes the `alternatives`.

    `free` is the fit with a free tail. Without one, `nu` was fixed.
    """
    low, high = interval(sigma, uncertainty)
    low, high = min((low, *alternatives)), max((high, *alternatives))
    if sigma < COARSE_SCALE * final.blocks.sensor.step:
        low, high = 0.0, max(high, COARSE_SCALE * final.blocks.sensor.step)
    if free is None:
        assert nu is not None
        return Verdict(sigma, nu, (low, high), (nu, nu))
    tail, error, texture = free.law.tail, float(free.error[-1]), texture_tail(free)
    lightest = max(tail - Z95 * math.hypot(error, texture), 0)
    heaviest = tail + Z95 * math.hypot(error, float(free.texture_bias[-1]))
    if final is not free:
        # The noise may yet have the slight tails that the data cannot prove, and then a smaller scale.
        lightest, low = 0, low / (1 + min(tail, 1))
    return Verdict(sigma, inverse(final.law.tail), (low, high), (inverse(heaviest), inverse(lightest)))


def inverse(tail: float) -> float:
    return 1 / float(tail) if tail > 0 else math.inf
