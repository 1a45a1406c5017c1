"""Testing what the filter removed against the noise, and giving back what is too strong to be noise.

A small thing spreads over many patterns of a block, and so goes although it stands far above the noise. It then
shows in the residual, the data less the result. Matched filters look for it there: single pixels, spots of four
sizes and short lines in four directions. Where one finds something, the residual returns, smoothed at most half as
much as by that filter. So the thing regains its own shape and flux, whatever they are.

The spots are the scales of the "a trous" wavelet transform. The test follows the multiresolution support of
Murtagh, Starck and Bijaoui, Astronomy and Astrophysics Supplement 112 (1995). All arrays are (planes, rows, columns).
"""

from collections.abc import Iterable
from functools import cache

import numpy as np

from noiseest.arrays import Array
from noiseest.denoising.covariance import SPECTRUM_SIDE

# A spot, a line and a single pixel are no noise beyond so many standard errors. Lines are tried four times.
SIGNIFICANT_SPOT, SIGNIFICANT_LINE, SIGNIFICANT_PIXEL = 4.3, 4.5, 5.0
# What once stood this far out is no chance among all the places tested, and returns whole.
CERTAIN_DETECTION = 6.0
# The spots are about Gaussians with standard deviations of 0.7, 1.6, 3.2 and 6.5 pixels.
SPOT_SCALES = 4
# Surviving detail is rescaled over a spot of the third size. The factor is 1, give or take this much beforehand.
DETAIL_SCALES, DETAIL_SPREAD = 3, 0.14
# Detail with this many times the power at which rescaling sets in was hardly shrunk, and is left alone.
STRONG_DETAIL_POWER = 8.0
# Whatever its significance, the residual's mean returns over a Gaussian of so many pixels, from cells of this side.
MEAN_WIDTH, MEAN_CELL = 12.0, 8


def significant_part(
    residual: Array, scores: Array, spectra: Array, level: Array, colours: bool, certain: dict[int, Array]
) -> Array:
    """Return what is too strong to be noise, of a residual without lone outliers.

    Small filters test the `scores`, which are Gaussian even where the noise is not. `level` is the noise's standard
    deviation, and `spectra` its spectrum in each plane. What one of the `colours` shows returns in all.
    `certain` hands each filter's certain detections on to the next call.
    """
    errors, precision, width = standard_errors(spectra), 1 / level, residual.shape[-1]

    def detected(response: Array, template: int) -> Array:
        """Tell where the response to one of the spots or lines is significant."""
        excess = np.abs(response)
        excess *= precision
        excess *= 1 / errors[template]
        excess = excess.max(axis=0, keepdims=True) if colours else excess
        earlier = certain.get(template, False)
        certain[template] = earlier | (excess > CERTAIN_DETECTION)
        return (excess > (SIGNIFICANT_SPOT if template < SPOT_SCALES else SIGNIFICANT_LINE)) | earlier

    spot = blurred(scores, 0)
    support = grown(detected(spot, 0), (1, width))
    for index, shift in enumerate(directions(width)):
        if (lines := detected(along_line(spot, shift), SPOT_SCALES + index)).any():
            support |= grown(lines, (shift, 2 * shift, width if shift == 1 else 1))
    given = support * residual
    finer = blurred(residual - given, 0)
    for scale in range(1, SPOT_SCALES):
        coarser = blurred(finer, scale)
        if (spots := detected(coarser, scale)).any():
            reaches = (1, *(2**inner for inner in range(scale)))
            support = grown(spots, (reach * unit for reach in reaches for unit in (1, width)))
            part = finer * blurred(support.astype(np.float32), scale - 1)
            given += part
            coarser -= blurred(part, scale)
        finer = coarser
    return given


def lone_pixels(scores: Array, spectra: Array, level: Array) -> Array:
    """Tell which single pixels are too far out to be noise."""
    return np.abs(scores) > SIGNIFICANT_PIXEL * np.sqrt(spectra.mean(axis=(1, 2), keepdims=True)) * level


