"""Ripples that have a phase of their own in each plane."""

import math

import numpy as np
from scipy import ndimage

from noiseest.arrays import Array
from noiseest.estimation.stack.runs import Run
from noiseest.field.ripples import Ripple, find_ripples, periodogram, window_of
from noiseest.single.interference import LEAST_SHARE, MOST_SHARE, fitted_wave

# The phase may drift over about this many pixels.
SQUARE = 64
# Whatever is more than this many times as strong as the measured ripple is the scene's.
STRONGEST = 1.5
# So many pairs of successive frames are searched.
PAIRS = 6


def changing_ripples(run: Run, level: float) -> tuple[Ripple, ...]:
    """Return the one pure and even wave that the frames' differences hold, if any, in noise of this level.

    The other frames cancel such a wave as if it were the scene, so that the profile lacks it.
    """
    differences = []
    for step in range(max(run.count - PAIRS, 0) // 2, run.count - 1)[:PAIRS]:
        first, second = (run.load(step + later)[0] for later in (0, 1))
        if first.pixels.shape != second.pixels.shape or first.usable is not None or second.usable is not None:
            return ()
        change = window_of(second.pixels).astype(float) - window_of(first.pixels)
        differences.append((change / level / math.sqrt(2)).clip(-1e6, 1e6))
    powers = [periodogram(one) for one in differences]
    found = find_ripples(np.mean(powers, axis=0), 1, LEAST_SHARE)
    if len(found) != 1 or found[0].share >= MOST_SHARE:
        return ()
    return found if any(fitted_wave(one, found[0]) is not None for one in differences) else ()


def fitted_ripple(pixels: Array, ripple: Ripple, level: float, rows: Array, columns: Array) -> Array:
    """Return the wave in pixels that lie in these rows and columns of a plane whose noise has this level.

    This is complex demodulation: multiply by the conjugate wave, and smooth.
    """
    wave = np.exp(2j * np.pi * ripple.down * rows)[:, None] * np.exp(2j * np.pi * ripple.across * columns)
    # The coarse scene goes first, and what is left of its edges is cut back, since they ring at every frequency.
    period = 2 * round(0.5 / math.hypot(ripple.down, ripple.across)) + 1
    detail = (pixels - ndimage.uniform_filter(pixels, period)).clip(-4 * level, 4 * level)
    lost = math.prod(
        np.sinc(frequency * period) / np.sinc(frequency) for frequency in (ripple.down, ripple.across)
    )
    local = detail * wave.conj() / (1 - lost)
    for _ in range(2):
        local = ndimage.uniform_filter(local, SQUARE)
    most = STRONGEST * level * math.sqrt(ripple.share / 2)
    return 2 * (local * wave).real * (most / np.maximum(np.abs(local), most))
