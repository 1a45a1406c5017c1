"""A Student-t law, fitted to rounded and clipped pixels.

The network's prediction gives the level's shape and a start. The likelihood gives its size, and the tail.
"""

import math
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.field.curve import intensity_groups
from noiseest.field.field import NoiseField, Residuals, Support, Tail, Uncertainty
from noiseest.field.level import Level
from noiseest.field.spectrum import as_measured
from noiseest.network.prediction import Prediction, capped_variance
from noiseest.single.fit import Fit
from noiseest.single.likelihood.evenness import unevenness
from noiseest.single.likelihood.level import corrected_level
from noiseest.single.likelihood.residuals import deviation, ends_too_soon, misfit, pool_residuals
from noiseest.single.likelihood.solver import BlockLaw, Solution, solve
from noiseest.single.likelihood.tail import is_gaussian, scale_error, tail_of, with_errors
from noiseest.single.tails import HEAVY_TAIL, TailTest
from noiseest.studentt.state import NU_MAX
from noiseest.survey.basis import QUADRATIC
from noiseest.survey.blocks import Blocks

# A block with a larger share of clipped pixels has no location worth the name.
MOST_CLIPPED = 0.7
# Blocks with less trust than this are passed over, as long as a third of all are left.
LEAST_TRUST = 0.02
# That holds up to this tail weight.
TRUSTED_TAIL = 0.15
# This share of the blocks of pure noise have a power within two standard errors below its mean.
SHARE_BELOW_MEAN = 0.49


def measure(prediction: Prediction, nu: float | None, tails: TailTest | None, even: bool = False) -> Fit:
    """Fit a Student-t law to the blocks, and test whether it describes them.

    `nu` is the user's, if it is fixed. If `even`, the level is taken to be the same everywhere.
    """
    survey = prediction.survey
    start = Level.constant(prediction.std) if even else prediction.level
    start = start.scaled(capped_variance(prediction.tail) ** -0.5)
    blocks, scales = readable_blocks(prediction, start)
    # Each class of blocks gets a scale of its own: classes of the predicted level, or else of brightness.
    groups = None
    if start.factor.size > 1:
        groups = intensity_groups(np.log(scales), blocks.size**2 // 2)
    elif len(start.scale) > 1:
        groups = intensity_groups(blocks.centre, blocks.size**2)
    law = BlockLaw(scales, prediction.tail if nu is None else 1 / nu if nu < NU_MAX else 0.0)
    first = solve(blocks, law, nu is None, groups)
    final = without_tail(first) if nu is None and is_gaussian(first, prediction, tails) else first
    if np.median(final.law.scale) <= blocks.least_scale:
        raise NoEstimateError("The image shows no noise: its flat parts are smooth to within their rounding.")

    explained = explained_share(final, prediction)
    level, error, curve = corrected_level(prediction, start, scales, final, explained)
    # Each class counts by its precision, and within it each block by its own weight.
    by_class = scale_error(final) ** -2 / np.bincount(final.groups, final.selection.weight)
    weight = final.selection.weight * by_class[final.groups]
    weight /= weight.max()
    residuals = pool_residuals(final, weight)
    tail, error = with_errors(tail_of(final, first) if nu is None else Tail(nu, (nu, nu)), final, error)
    may_hide_unevenness = level.factor.size == 1 and (even or final.law.tail > HEAVY_TAIL)
    # The fit takes the loud parts of an uneven level for texture, so it leans low and its interval reaches further up.
    scatter = unevenness(final, *survey.places(blocks)) if may_hide_unevenness else 0.0
    sampling = Uncertainty.of(error)
    field = NoiseField(
        method="likelihood",
        level=level,
        uncertainty=Uncertainty(sampling.plus(scatter).below, sampling.plus(2 * scatter).above),
        tail=tail,
        spectrum=as_measured(final.scores.power, final.selection.weight, blocks.size),
        curve=curve,
        support=Support(blocks.size, *survey.places(blocks), weight),
        residuals=residuals,
    )
    departure = misfit(residuals, final.law.tail)
    has_variance = 0 < final.law.tail < 0.5 or ends_too_soon(residuals, final.law.tail)
    if departure and has_variance and nu is None:
        field = with_measured_std(field, deviation(residuals, final.law.tail), departure.kind == "skewed")
    return Fit(field, departure, explained, uneven=scatter > 0)


def with_measured_std(field: NoiseField, ratio: float, skewed: bool) -> NoiseField:
    """Take the std from the residuals, where the law does not fit. `ratio` is theirs, over the fitted scale."""
    if not skewed:
        tail = replace(field.tail, measured_ratio=max(ratio, 1), std_error=0.0)
        return replace(field, tail=tail)
    # Skew is no tail, so that the scale is the std.
    own = field.residuals
    residuals = Residuals(own.values / ratio, own.low / ratio, own.high / ratio, own.step / ratio)
    return replace(field.scaled(ratio), tail=Tail(), residuals=residuals)


def readable_blocks(prediction: Prediction, level: Level) -> tuple[Blocks, Array]:
    """Return the blocks that are worth scoring, and the level's scale in each."""
    sample = prediction.survey.overview
    blocks = sample.blocks
    y, x = prediction.survey.places(blocks)
    scales = np.maximum(level.at(blocks.centre, y, x), 2 * blocks.least_scale)
    chosen = sample.clear & (blocks.clipped <= MOST_CLIPPED)
    if not chosen.any():
        raise NoEstimateError(
            "The image shows no noise: every part of it is constant, striped or mostly clipped. If its commonest "
            "value is real, as a photon count of 0 is, set the kind of noise to photon."
        )
    # Outliers lower the trust too, so that under heavy tails it would choose the blocks without them.
    if prediction.tail < TRUSTED_TAIL:
        trust = np.nan_to_num(prediction.at(prediction.trust, y, x), nan=1.0)
        chosen &= trust >= min(LEAST_TRUST, np.quantile(trust[chosen], 2 / 3))
    return blocks.subset(chosen), scales[chosen]


def without_tail(free: Solution) -> Solution:
    """Fit a Gaussian instead. It starts from the Student-t law's std, which is about sigma (1 + 1/nu)."""
    gaussian = BlockLaw(free.law.scale * (1 + min(free.law.tail, 0.2)), 0.0)
    return solve(free.blocks, gaussian, False, free.groups, free.scores.surface)


def explained_share(solution: Solution, prediction: Prediction) -> float:
    """Return the share of the measurable blocks that hold the fitted noise and nothing else.

    Any scene raises a block's power, so the blocks within two standard errors below the noise's mean are counted.
    """
    sample, error = prediction.survey.overview, math.sqrt(2) / solution.blocks.size
    excess = solution.scores.power[:, QUADRATIC:].mean(axis=1) - 1
    within = np.count_nonzero((-2 * error < excess) & (excess < 0))
    measurable = np.count_nonzero(sample.clear & (sample.blocks.clipped <= MOST_CLIPPED))
    return min(float(within / measurable) / SHARE_BELOW_MEAN, 1)
