"""Whether the pixels bear out one level for the whole image. Heavy tails and clipping hide that from the network."""

import math

import numpy as np

from noiseest.arrays import Array
from noiseest.single.likelihood.level import SHAPE_ERROR
from noiseest.single.likelihood.residuals import CRITICAL_CHI_SQUARE
from noiseest.single.likelihood.scores import intensity
from noiseest.single.likelihood.solver import Solution, scoring_step


def unevenness(solution: Solution, y: Array, x: Array) -> float:
    """Return how far the log scale scatters with place or brightness. `y` and `x` place the blocks, from 0 to 1."""
    ranks = intensity(solution.blocks, solution.scores.surface).argsort().argsort()
    by_place, by_brightness = 3 * (3 * y).astype(int) + (3 * x).astype(int), 9 * ranks // len(ranks)
    return max(scatter_between(ninths, solution) for ninths in (by_place, by_brightness))


def scatter_between(ninths: Array, solution: Solution) -> float:
    """Return the standard deviation of the log scales that nine groups of blocks ask for, or 0 if it may be chance.

    This is Rao's score test: one step of the fit for each group, and the chi-square of those steps about their mean.
    """
    groups = np.unique(ninths, return_inverse=True)[1]
    steps, covariance, texture_bias = scoring_step(
        solution.blocks, solution.scores, solution.selection, groups, solution.law.tail, free_tail=False
    )
    precision = 1 / (np.diag(covariance) + texture_bias**2 + SHAPE_ERROR**2)[:-1]
    chi_square = precision @ np.square(steps[:-1] - np.average(steps[:-1], weights=precision))
    return math.sqrt(chi_square / precision.sum()) if chi_square > CRITICAL_CHI_SQUARE else 0.0
