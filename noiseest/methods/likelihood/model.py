"""Fitting the law under a level that is constant, a polynomial in intensity, or free."""

import math
from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.field.curve import Bins, CurveFit, intensity_groups, pooled_bins, simplest_fit
from noiseest.field.field import Z95
from noiseest.field.level import Level, root_mean_square, varies
from noiseest.methods.likelihood.scores import intensity
from noiseest.methods.likelihood.solver import Law, Solution, first_law, solve
from noiseest.methods.likelihood.tail import is_gaussian, scale_error
from noiseest.methods.likelihood.weights import group_means
from noiseest.methods.moments import Moments, read_moments
from noiseest.methods.smoothing import fit_level
from noiseest.methods.variation import find_variation
from noiseest.settings import Settings
from noiseest.survey.blocks import ORDINARY, Blocks
from noiseest.survey.survey import Sample, Survey

# The first pass only has to show the curve's shape, so it stops within this many standard errors.
FIRST_PRECISION = 1.5
# A block with a larger share of clipped pixels has no location worth the name.
MOST_CLIPPED = 0.7
# Neighbourhoods with less than this share of the level's variance would capture the fit, and are left out.
QUIET, QUIET_IN_FIELD = 0.25, 0.65
# Below this many times the variance of rounding, which is one step, rounding shapes the law.
COARSE = 12
# The cautious fit only has to show whether position matters, and this many cells do.
CAUTIOUS_CELLS = 150
# A free level is about 10 % off here and there, and that mix of scales passes for this much tail weight.
MIXED_TAIL = 0.04
# Noise alone keeps the low band below this many times the high one, in all but a few neighbourhoods.
GRAIN_TILT = 1.2
# The pixels that escape a limit reach about half the noise's scale beyond it, never a tenth.
LEAST_REACH = 0.1


@dataclass(frozen=True)
class Model:
    sample: Sample
    final: Solution
    free: Solution | None  # the fit with a free tail, unless nu is fixed
    level: Level
    error: float  # the standard error of the log of its root mean square
    curve: CurveFit
    alternatives: tuple[float, ...] = ()
    grainy: bool = False  # whether the louder places may owe that to the scene


def fit_white(survey: Survey, moments: Moments, settings: Settings) -> Model:
    model = fit_simplest(survey, moments, settings)
    readings = moments.readings
    variance = np.square(model.level.at(readings.intensity, readings.y, readings.x) / model.level.scale.max())
    # A level that is louder only where the spectrum is not quite white may be the scene's grain.
    loud = variance > 2 * np.quantile(variance, 0.1)
    tilt = moments.tilt[loud]
    return replace(model, grainy=loud.mean() > 0.1 and np.quantile(tilt, 0.15) > GRAIN_TILT)


def fit_simplest(survey: Survey, moments: Moments, settings: Settings) -> Model:
    variation = find_variation(moments)
    if variation.free:
        return fit_free(survey, moments, settings)
    calm = moments if survey.calm is survey.overview else read_moments(survey, survey.calm)
    expected = np.square(variation.parabola.by_intensity(calm.readings.intensity) / calm.blocks.unit)
    blocks = readable(calm.blocks, calm.total > QUIET**calm.dispersion * expected)
    if settings.curve or variation.sloped:
        strict = not (settings.curve or variation.proven)  # whoever asks for a curve expects one
        model = settle(survey.calm, first_pass(blocks, settings), settings, strict)
        if variation.proven and not model.curve.variance.degree():
            return fit_free(survey, moments, settings)
    else:
        model = fit_constant(survey.calm, blocks, moments, settings)
    return replace(model, alternatives=(variation.allowance,))


def readable(blocks: Blocks, loud: Array) -> Blocks:
    unclipped = blocks.clipped <= MOST_CLIPPED
    if not unclipped.any() or only_scene_escapes(blocks, unclipped):
        raise NoEstimateError(
            "The image shows no noise: every part of it is constant, striped or mostly clipped. If its commonest "
            "value is real, as a photon count of 0 is, pass --noise photon."
        )
    return blocks.subset(unclipped & loud if (unclipped & loud).any() else unclipped)


def only_scene_escapes(blocks: Blocks, unclipped: Array) -> bool:
    """Tell whether the blocks that are not clipped are far too rough to be noise, as ink on blown paper is."""
    if unclipped.mean() > 0.5:
        return False
    escaped = blocks.kinds[~unclipped] == ORDINARY
    reach = (
        np.abs(blocks.values[~unclipped]).sum(axis=1)[escaped.any(axis=1)]
        / escaped.sum(axis=1)[escaped.any(axis=1)]
    )
    return bool(
        len(reach)
        and np.quantile(reach, 0.25)
        < LEAST_REACH * np.sqrt(np.quantile(blocks.power[unclipped].mean(axis=1), 0.05))
    )


