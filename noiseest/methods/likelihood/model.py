"""Choosing the model: is the noise white, does it vary with intensity, and has it tails?"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.methods.likelihood import weights as white
from noiseest.methods.likelihood.blocks import Blocks
from noiseest.methods.likelihood.correlated.signs import has_plateau, rolls_off
from noiseest.methods.likelihood.correlated.uneven import is_uneven
from noiseest.methods.likelihood.correlated.weights import select as select_correlated
from noiseest.methods.likelihood.curve import CurveFit, bins_of, intensity_groups, simplest_fit
from noiseest.methods.likelihood.scores import intensity
from noiseest.methods.likelihood.solver import Law, Selector, Solution, first_law, solve
from noiseest.methods.likelihood.tail import is_gaussian, scale_error
from noiseest.methods.spectrum import Spectrum, as_measured
from noiseest.settings import Settings

# The first pass only has to show the curve's shape, so it stops within this many standard errors.
SURVEY_PRECISION = 1.5
# If white noise leaves more texture than this even in the calmest bin, the noise may be correlated.
SUSPECT = 0.04
# Or if neighbours are more opposed than this, as after sharpening.
OPPOSED = -0.04
# Fewer blocks than this cannot show a spectrum.
LEAST_BLOCKS = 4
# The sides of the blocks for correlated noise.
SIZES = (16, 32, 64)
# Larger blocks are used if more of the noise's variance than this has to be extrapolated.
MOST_HIDDEN = 0.5
# The error in log sigma per unit of that share.
HIDDEN_ERROR = 0.15
# With fewer blocks than this share on their bins' floors, the lowest floor may be a crushed shadow.
CROWDED_FLOOR = 0.25


@dataclass(frozen=True)
class Model:
    final: Solution
    free: Solution | None  # the fit with a free tail, unless nu is fixed
    curve: CurveFit
    sigma: float
    uncertainty: float  # the standard error of log sigma
    alternatives: tuple[float, ...] = ()  # what other readings of the image give for sigma


def survey(blocks: Blocks, select: Selector, settings: Settings) -> Solution:
    """Fit a scale to each bin of intensity, so that a mix of scales is not taken for tails."""
    groups = intensity_groups(intensity(blocks, blocks.surface), blocks.size**2)
    return solve(
        blocks,
        select,
        first_law(blocks, groups, settings.nu),
        settings.nu is None,
        groups,
        precision=SURVEY_PRECISION,
    )


def settle(first: Solution, select: Selector, settings: Settings, uneven: bool = False) -> Model:
    """Go on from a survey with the simplest curve that fits it, and drop the tail if it is not needed."""
    strict = not (settings.curve or uneven)  # whoever asks for a curve expects one
    blocks, curve = first.blocks, simplest_fit(bins_of(first), strict, False)
    groups = first.groups if uneven or curve.variance.degree() else None

    def resume(last: Solution, scale: Array, tail: float, free_tail: bool) -> Solution:
        return solve(blocks, select, Law(scale, tail), free_tail, groups, last.scores.surface)

    scale = curve.scale(intensity(blocks, first.scores.surface)) / first.gain
    final = resume(first, scale, first.law.tail, settings.nu is None)
    free = final if settings.nu is None else None
    if free and is_gaussian(free):
        final = resume(free, free.law.scale * (1 + min(free.law.tail, 0.2)), 0.0, False)
    if groups is None:
        return Model(final, free, curve, final.gain * float(final.law.scale[0]), float(scale_error(final)[0]))
    curve = simplest_fit(bins_of(final), strict, uneven)
    return Model(final, free, curve, *curve.mean_scale(intensity(blocks, final.scores.surface)))


def spectrum_of(solution: Solution) -> Spectrum:
    selection = solution.selection
    return selection.spectrum or as_measured(solution.scores.power, selection.weight, solution.blocks.size)


def fit_model(cut: Callable[[int], Blocks], settings: Settings) -> Model:
    """Fit white noise, unless the noise is, or is said to be, correlated. `cut` gives the blocks of a size."""
    if settings.noise == "correlated":
        return fit_correlated(survey(cut(SIZES[0]), select_correlated, settings), cut, settings)
    model = settle(survey(cut(white.SIZE), white.select, settings), white.select, settings)
    suspect = (
        model.final.texture_bias[:-1].min() > SUSPECT or min(spectrum_of(model.final).correlation()) < OPPOSED
    )
    if settings.noise == "auto" and suspect:
        with suppress(NoEstimateError):  # too small an image for the larger blocks
            first = survey(cut(SIZES[0]), select_correlated, settings)
            signs = (
                not has_plateau(spectrum_of(model.final)),
                rolls_off(spectrum_of(first)),
            )
            if len(first.blocks) >= LEAST_BLOCKS and any(signs):
                shared = fit_correlated(first, cut, settings)
                return (
                    shared
                    if all(signs)
                    else replace(shared, alternatives=(*shared.alternatives, model.sigma))
                )
    return model


def fit_correlated(first: Solution, cut: Callable[[int], Blocks], settings: Settings) -> Model:
    with suppress(NoEstimateError):
        for size in SIZES[1:]:
            if spectrum_of(first).hidden_share < MOST_HIDDEN or len(first.blocks) < 16 * LEAST_BLOCKS:
                break
            first = survey(cut(size), select_correlated, settings)
    uneven = is_uneven(first.blocks, first.scores, first.groups)
    model = settle(first, partial(select_correlated, uneven=uneven), settings, uneven)
    uncertainty = math.hypot(model.uncertainty, HIDDEN_ERROR * spectrum_of(model.final).hidden_share)
    # Noise and texture can pass for each other here, so the interval reaches to what the other view gives.
    bins = bins_of(first)
    if uneven:
        return replace(model, uncertainty=uncertainty, alternatives=(float(bins.scale.min()),))
    calm = first.selection.weight.sum() > CROWDED_FLOOR * len(first.blocks)
    crowded = calm or model.final.selection.weight.sum() > CROWDED_FLOOR / 3 * len(first.blocks)
    return replace(
        model, uncertainty=uncertainty, alternatives=() if crowded else (float(np.median(bins.scale)),)
    )
