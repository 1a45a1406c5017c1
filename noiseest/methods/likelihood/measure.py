"""The likelihood's refinement: a Student-t law, fitted to rounded and clipped pixels under the prediction's level.

The prediction gives the level's shape and a start. The likelihood gives its size, and the tail.
"""

import math
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.field.curve import Bins, CurveFit, intensity_groups, simplest_fit
from noiseest.field.field import Z95, NoiseField, Support
from noiseest.field.level import Level
from noiseest.field.spectrum import as_measured
from noiseest.methods.likelihood.checks import (
    escapes_the_limit,
    gap_at_the_limit,
    is_nowhere_exceeded,
    without_grain,
)
from noiseest.methods.likelihood.residuals import misfit, pool_residuals
from noiseest.methods.likelihood.scores import intensity
from noiseest.methods.likelihood.solver import Law, Solution, solve
from noiseest.methods.likelihood.tail import is_gaussian, scale_error, std_excess, tail_of
from noiseest.methods.likelihood.weights import group_means
from noiseest.network.prediction import Prediction, tamed_variance
from noiseest.studentt.state import NU_MAX
from noiseest.survey.basis import QUADRATIC
from noiseest.survey.blocks import Blocks

# A block with a larger share of clipped pixels has no location worth the name.
MOST_CLIPPED = 0.7
# A block with less than this share of the level's variance is smoothed or drawn, and would capture the fit.
QUIET = 0.3
# Below this many times the variance of rounding, which is one step, rounding shapes the law.
COARSE = 12
# Blocks with less trust than this are passed over, as long as a third of all are left.
LEAST_TRUST = 0.02
# That holds up to this tail weight.
TRUSTED_TAIL = 0.15
# The prediction's level is off by about this share from one intensity or place to another, beyond its own error.
SHAPE_ERROR = 0.02
# That mix of scales passes for up to this much tail weight.
MIXED_TAIL = 0.04
# A straight line that passes through the classes is taken, if the network gives one this chance.
LINE_CHANCE = 0.2
# A model describes an image if it explains this share of it. The rest may be the scene's edges.
MOSTLY = 0.3
# This share of the blocks of pure noise have a power within two standard errors below its mean.
CHANCE_WITHIN = 0.49


def measure(prediction: Prediction, nu: float | None, even: bool = False) -> NoiseField:
    """`nu` is the user's, if it is fixed. If `even`, the level is taken to be the same everywhere."""
    survey, prediction = prediction.survey, prediction if even else without_grain(prediction)
    start = (Level.constant(prediction.std) if even else prediction.level).scaled(
        tamed_variance(prediction.tail) ** -0.5
    )
    blocks, scales = readable_blocks(prediction, start)
    by_brightness, by_position = len(start.scale) > 1, start.factor.size > 1
    # Each class of blocks gets a scale of its own: classes of brightness, or else of the prediction's level.
    classes = np.log(scales) if by_position else blocks.centre
    groups = (
        intensity_groups(classes, blocks.size**2 // (1 + by_position))
        if by_brightness or by_position
        else None
    )
    law = Law(scales, prediction.tail if nu is None else 1 / nu if nu < NU_MAX else 0.0)
    final, free = fit_law(blocks, law, nu is None, groups, MIXED_TAIL * by_position)
    if np.median(final.law.scale) <= blocks.least_scale:
        raise NoEstimateError("The image shows no noise: its flat parts are smooth to within their rounding.")

    level, error, curve = corrected_level(prediction, start, scales, final)
    precision = scale_error(final) ** -2
    weight = (
        final.selection.weight * (precision / np.bincount(final.groups, final.selection.weight))[final.groups]
    )
    weight /= weight.max()
    residuals = pool_residuals(final, weight)
    return NoiseField(
        method="likelihood",
        level=level,
        error=error,
        std_error=math.sqrt(max(error**2 + std_excess(final), error**2 / 4)),
        tail=tail_of(final, free, nu),
        spectrum=as_measured(final.scores.power, final.selection.weight, blocks.size),
        curve=curve,
        support=Support(blocks.size, *survey.places(blocks), weight),
        residuals=residuals,
        explained=0.0 if by_brightness or by_position else explained_share(final, prediction),
        misfit=misfit(residuals, final.law.tail),
    )


def as_clipped_noise(prediction: Prediction, nu: float | None) -> NoiseField | None:
    """Return the fit of an even noise that is cut off at a limit, if that describes the whole image.

    Such a pile of pixels looks to the network much like the zeros of sparse counts. The shape of the rest tells.
    """
    field = measure(prediction, nu, even=True)
    std = float(field.level.scale[0]) * (field.tail.std_ratio or math.inf)
    blocks = prediction.survey.clear_blocks()
    # Counts keep their step next to 0, even once a gain map has blurred the steps above.
    resolved = field.level.scale[0] > 2 * max(blocks.sensor.step, gap_at_the_limit(blocks))
    fits = resolved and field.misfit is None and field.explained > MOSTLY
    piled = blocks.subset(blocks.clipped > MOST_CLIPPED)
    return (
        field
        if fits
        and is_nowhere_exceeded(std, prediction)
        and escapes_the_limit(float(field.level.scale[0]), piled)
        else None
    )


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
            "value is real, as a photon count of 0 is, pass --noise photon."
        )
    variance, rounding = np.square(scales / blocks.unit), (blocks.sensor.step / blocks.unit) ** 2 / 12
    trust = np.nan_to_num(prediction.at(prediction.trust, y, x), nan=1.0)
    for wanted in (
        blocks.power.mean(axis=1) + rounding > QUIET * variance * (1 - blocks.clipped) ** 3,
        # The likelihood has one table for all blocks, which cannot serve both coarse and fine rounding.
        (variance > COARSE * rounding) | (variance.mean() < 4 * COARSE * rounding),
        # Outliers lower the trust too, so that under heavy tails it would choose the blocks without them.
        (trust >= min(LEAST_TRUST, np.quantile(trust, 2 / 3))) | (prediction.tail > TRUSTED_TAIL),
    ):
        chosen = chosen & wanted if (chosen & wanted).sum() > chosen.sum() / 20 else chosen
    return blocks.subset(chosen), scales[chosen]


