"""The pooled residuals, and whether the fitted law describes them."""

import numpy as np

from noiseest.arrays import Array
from noiseest.field.field import Residuals
from noiseest.methods.likelihood.solver import Solution
from noiseest.methods.likelihood.structure import structure_ratio
from noiseest.methods.likelihood.tables import EDGES, OUTLIER_CHANCE
from noiseest.studentt.special import survival
from noiseest.survey.blocks import ABOVE, BELOW, MISSING

# The flattest blocks are judged, up to this many pixels.
MOST_PIXELS = 40_000
# Classes of the normal scores: fine enough to see skew, a flat top and a shoulder.
CLASS_EDGES = np.array([-2.8, -2.2, -1.6, -1.0, -0.4, 0.4, 1.0, 1.6, 2.2, 2.8])
SCORES = np.linspace(-4.75, 4.75, 400)
# Chi-square per pixel that leftover texture and the fitted surfaces can explain.
TOLERATED_MISFIT = 0.012
# Chance exceeds this chi-square, with 8 degrees of freedom, once in 10,000 times.
CHANCE_MISFIT = 32.0
# A scene has fewer specks than this share in its flattest blocks.
TOLERATED_OUTLIERS = 0.001


def pool_residuals(solution: Solution, weight: Array) -> Residuals:
    blocks, scores = solution.blocks, solution.scores
    chosen = np.argsort(-weight)[: MOST_PIXELS // blocks.size**2]
    chosen = chosen[weight[chosen] >= weight.max() / 4]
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


def misfit(residuals: Residuals, tail: float) -> str | None:
    """Say how the residuals depart from the law, or return None if they do not."""
    order = np.argsort(residuals.values)  # interpolation is several times faster in order
    chance, values, half = survival(-EDGES, tail), residuals.values[order], residuals.step / 2
    above, under = values >= residuals.high[order], values <= residuals.low[order]
    start = np.where(under, 0, np.interp(values - half * ~above, EDGES, chance))
    end = np.where(above, 1, np.interp(values + half * ~under, EDGES, chance))
    outlier = np.minimum(end, 1 - start) < OUTLIER_CHANCE
    if outlier.sum() > 3 + TOLERATED_OUTLIERS * len(values):
        return (
            f"include {outlier.mean():.1%} of outliers (hot pixels, or salt and pepper), which were left out"
        )
    below = (start + (end - start).clip(0) * (np.arange(len(start)) * 0.6180339887 % 1))[~outlier]
    if len(below) < 2:
        return None
    normal = np.interp(np.sort(below), survival(-SCORES, 0), SCORES)
    normal = (normal - normal.mean()) / max(normal.std(), 1e-9)
    counts = np.bincount(np.searchsorted(CLASS_EDGES, normal), minlength=len(CLASS_EDGES) + 1)
    expected = len(normal) * np.diff(survival(-CLASS_EDGES, 0), prepend=0, append=1)
    chi_square = (np.square(counts - expected) / (expected + 3)).sum()
    if chi_square <= CHANCE_MISFIT + TOLERATED_MISFIT * len(normal):
        return None
    skew, kurtosis = np.mean(normal**3), np.mean(normal**4) - 3
    if abs(skew) > 0.15:
        return "are skewed"
    if tail < 0.02 and kurtosis < -0.15:
        return "have lighter tails than a Gaussian, as uniform noise has"
    return "have another shape, as with salt and pepper or a mix of two noises"
