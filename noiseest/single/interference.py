"""Finding a ripple in a single image, and taking it out before the image is read."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.field.ripples import Ripple, find_ripples, periodogram, window_of
from noiseest.network.lattice import BLOCK
from noiseest.network.prediction import Prediction

# A ripple is looked for if some pattern has this many times the power of those three steps around it.
SUSPECT_PEAK_RATIO = 2.5
# A ripple counts from this share of the noise's variance. With more than the second, it is the scene.
LEAST_SHARE, MOST_SHARE = 0.01, 4.0
# It is fitted over about this many pixels each way. It is even if nearly all places have this share of its amplitude.
DEMODULATION_SIDE, LEAST_AMPLITUDE_SHARE = 64, 0.8


def without_ripple(prediction: Prediction) -> tuple[Array, Ripple] | None:
    """Return the plane without its ripple, and the ripple with its variance over the predicted one. Or None.

    Interference is one pure and even wave. Lattices, gratings and lines of text are several.
    """
    pixels, usable = prediction.survey.pixels, prediction.survey.usable
    if not is_suspect(prediction):
        return None
    origin = float(np.median(prediction.blocks.intensity))

    def in_levels(part: Callable[[Array], Array]) -> Array:
        values = part(pixels) if usable is None else np.where(part(usable), part(pixels), origin)
        return (values - np.float64(origin)) / prediction.std

    found = find_ripples(periodogram(in_levels(window_of).clip(-1e6, 1e6)), 1, LEAST_SHARE)
    if len(found) != 1 or found[0].share >= MOST_SHARE:
        return None
    values = in_levels(np.asarray)
    wave = fitted_wave(values.clip(-1e6, 1e6), found[0])
    if wave is None:
        return None
    return origin + prediction.std * (values - wave), replace(found[0], share=float(wave.var()))


def is_suspect(prediction: Prediction) -> bool:
    """Tell cheaply whether one pattern of the plain blocks stands out, as that of a ripple does."""
    power = (np.square(prediction.standardised) @ np.square(prediction.trust)).reshape(BLOCK, BLOCK)
    wide = np.pad(power, 3, constant_values=np.nan)
    # Stripes raise a whole line of patterns, so a peak must stand out along both axes.
    around = np.fmax.reduce([wide[:-6, 3:-3], wide[6:, 3:-3], wide[3:-3, :-6], wide[3:-3, 6:]])
    beyond_shading = np.hypot(*np.indices(power.shape)) > 1.5
    around[:3, :3] = np.fmax(wide[6:9, 3:6], wide[3:6, 6:9])
    return bool(np.any((power > SUSPECT_PEAK_RATIO * around) & beyond_shading))


def demodulated(values: Array, ripple: Ripple, wave: Array, limit: float = math.inf) -> Array:
    """Return half of the ripple's complex amplitude around each place. `wave` is its complex wave at these pixels.

    This is complex demodulation: multiply by the conjugate wave, and smooth.
    """
    from scipy import ndimage

    # The coarse scene goes first, and what is left of its edges is cut back, since they ring at every frequency.
    period = 2 * round(0.5 / math.hypot(ripple.down, ripple.across)) + 1
    detail = (values - ndimage.uniform_filter(values, period)).clip(-limit, limit)
    kept = 1 - math.prod(
        np.sinc(frequency * period) / np.sinc(frequency) for frequency in (ripple.down, ripple.across)
    )
    local = detail * wave.conj() / kept
    for _ in range(2):
        local = ndimage.uniform_filter(local, DEMODULATION_SIDE)
    return local


def fitted_wave(values: Array, ripple: Ripple) -> Array | None:
    """Return the wave with the phase that it has around each place, or None if its amplitude is not even."""
    wave = np.multiply(*ripple.wave(values.shape))
    local = demodulated(values, ripple, wave)
    amplitude = np.abs(local)
    typical = float(np.median(amplitude))
    if np.quantile(amplitude, 0.15) < LEAST_AMPLITUDE_SHARE * typical:
        return None
    return 2 * typical * (local / (amplitude + 1e-30) * wave).real
