"""The pooled residuals, and whether the fitted law describes them."""

import numpy as np

from noiseest.arrays import Array
from noiseest.detection.regions import spread_sample
from noiseest.field.field import SHOWN_RESIDUALS, Residuals
from noiseest.single.fit import Misfit
from noiseest.single.likelihood.solver import Solution
from noiseest.single.likelihood.structure import structure_ratio
from noiseest.single.likelihood.tables import EDGES, OUTLIER_CHANCE
from noiseest.studentt.special import survival
from noiseest.survey.blocks import ABOVE, BELOW, MISSING, SIZE

# Classes of the normal scores: fine enough to see skew, a flat top and a shoulder.
CLASS_EDGES = np.array([-2.8, -2.2, -1.6, -1.0, -0.4, 0.4, 1.0, 1.6, 2.2, 2.8])
SCORES = np.linspace(-4.75, 4.75, 400)
# Chi-square per pixel that leftover texture and the fitted surfaces can explain.
TOLERATED_MISFIT = 0.012
# Chance exceeds this chi-square, with 8 degrees of freedom, once in 10,000 times.
CRITICAL_CHI_SQUARE = 32.0
# A scene has fewer specks than this share in its flattest blocks.
TOLERATED_OUTLIERS = 0.001
# The tails end too soon if the law expects this many residuals beyond the largest. Chance does so once in 160,000.
MOST_MISSING_OUTLIERS = 12


def pool_residuals(solution: Solution, weight: Array) -> Residuals:
    """Return an even sample of the pixels of the well-weighted blocks, less the scene and over their scale."""
    blocks, scores = solution.blocks, solution.scores
    # Taking only the very plainest would choose blocks by their noise, and bend the law.
    chosen = np.flatnonzero(weight >= weight.max() / 3)
    chosen = chosen[spread_sample(len(chosen), SHOWN_RESIDUALS / blocks.size**2)]
    # The likelihood leaves out the far side of a sharp edge, so such a block can have weight. It is scene.
    plain = structure_ratio(blocks)[chosen] < 1.5
    chosen = chosen[plain] if plain.mean() > 0.5 else chosen
    step = blocks.sensor.step / float(np.median(solution.law.scale))
    kind = blocks.kinds[chosen]
    values = scores.residuals[chosen].astype(float)
    low, high = (
        np.broadcast_to(limit[chosen, None] + inward, kind.shape)
        for limit, inward in zip(scores.limits, (step / 2, -step / 2), strict=True)
    )
    values = np.select([kind == ABOVE, kind == BELOW], [high, low], values)
    present = kind != MISSING
    return Residuals(values[present], low[present], high[present], step)


def deviation(residuals: Residuals, tail: float) -> float:
    """Return the residuals' standard deviation before rounding, without the outliers that the fit left out."""
    credible = np.interp(np.abs(residuals.values), EDGES, survival(EDGES, tail)) > OUTLIER_CHANCE
    # Each block's own mean has taken one of its degrees of freedom.
    variance = residuals.values[credible].var() * SIZE**2 / (SIZE**2 - 1)
    return float(np.sqrt(max(variance - residuals.step**2 / 12, variance / 2)))


def ends_too_soon(residuals: Residuals, tail: float) -> bool:
    """Tell whether the law expects many residuals beyond the largest one.

    Laplace's law, or a mix of two Gaussians, can match a Student-t law in all but its furthest draws.
    """
    largest = np.abs(residuals.values).max(keepdims=True)
    open_sides = np.count_nonzero(residuals.high > largest) + np.count_nonzero(residuals.low < -largest)
    return bool(open_sides * survival(largest + residuals.step, tail)[0] > MOST_MISSING_OUTLIERS)


def misfit(residuals: Residuals, tail: float) -> Misfit | None:
    """Return how the residuals depart from the law, or None if they do not.

    Each is mapped to the Gaussian value of the same rank under the law, and a rounded or clipped one to a place within
    its interval (Dunn and Smyth, 1996). Pearson's chi-square then compares those with a Gaussian.
    """
    order = np.argsort(residuals.values)  # interpolation is several times faster in order
    chance, values, half = survival(-EDGES, tail), residuals.values[order], residuals.step / 2
    above, under = values >= residuals.high[order], values <= residuals.low[order]
    start = np.where(under, 0, np.interp(values - half * ~above, EDGES, chance))
    end = np.where(above, 1, np.interp(values + half * ~under, EDGES, chance))
    outlier = np.minimum(end, 1 - start) < OUTLIER_CHANCE
    if outlier.sum() > 3 + TOLERATED_OUTLIERS * len(values):
        return Misfit("outliers", float(outlier.mean()))
    # Multiples of the golden ratio spread the places evenly.
    below = (start + (end - start).clip(0) * (np.arange(len(start)) * 0.6180339887 % 1))[~outlier]
    if len(below) < 2:
        return None
    normal = np.interp(np.sort(below), survival(-SCORES, 0), SCORES)
    normal = (normal - normal.mean()) / max(normal.std(), 1e-9)
    counts = np.bincount(np.searchsorted(CLASS_EDGES, normal), minlength=len(CLASS_EDGES) + 1)
    expected = len(normal) * np.diff(survival(-CLASS_EDGES, 0), prepend=0, append=1)
    chi_square = (np.square(counts - expected) / (expected + 3)).sum()
    if chi_square <= CRITICAL_CHI_SQUARE + TOLERATED_MISFIT * len(normal):
        return Misfit("short_tails") if ends_too_soon(residuals, tail) else None
    skew, kurtosis = np.mean(normal**3), np.mean(normal**4) - 3
    if abs(skew) > 0.15:
        return Misfit("skewed")
    if tail < 0.02 and kurtosis < -0.15:
        return Misfit("light_tails")
    return Misfit("other_shape")