def faded_detail(residual: Array, clean: Array, measured: Array, spectra: Array, level: Array) -> Array:
    """Return the part of the residual that has the shape of the detail that survived.

    This is a local ridge regression. It restores the height of what was shrunk, and takes out again what a plane
    has only from its neighbours.
    """
    detail = (clean - smoothed(clean, DETAIL_SCALES)) * measured
    white = standard_errors(np.ones((1, SPECTRUM_SIDE, SPECTRUM_SIDE)))
    variance = np.square(standard_errors(spectra)[0] / white[0] * level)
    ridge = variance * (white[DETAIL_SCALES - 1] / DETAIL_SPREAD) ** 2
    products, squares = (smoothed(detail * one, DETAIL_SCALES) for one in (residual, detail))
    return detail * products / (ridge + squares * (1 + squares / (STRONG_DETAIL_POWER * ridge)))


def local_mean(residual: Array, weights: Array) -> Array:
    """Return the weighted mean of the residual around each pixel. Giving that back keeps the mean of any area."""
    count, height, width = residual.shape

    def bells(length: int) -> Array:
        distances = np.arange(length)[:, None] - (np.arange(0, length, MEAN_CELL) + (MEAN_CELL - 1) / 2)
        return np.exp(-np.square(distances / MEAN_WIDTH).clip(0, 60) / 2).astype(np.float32)

    def around(values: Array) -> Array:
        strips = values.reshape(count, -1, MEAN_CELL, width).sum(axis=2)
        cells = strips.reshape(count, height // MEAN_CELL, -1, MEAN_CELL) @ np.ones(MEAN_CELL, np.float32)
        return bells(height) @ cells @ bells(width).T

    return around(residual * weights) / (around(weights) + 1e-20)


def standard_errors(spectra: Array) -> Array:
    """Return the noise's standard deviation after each filter, as (spots and lines, planes, 1, 1)."""
    variances = np.tensordot(filter_powers(), spectra, ((1, 2), (1, 2))) / SPECTRUM_SIDE**2
    return np.sqrt(variances, dtype=np.float32)[..., None, None]


@cache
def filter_powers() -> Array:
    """Return the squared frequency response of each spot and each line."""
    impulse = np.zeros((SPECTRUM_SIDE, SPECTRUM_SIDE))
    impulse[SPECTRUM_SIDE // 2, SPECTRUM_SIDE // 2] = 1
    spots = [smoothed(impulse, scale + 1) for scale in range(SPOT_SCALES)]
    lines = [along_line(spots[0], shift) for shift in directions(SPECTRUM_SIDE)]
    return np.abs(np.fft.fft2(spots + lines)) ** 2


# The filters below go by distances in memory, which is fastest. A row's end then meets the next row's start, but
# both lie in a tile's margin.


def directions(width: int) -> tuple[int, ...]:
    """Return the distances to the next pixel along a row, a diagonal, a column and the other diagonal."""
    return 1, width + 1, width, width - 1


def with_neighbours(values: Array, shift: int) -> Array:
    """Return twice each value, plus the two that lie `shift` places away."""
    flat = values.ravel()
    total = flat + flat
    total[shift:] += flat[:-shift]
    total[:-shift] += flat[shift:]
    return total.reshape(values.shape)


def blurred(values: Array, scale: int) -> Array:
    """Take one step of the "a trous" transform: the kernel (1, 2, 1) / 4, with its taps 2^scale apart."""
    result = with_neighbours(with_neighbours(values, 2**scale), 2**scale * values.shape[-1])
    result *= 1 / 16
    return result


def smoothed(values: Array, scales: int) -> Array:
    for scale in range(scales):
        values = blurred(values, scale)
    return values


def along_line(values: Array, shift: int) -> Array:
    return with_neighbours(with_neighbours(values, 2 * shift), shift)


def grown(mask: Array, shifts: Iterable[int]) -> Array:
    for shift in shifts:
        mask = with_neighbours(mask, shift)  # for booleans, a sum is an "or"
    return mask
