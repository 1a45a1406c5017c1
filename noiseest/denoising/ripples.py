"""Fitting a measured ripple to a part of a plane, so that it can be subtracted."""

import math

import numpy as np

from noiseest.arrays import Array
from noiseest.field.ripples import Ripple
from noiseest.single.interference import demodulated

# Whatever is more than this many times as strong as the measured ripple is the scene's.
MOST_AMPLITUDE_RATIO = 1.5


def fitted_ripple(pixels: Array, ripple: Ripple, level: float, rows: Array, columns: Array) -> Array:
    """Return the wave in pixels that lie in these rows and columns of a plane whose noise has this level."""
    wave = np.exp(2j * np.pi * ripple.down * rows)[:, None] * np.exp(2j * np.pi * ripple.across * columns)
    local = demodulated(pixels, ripple, wave, limit=4 * level)
    most = MOST_AMPLITUDE_RATIO * level * math.sqrt(ripple.share / 2)
    return 2 * (local * wave).real * (most / np.maximum(np.abs(local), most))
