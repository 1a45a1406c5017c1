"""Whether the noise is correlated after all, and its fit if it is."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from noiseest.errors import NoEstimateError
from noiseest.methods.likelihood.correlated.signs import has_plateau, rolls_off
from noiseest.methods.likelihood.correlated.traits import greyness
from noiseest.methods.likelihood.correlated.uneven import is_uneven
from noiseest.methods.likelihood.correlated.weights import select
from noiseest.methods.likelihood.model import Model, bins_of, first_pass, readable, settle, spectrum_of
from noiseest.methods.likelihood.solver import Solution
from noiseest.settings import Settings
from noiseest.survey.blanks import find_blanks
from noiseest.survey.blocks import Blocks, cut_grid
from noiseest.survey.survey import Survey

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


def reconsider(white: Model, survey: Survey, settings: Settings) -> Model:
    sample = survey.calm

    def cut(size: int) -> Blocks:
        blocks = cut_grid(sample.pixels, sample.usable, survey.sensor, size)
        clear = find_blanks(blocks)[1]
        blocks = readable(blocks, clear)
        if survey.colours is None:
            return blocks
        return replace(blocks, greyness=greyness(blocks, sample.patchwork.gather(survey.colours)))

    if settings.noise == "correlated":
        return fit_correlated(survey, first_pass(cut(SIZES[0]), select, settings), cut, settings)
    suspect = (
        white.final.texture_bias[:-1].min() > SUSPECT or min(spectrum_of(white.final).correlation()) < OPPOSED
    )
    if settings.noise == "auto" and suspect:
        with suppress(NoEstimateError):  # too small an image for the larger blocks
            first = first_pass(cut(SIZES[0]), select, settings)
            signs = not has_plateau(spectrum_of(white.final)), rolls_off(spectrum_of(first))
            if len(first.blocks) >= LEAST_BLOCKS and any(signs):
                shared = fit_correlated(survey, first, cut, settings)
                ratio = float(np.median(white.final.law.scale) / np.median(shared.level.scale))
                if survey.mosaic and not (all(signs) and ratio > 1 / 3):
                    return white
                return shared if all(signs) else replace(shared, alternatives=(*shared.alternatives, ratio))
    return white


def fit_correlated(
    survey: Survey, first: Solution, cut: Callable[[int], Blocks], settings: Settings
) -> Model:
    with suppress(NoEstimateError):
        for size in SIZES[1:]:
            if spectrum_of(first).hidden_share < MOST_HIDDEN or len(first.blocks) < 16 * LEAST_BLOCKS:
                break
            first = first_pass(cut(size), select, settings)
    uneven = is_uneven(first.blocks, first.scores, first.groups)
    model = settle(
        survey.calm, first, partial(select, uneven=uneven), settings, not (settings.curve or uneven), uneven
    )
    error = math.hypot(model.error, HIDDEN_ERROR * spectrum_of(model.final).hidden_share)
    # Noise and texture can pass for each other here, so the interval reaches to what the other view gives.
    scales = bins_of(first).scale / np.sqrt(np.mean(model.level.by_intensity(first.blocks.centre) ** 2))
    if uneven:
        return replace(model, error=error, alternatives=(float(scales.min()),))
    calm = first.selection.weight.sum() > CROWDED_FLOOR * len(first.blocks)
    crowded = calm or model.final.selection.weight.sum() > CROWDED_FLOOR / 3 * len(first.blocks)
    return replace(model, error=error, alternatives=() if crowded else (float(np.median(scales)),))
