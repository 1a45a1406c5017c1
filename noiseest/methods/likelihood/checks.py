"""Checks of the prediction's level against what independent noise must look like."""

import math
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.field.curve import intensity_groups
from noiseest.network.prediction import Prediction
from noiseest.survey.basis import basis
from noiseest.survey.blocks import ABOVE, BELOW, ORDINARY, SIZE, Blocks

# Squared frequencies, in half cycles per block, that part the smooth scene, a low band and a high band.
LOW_EDGE, HIGH_EDGE = 4, 49
# Even grass has at least this much more power in the low band than in the high one, as a share of the latter.
WHITEST_TEXTURE = 0.45
# Pixels are cut off at this many times their robust spread, which tames any tail and costs a Gaussian 0.5 %.
TAMED = 3.0
# Blocks prove a higher level if their white part is this many times the variance that is proven so far.
PROOF = 1.15
# The level is lowered by at most this many times the network's own reach below the prediction.
MOST_REACH = 3.0
# Noise that escapes a limit reaches at least this many scales beyond it, on average.
LEAST_ESCAPE = 0.25


def without_grain(prediction: Prediction) -> Prediction:
    """Cut off a level that varies with position where texture could explain its excess.

    Grass under a plain sky looks much like stronger noise. But independent noise is white, and no scene quite is.
    """
    if prediction.level.factor.size == 1:
        return prediction
    blocks = prediction.survey.clear_blocks()
    scales = prediction.level.at(blocks.centre, *prediction.survey.places(blocks)) / blocks.unit
    classes = intensity_groups(np.log(scales), SIZE**2)
    levels = [float(np.median(scales[classes == index])) for index in range(classes.max() + 1)]
    low, high = band_powers(blocks)
    # A block is judged by its neighbours, so that the choice does not favour its own chance deviations.
    tilt, proven = blocks.beside(np.log(low / high)), 0
    whites = [
        white_part(*(values[classes == index] for values in (low, high, tilt)))
        for index in range(len(levels))
    ]
    for index, white in enumerate(whites):
        proven = index if white > PROOF * levels[proven] ** 2 else proven
    ceiling = (
        max(levels[proven] ** 2, max(whites) * (proven > 0)) * (blocks.unit / prediction.blocks.unit) ** 2
    )
    variance = (
        prediction.blocks.variance.clip(max=ceiling) if proven else np.full(len(prediction.trust), ceiling)
    )
    traits = prediction.traits if proven else replace(prediction.traits, by_brightness=0, by_position=0)
    lowered = replace(prediction, blocks=replace(prediction.blocks, variance=variance), traits=traits)
    plausible = math.log(prediction.std / lowered.std) < MOST_REACH * prediction.reach[0]
    resolved = levels[proven] * blocks.unit > blocks.sensor.step  # fainter noise is mostly rounding
    return lowered if plausible and resolved and proven < len(levels) - 1 else prediction


def white_part(low: Array, high: Array, tilt: Array) -> float:
    """Return the least variance of white noise that the third of some blocks with the least `tilt` can hold."""
    chosen = tilt <= np.quantile(tilt, 1 / 3)
    typical_low, typical_high = (float(np.median(band[chosen])) for band in (low, high))
    return typical_high - (typical_low - typical_high) / WHITEST_TEXTURE


def band_powers(blocks: Blocks) -> Array:
    square = basis(SIZE).radius ** 2
    bands = np.array([(square > LOW_EDGE) & (square <= HIGH_EDGE), square > HIGH_EDGE])
    limit = TAMED * np.maximum(blocks.spread, blocks.sensor.step / blocks.unit, dtype=np.float32)[:, None]
    return (
        bands / bands.sum(axis=1, keepdims=True) @ blocks.power_of(blocks.residuals.clip(-limit, limit)).T
        + 1e-30
    )


def is_nowhere_exceeded(std: float, prediction: Prediction) -> bool:
    """Tell whether even the tenth of the blocks that the prediction finds loudest has no more noise than this."""
    blocks = prediction.survey.clear_blocks()
    scales = prediction.level.at(blocks.mean, *prediction.survey.places(blocks))
    loudest = np.argsort(scales)[-len(blocks) // 10 - 1 :]
    return bool(np.median(band_powers(blocks)[1, loudest]) < PROOF * (std / blocks.unit) ** 2)


def escapes_the_limit(scale: float, blocks: Blocks) -> bool:
    """Tell whether the few unclipped pixels of these blocks reach as far as noise of this scale would."""
    escaped = np.abs(blocks.values[blocks.kinds == ORDINARY])
    return not escaped.size or bool(escaped.mean() > LEAST_ESCAPE * scale / blocks.unit)


def gap_at_the_limit(blocks: Blocks) -> float:
    """Return how far a block's nearest unclipped pixel typically lies from its clipped ones, in the image's units."""
    mixed = blocks.subset((blocks.clipped > 0) & (blocks.clipped < blocks.present))
    if not len(mixed):
        return 0.0
    limits = np.take_along_axis(mixed.values, np.isin(mixed.kinds, (ABOVE, BELOW)).argmax(1)[:, None], 1)
    distances = np.where(mixed.kinds == ORDINARY, np.abs(mixed.values - limits), np.inf)
    return blocks.unit * float(np.median(distances.min(axis=1)))
