"""How far the scene has moved as a whole between two frames."""

import math

import numpy as np
from scipy import fft

from noiseest.arrays import Array, central
from noiseest.repeats.residuals.planes import robust_scale, thinned

# A shift counts if it adds this share to the variance of the difference.
LEAST_IMPROVEMENT = 0.01
# Frames are matched on a central window of at most this side.
MATCHED_SIDE = 384
# And around this frequency in cycles per pixel, between shading and the fixed pattern, which both stay in place.
MATCHED_FREQUENCY = 0.14
# A true peak of the match is at least this correlation, which a few spots that meet by chance do not reach.
LEAST_MATCH = 0.35


def improves(before: Array, after: Array) -> bool:
    """Tell whether a correction lessens a difference by more than chance would, outliers aside."""
    old, new = thinned(before).astype(float), thinned(after).astype(float)
    limit = 10 * robust_scale(old)
    was, now = (np.square(values.clip(-limit, limit)).sum() for values in (old, new))
    return bool(now < (1 - LEAST_IMPROVEMENT - 3 / math.sqrt(max(old.size, 1))) * was)


def cross_correlation(first: Array, second: Array) -> Array:
    """Return the correlation of the frames at each shift, with no shift first.

    It is the inverse FFT of their cross spectrum, under Hann's window and a band-pass filter.
    """
    window: Array = np.outer(*(np.hanning(length).astype(np.float32) for length in first.shape))
    spectra = [fft.rfft2((frame - frame.mean()) * window) for frame in (first, second)]
    squared = np.square(fft.fftfreq(len(window)))[:, None] + np.square(fft.rfftfreq(window.shape[1]))
    band = squared * np.exp(-squared / MATCHED_FREQUENCY**2)
    # Each column but the first stands for two of the whole spectrum.
    copies = np.minimum(np.arange(band.shape[1]) + 1, 2)
    energies = [float(np.sum(np.square(np.abs(part), dtype=float) * band * copies)) for part in spectra]
    match = fft.irfft2(spectra[1] * spectra[0].conj() * band, window.shape)
    return match * window.size / (math.sqrt(math.prod(energies)) or 1)


def whole_shift(first: Array, second: Array) -> tuple[int, int]:
    """Return by how many whole pixels the second frame is displaced, if that clearly matches better than none."""
    part = central(first.shape, MATCHED_SIDE)
    first, second = first[part], second[part]
    match = cross_correlation(first, second)
    peak = np.unravel_index(match.argmax(), match.shape)
    if match[peak] <= max(LEAST_MATCH, match[0, 0]):
        return 0, 0
    down, right = (
        int((index + length // 2) % length - length // 2)
        for index, length in zip(peak, match.shape, strict=True)
    )
    # Outliers, or one bright thing that moved, can make a peak too. A true shift matches most of the pixels better.
    before, after = first - second, first - np.roll(second, (-down, -right), (0, 1))
    return (down, right) if improves(before - np.median(before), after - np.median(after)) else (0, 0)


def moved_back(frame: Array, usable: Array, shift: tuple[int, int]) -> tuple[Array, Array]:
    """Undo a shift of whole pixels. The strip that comes in from outside the frame is not usable."""
    inside = np.zeros_like(usable)
    rows, columns = (
        slice(max(-step, 0), length - max(step, 0)) for step, length in zip(shift, usable.shape, strict=True)
    )
    inside[rows, columns] = True
    back = -shift[0], -shift[1]
    return np.roll(frame, back, (0, 1)), inside & np.roll(usable, back, (0, 1))
