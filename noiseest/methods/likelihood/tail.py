"""Whether the noise has tails, and errors that allow for texture."""

import math

import numpy as np

from noiseest.arrays import Array
from noiseest.field.field import Z95, Tail
from noiseest.methods.likelihood.solver import Solution

# Texture that looks like noise is invisible to the prediction. This much is allowed for in the log scale.
UNSEEN_TEXTURE = 0.002
# Tails lighter than this (nu above 60) differ from the Gaussian by less than a scene's faint specks add.
LEAST_TAIL = 1 / 60
# The tail weight must be this many standard errors above 0, beyond what texture explains.
TAIL_EVIDENCE = 2.0


def scale_error(solution: Solution) -> Array:
    """Return the standard error of each group's log scale, from sampling and from texture."""
    return np.sqrt(solution.error[:-1] ** 2 + solution.texture_bias[:-1] ** 2 + UNSEEN_TEXTURE**2)


def texture_tail(solution: Solution) -> float:
    """Return the tail weight that texture may have added: it is uneven, and a mix of scales has tails."""
    texture_bias = float(np.median(solution.texture_bias[:-1]))
    return float(solution.texture_bias[-1]) + min(12 * texture_bias**2, 1.5 * texture_bias, 0.5)


def is_gaussian(solution: Solution) -> bool:
    return solution.law.tail < max(LEAST_TAIL, TAIL_EVIDENCE * solution.error[-1] + texture_tail(solution))


def tail_of(final: Solution, free: Solution | None, nu: float | None) -> Tail:
    """`free` is the fit with a free tail. Without one, `nu` was fixed."""
    if free is None:
        assert nu is not None
        return Tail(nu, (nu, nu))
    tail, error = free.law.tail, float(free.error[-1])
    heaviest = tail + Z95 * math.hypot(error, float(free.texture_bias[-1]))
    if final is not free:
        return Tail(math.inf, (inverse(heaviest), math.inf), min(tail, 1))
    return Tail(
        inverse(tail), (inverse(heaviest), inverse(tail - Z95 * math.hypot(error, texture_tail(free))))
    )


def std_excess(solution: Solution) -> float:
    """Return what the tail weight t adds to the variance of log std = log sigma - log(1 - 2 t) / 2."""
    if not 0 < solution.law.tail < 0.5 or not solution.error[-1]:
        return 0.0
    slope = 1 / (1 - 2 * solution.law.tail)
    return 2 * slope * solution.covariance + slope**2 * (
        solution.error[-1] ** 2 + texture_tail(solution) ** 2
    )


def inverse(tail: float) -> float:
    return 1 / float(tail) if tail > 0 else math.inf
