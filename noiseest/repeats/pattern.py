"""The fixed pattern: the noise that all frames share."""

import math

import numpy as np

from noiseest.arrays import Array, central
from noiseest.field.field import FixedPattern
from noiseest.repeats.drift import smooth_part
from noiseest.repeats.residuals.planes import as_blocks
from noiseest.survey.basis import QUADRATIC, basis
from noiseest.survey.blocks import SIZE

# A fixed pattern is about as strong at low frequencies as at high ones. A scene is stronger by more than this.
MOST_TILT = 4.0
# Those frequencies, in half cycles per block.
LOW_FREQUENCY, HIGH_FREQUENCY = 3, 6
# Fewer whole blocks than this cannot tell the two apart.
LEAST_PATTERN_BLOCKS = 8
# The picture is the middle of the plane, pixel for pixel, since shrinking would average the pattern away.
PICTURE_SIDE = 384


def fixed_pattern(mean: Array, usable: Array, temporal: Array, unit: float) -> FixedPattern | None:
    """Return the spatial non-uniformity of EMVA 1288, or None if a scene hides it.

    Its square is the variance of the mean frame without its shading, less the `temporal` variance that is left
    in that frame. That is given for each block, and is NaN where the scene moved.
    """
    whole = as_blocks(usable).all(axis=1)
    chosen = whole & np.isfinite(temporal)
    if chosen.sum() < max(whole.sum() / 2, LEAST_PATTERN_BLOCKS):
        return None
    shading, lost = smooth_part(mean, usable)
    flat = mean - shading
    flat -= as_blocks(flat)[chosen].mean()
    power = np.square(as_blocks(flat)[chosen] @ basis(SIZE).patterns.T).mean(axis=0) / (1 - lost)
    chance = 3 * power[QUADRATIC:].mean() / math.sqrt(chosen.sum())
    fixed = power - temporal[chosen].mean()
    if shows_scene(fixed, chance):
        return None
    middle = central(mean.shape, PICTURE_SIDE)
    picture = unit * np.where(usable[middle], flat[middle], np.nan).astype(float)
    return FixedPattern(unit * math.sqrt(max(fixed.mean(), 0)), picture)


def shows_scene(power: Array, chance: float) -> bool:
    """Tell whether low frequencies dominate. Rows and columns have patterns of their own, and are passed over."""
    patterns = basis(SIZE)
    oblique = (patterns.vertical > 0) & (patterns.horizontal > 0)
    low, high = (
        power[oblique & band].mean()
        for band in (patterns.radius < LOW_FREQUENCY, patterns.radius > HIGH_FREQUENCY)
    )
    return bool(max(low, power.mean() / 2) > MOST_TILT * max(high, 0) + chance)