def fit_law(
    blocks: Blocks, law: Law, free_tail: bool, groups: Array | None, least_tail: float
) -> tuple[Solution, Solution | None]:
    """Return the final fit, without a tail if none is needed, and the fit with a free tail."""
    fit = solve(blocks, law, free_tail, groups)
    if not free_tail:
        return fit, None
    if fit.law.tail > least_tail and not is_gaussian(fit):
        return fit, fit
    gaussian = Law(fit.law.scale * (1 + min(fit.law.tail, 0.2)), 0.0)
    return solve(blocks, gaussian, False, groups, fit.scores.surface), fit


def corrected_level(
    prediction: Prediction, start: Level, scales: Array, final: Solution
) -> tuple[Level, float, CurveFit]:
    """Return the level, the error of its log root mean square, and the curve. `scales` are where the fit started."""
    bins, cells, weight = bins_of(final), prediction.survey.cells, final.selection.weight
    logs = group_means(np.log(final.law.scale / scales), final.groups, weight)
    # Where texture makes a class uncertain, the prediction's shape holds, times the factor that all classes share.
    shape_error = math.hypot(SHAPE_ERROR, sum(prediction.reach) / (2 * Z95))
    precision = 1 / (bins.own_uncertainty() ** 2 + shape_error**2)
    common, own = np.average(logs, weights=precision), shape_error**2 * precision
    factors = np.exp(common + own * (logs - common))
    shares = np.bincount(final.groups) * np.square(bins.scale / bins.scale.max())
    left_open = float(np.average(shape_error * np.sqrt(1 - own), weights=shares))
    error = math.hypot(np.average(bins.uncertainty, weights=precision), left_open * (len(logs) > 1))
    # Where the fit explains nothing, a level that varies is only as sure as the prediction.
    unexplained = sum(prediction.reach) / (2 * Z95) * (1 - explained_share(final, prediction))
    if start.factor.size > 1:
        level = by_class_of_level(
            prediction, start, group_means(np.log(scales), final.groups, weight), factors
        )
        error = math.hypot(error, SHAPE_ERROR / 2, unexplained)
    elif len(logs) == 1:
        level = start.scaled(factors[0])
    elif prediction.traits.linear > LINE_CHANCE and (line := simplest_fit(bins, most=1)).gives_gain:
        intensities = cells.intensity[cells.weight > 0]
        return line.level(intensities), math.hypot(line.error(intensities), unexplained), line
    else:
        return start.times(Level(bins.intensity, factors)), math.hypot(error, unexplained), simplest_fit(bins)
    shown = prediction.blocks.bins().scaled(level.overall(cells) / prediction.std)
    shown = replace(shown, uncertainty=np.full(len(shown.scale), math.hypot(SHAPE_ERROR, error)))
    return level, error, simplest_fit(shown, most=2 * (len(start.scale) > 1))


def by_class_of_level(prediction: Prediction, start: Level, classes: Array, factors: Array) -> Level:
    """Multiply the prediction's level by a factor for each class of its logarithm."""
    blocks, lattice = prediction.blocks, prediction.lattice
    own = np.interp(np.log(start.at(blocks.intensity, lattice.y, lattice.x)), classes, factors)
    corrected = replace(prediction, blocks=replace(blocks, variance=blocks.variance * own**2))
    return corrected.level.scaled(tamed_variance(prediction.tail) ** -0.5)


def explained_share(solution: Solution, prediction: Prediction) -> float:
    """Return the share of the measurable blocks that hold the fitted noise and nothing else."""
    sample, size = prediction.survey.overview, solution.blocks.size
    # Half of the blocks of pure noise have less than its mean power. Any scene moves a block above that.
    beyond_shading = solution.scores.power[:, QUADRATIC:].mean(axis=1) - 1
    within = np.abs(beyond_shading + (reach := math.sqrt(2) / size)) < reach
    return min(
        float(
            np.count_nonzero(within)
            / np.count_nonzero(sample.clear & (sample.blocks.clipped <= MOST_CLIPPED))
        )
        / CHANCE_WITHIN,
        1,
    )


def bins_of(solution: Solution) -> Bins:
    weight, groups = solution.selection.weight, solution.groups
    unit = solution.law.scale.max()
    return Bins(
        intensity=group_means(intensity(solution.blocks, solution.scores.surface), groups, weight),
        scale=unit * np.sqrt(group_means(np.square(solution.law.scale / unit), groups, weight)),
        uncertainty=scale_error(solution),
        texture_bias=solution.texture_bias[:-1],
    )
