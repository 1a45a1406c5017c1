"""Whether the noise has tails, and errors that allow for texture."""

import math
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.field.field import Z95, Tail
from noiseest.network.prediction import Prediction
from noiseest.single.likelihood.solver import Solution
from noiseest.single.tails import TailTest

# Tails lighter than this (nu above 60) differ from the Gaussian by less than a scene's faint specks add.
LEAST_FITTED_TAIL = 1 / 60
# A level that varies is never known exactly, and the mix of levels that remains has about this tail weight.
MIXED_TAIL = 1 / 25
# The tail weight must be this many standard errors above 0, beyond what texture explains.
TAIL_Z = 2.0


def scale_error(solution: Solution) -> Array:
    """Return the standard error of each group's log scale, from sampling and from texture."""
    return np.hypot(solution.error[:-1], solution.texture_bias[:-1])


def texture_tail(solution: Solution) -> float:
    """Return the tail weight that texture may have added: it is uneven, and a mix of scales has tails."""
    texture_bias = float(np.median(solution.texture_bias[:-1]))
    return float(solution.texture_bias[-1]) + min(12 * texture_bias**2, 1.5 * texture_bias, 0.5)


def is_gaussian(solution: Solution, prediction: Prediction, tails: TailTest | None) -> bool:
    """Tell whether chance, texture or a mix of levels may have given the fitted tail."""
    if tails and tails.rules_out(solution.law.tail):
        # Where the level follows the brightness, detail mixes levels within a block. The tail test sees through that.
        if prediction.traits.by_brightness > 0.5:
            return True
        # Texture all over an image can pass for any tail. But skewed noise needs the tail for its one long side.
        if prediction.tail < LEAST_FITTED_TAIL and not tails.is_skewed:
            return True
    least = MIXED_TAIL if solution.groups.any() else LEAST_FITTED_TAIL
    return solution.law.tail < max(least, TAIL_Z * solution.error[-1] + texture_tail(solution))


def tail_of(final: Solution, free: Solution) -> Tail:
    """Return the tail with its interval. `free` is the fit with a free tail, and `final` that or a Gaussian one."""
    tail, error = free.law.tail, float(free.error[-1])
    heaviest = tail + Z95 * math.hypot(error, float(free.texture_bias[-1]))
    if final is not free:
        return Tail(math.inf, (inverse(heaviest), math.inf), insignificant_weight=min(tail, 1))
    return Tail(
        inverse(tail), (inverse(heaviest), inverse(tail - Z95 * math.hypot(error, texture_tail(free))))
    )


def with_errors(tail: Tail, solution: Solution, error: float) -> tuple[Tail, float]:
    """Split the standard error of log sigma into that of the better known of sigma and std, and what nu adds.

    With the tail weight t, log std = log sigma - log(1 - 2 t) / 2.
    """
    if not 0 < solution.law.tail < 0.5 or not solution.error[-1]:
        return tail, error
    slope = 1 / (1 - 2 * solution.law.tail)
    tail_variance = solution.error[-1] ** 2 + texture_tail(solution) ** 2
    of_sigma = error**2
    of_std = max(of_sigma + 2 * slope * solution.covariance + slope**2 * tail_variance, of_sigma / 4)
    common = of_std if tail.nu > 4 else of_sigma
    sigma_error, std_error = (math.sqrt(max(variance - common, 0)) for variance in (of_sigma, of_std))
    return replace(tail, sigma_error=sigma_error, std_error=std_error), math.sqrt(common)


def inverse(tail: float) -> float:
    return 1 / float(tail) if tail > 0 else math.inf