def fit_law(
    blocks: Blocks,
    law: Law,
    settings: Settings,
    groups: Array | None,
    surface: Array | None,
    least_tail: float = 0.0,
) -> tuple[Solution, Solution | None]:
    """Return the final fit, without a tail if none is needed, and the fit with a free tail."""
    fit = solve(blocks, law, settings.nu is None, groups, surface)
    if settings.nu is not None:
        return fit, None
    if fit.law.tail > least_tail and not is_gaussian(fit):
        return fit, fit
    gaussian = Law(fit.law.scale * (1 + min(fit.law.tail, 0.2)), 0.0)
    return solve(blocks, gaussian, False, groups, fit.scores.surface), fit


def fit_constant(sample: Sample, blocks: Blocks, moments: Moments, settings: Settings) -> Model:
    start = first_law(blocks, np.zeros(len(blocks), int), settings.nu)
    final, free = fit_law(blocks, start, settings, None, None)
    sigma = float(final.law.scale[0])
    bins = pooled_bins(moments.readings, moments.blocks.unit)
    curve = simplest_fit(
        bins.scaled(sigma / np.average(bins.scale, weights=bins.uncertainty**-2)), True, most=0
    )
    return Model(sample, final, free, Level.constant(sigma), float(scale_error(final)[0]), curve)


def fit_free(survey: Survey, moments: Moments, settings: Settings) -> Model:
    """Take the level's shape from the second moments, and its size and the tail from the likelihood."""
    readings, unit = moments.readings, moments.blocks.unit
    cautious, place = moments.cautious(), (readings.intensity, readings.y, readings.x)
    start = np.maximum(cautious.around - cautious.slack, moments.local / 3)
    shape, error = least, _ = fit_level(cautious, start, most_cells=CAUTIOUS_CELLS)
    measured = cautious.score(least.at(*place) ** 2)[1]
    if varies(least.by_position(readings.y, readings.x), measured):
        # The flattest level that texture allows then only marks the interval's low end.
        shape, error = fit_level(readings, moments.local)
    scale = shape.at(*place)
    lowest = root_mean_square(least.at(*place)) / root_mean_square(scale)
    # Texture was subtracted by a rough law, so that it may as well have been half or half again as much.
    weight = readings.score(scale**2)[1] * scale**2
    texture = abs(np.average((moments.high - readings.variance) / scale**2, weights=weight)) / 3
    rounding = (moments.blocks.sensor.step / unit) ** 2 / 12
    # The likelihood has one table for all blocks, which cannot serve both coarse and fine rounding.
    alike = (scale**2 > COARSE * rounding) | (np.mean(scale**2) < 4 * COARSE * rounding)
    blocks = readable(moments.blocks, alike & (moments.total > QUIET_IN_FIELD**moments.dispersion * scale**2))

    def without_rounding(scales: Array) -> Array:
        return np.sqrt(np.maximum(scales**2 - rounding, scales**2 / 10))

    start = unit * without_rounding(scale[blocks.used[moments.blocks.used]])
    law = first_law(blocks, np.zeros(len(blocks), int), settings.nu, start)
    final, free = fit_law(blocks, law, settings, None, None, MIXED_TAIL)
    factor = float(np.median(final.law.scale / start))
    overall = root_mean_square(without_rounding(scale)) / root_mean_square(scale)
    bins = pooled_bins(replace(readings, variance=scale**2), unit * factor * overall)
    # The two fits lie about four standard errors apart.
    error = math.hypot(error, texture, math.log(lowest) / 4, float(scale_error(final)[0]))
    level = shape.scaled(unit * factor * overall)
    return Model(
        survey.overview,
        final,
        free,
        level,
        error,
        simplest_fit(bins, False),
        (lowest * math.exp(-Z95 * error),),
    )


def first_pass(blocks: Blocks, settings: Settings) -> Solution:
    """Fit a scale to each bin of intensity, so that a mix of scales is not taken for tails."""
    groups = intensity_groups(intensity(blocks, blocks.surface), blocks.size**2)
    law = first_law(blocks, groups, settings.nu)
    return solve(blocks, law, settings.nu is None, groups, precision=FIRST_PRECISION)


def settle(sample: Sample, first: Solution, settings: Settings, strict: bool) -> Model:
    """Go on from a first pass with the simplest curve that fits it."""
    blocks, curve = first.blocks, simplest_fit(bins_of(first), strict)
    groups = first.groups if curve.variance.degree() else None
    levels = intensity(blocks, first.scores.surface)
    law = Law(curve.level(levels).by_intensity(levels), first.law.tail)
    final, free = fit_law(blocks, law, settings, groups, first.scores.surface)
    if groups is None:
        level = Level.constant(float(final.law.scale[0]))
        return Model(sample, final, free, level, float(scale_error(final)[0]), curve)
    curve = simplest_fit(bins_of(final), strict)
    return Model(sample, final, free, curve.level(levels), curve.error(levels), curve)


def bins_of(solution: Solution) -> Bins:
    weight, groups = solution.selection.weight, solution.groups
    unit = solution.law.scale.max()
    return Bins(
        intensity=group_means(intensity(solution.blocks, solution.scores.surface), groups, weight),
        scale=unit * np.sqrt(group_means(np.square(solution.law.scale / unit), groups, weight)),
        uncertainty=scale_error(solution),
        texture_bias=solution.texture_bias[:-1],
    )
