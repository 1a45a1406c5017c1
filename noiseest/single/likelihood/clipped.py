"""Even noise that is cut off at a limit. To the network such a pile of pixels looks like the zeros of sparse counts."""

import math
from dataclasses import replace

import numpy as np

from noiseest.network.prediction import Prediction
from noiseest.single.fit import Fit
from noiseest.single.likelihood.measure import measure

# The fit describes the image if it explains this share of it. The rest may be the scene's edges.
LEAST_EXPLAINED = 0.3
# The noise is not even if its loudest parts have this many times the fitted variance.
UNEVEN_VARIANCE_RATIO = 1.15
# Surfaces that are fitted to clipped blocks bias the log scale by about this much, times the share of clipped pixels.
SURFACE_BIAS = 0.03


def as_clipped_noise(prediction: Prediction, nu: float | None) -> Fit | None:
    """Return the fit of one level for the whole image, unless the unclipped pixels speak against it."""
    fit, blocks = measure(prediction, nu, tails=None, even=True), prediction.survey.clear_blocks()
    scale = float(fit.field.level.scale[0]) / blocks.unit
    if fit.misfit or fit.explained < LEAST_EXPLAINED or scale < 2 * blocks.sensor.step / blocks.unit:
        return None
    # Counts are louder where they are brighter.
    predicted = prediction.level.at(blocks.mean, *prediction.survey.places(blocks))
    loudest = np.argsort(predicted)[-len(blocks) // 10 - 1 :]
    fine_power = np.median(blocks.bands(blocks.power[loudest])[1])
    is_even = fine_power < UNEVEN_VARIANCE_RATIO * (scale * (fit.field.tail.std_ratio or math.inf)) ** 2
    uncertainty = fit.field.uncertainty.plus(SURFACE_BIAS * prediction.survey.clipped_share)
    return replace(fit, field=replace(fit.field, uncertainty=uncertainty)) if is_even else None
