"""The likelihood's noise field."""

import math

import numpy as np

from noiseest.errors import NoEstimateError
from noiseest.field.field import TEXTURED, NoiseField, Support
from noiseest.field.spectrum import as_measured
from noiseest.methods.likelihood.model import fit_white
from noiseest.methods.likelihood.residuals import banding, misfit, pool_residuals
from noiseest.methods.likelihood.tail import scale_error, std_excess, tail_of
from noiseest.methods.moments import Moments
from noiseest.settings import Settings
from noiseest.survey.survey import Survey


def measure(survey: Survey, moments: Moments, settings: Settings) -> NoiseField:
    model = fit_white(survey, moments, settings)
    final, blocks = model.final, model.final.blocks
    if np.median(final.law.scale) <= blocks.least_scale:
        raise NoEstimateError("The image shows no noise: its flat parts are smooth to within their rounding.")
    precision = scale_error(final) ** -2
    weight = (
        final.selection.weight * (precision / np.bincount(final.groups, final.selection.weight))[final.groups]
    )
    weight /= weight.max()
    residuals, spectrum = (
        pool_residuals(final, weight),
        as_measured(final.scores.power, final.selection.weight, blocks.size),
    )
    stripes = banding(final, spectrum)
    return NoiseField(
        method="likelihood",
        level=model.level,
        error=model.error,
        std_error=math.sqrt(max(model.error**2 + std_excess(final), model.error**2 / 4)),
        alternatives=(*model.alternatives, *((stripes, 1 / stripes) if stripes else ())),
        tail=tail_of(final, model.free, settings.nu),
        spectrum=spectrum,
        curve=model.curve,
        support=Support(blocks.size, *survey.places(model.sample, blocks), weight),
        residuals=residuals,
        textured=model.grainy or np.average(final.texture_bias[:-1], weights=precision) > TEXTURED,
        banding=bool(stripes),
        misfit=misfit(residuals, final.law.tail),
    )
