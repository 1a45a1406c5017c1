"""Shrinking the DCT of overlapping blocks, in two passes.

The first pass drops the coefficients that noise explains. Its result is the pilot, whose coefficients p give the
second pass its Wiener factors p^2 / (p^2 + v), where v is the noise's variance in that pattern. Each pixel is the
mean over all blocks that cover it, of several sizes, and a block counts the more the less noise it lets through.

References
----------
Yu and Sapiro, "DCT image denoising: a simple and effective image denoising algorithm", IPOL 1 (2011).
Dabov, Foi, Katkovnik and Egiazarian, IEEE Trans. Image Processing 16 (2007), for the second pass and the weights.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from noiseest.arrays import Array

# The sides of the blocks. Small ones follow edges, and large ones remove coarse blotches.
SIDES = (8, 16, 32)
# Each pixel lies in this many blocks of a size along each axis.
OVERLAP = 4
# The first pass keeps a coefficient beyond this many standard deviations of the noise.
THRESHOLD = 2.7
# The beta of the Kaiser window, by which a block counts less at its edges.
TAPER = 2.0
# The blocks that start within so many rows are transformed at a time, which suits a processor's cache.
STRIP = 128

Variances = Mapping[int, Array]  # for each side, the noise's variance in each pattern, as (side, side)


@cache
def cosines(side: int) -> Array:
    """Return the orthonormal DCT, with a pattern in each row."""
    return fft.dct(np.eye(side, dtype=np.float32), axis=0, norm="ortho")


@cache
def taper(side: int) -> Array:
    return np.kaiser(side, TAPER).astype(np.float32)[:, None]


def pattern_variances(power: Array) -> Variances:
    """Return the variances for noise whose spectrum, on the square grid of an FFT, has its variance as its mean."""
    responses = {side: np.square(np.abs(fft.fft(cosines(side), len(power)))) / len(power) for side in SIDES}
    return {
        side: (own @ power @ own.T + 1e-6 * power.mean()).astype(np.float32)
        for side, own in responses.items()
    }


def transformed(plane: Array, side: int) -> Array:
    """Return the DCT of all blocks, as (rows of blocks, vertical pattern, columns of blocks, horizontal pattern)."""
    step = side // OVERLAP
    pieces = np.ascontiguousarray(sliding_window_view(plane, side, axis=1)[:, ::step])
    along_rows = (pieces.reshape(-1, side) @ cosines(side).T).reshape(len(plane), -1)
    strips = sliding_window_view(along_rows, side, axis=0)[::step].swapaxes(1, 2)
    return (cosines(side) @ strips).reshape(len(strips), side, -1, side)


def overlapped(pieces: Array) -> Array:
    """Add up (pieces, side, ...), each of which starts a step after the one before."""
    count, side, *rest = pieces.shape
    total = np.zeros((count + OVERLAP - 1, side // OVERLAP, *rest), pieces.dtype)
    for index, part in enumerate(np.split(pieces, OVERLAP, axis=1)):
        total[index : index + count] += part
    return total.reshape(-1, *rest)


def spread(coefficients: Array, patterns: Array) -> Array:
    """Return the sum of all blocks, each built from these (pixels, patterns) along both axes."""
    rows, count, columns, _ = coefficients.shape
    strips = overlapped(patterns @ coefficients.reshape(rows, count, -1))
    pieces = (strips.reshape(-1, count) @ patterns.T).reshape(len(strips), columns, -1)
    return overlapped(pieces.transpose(1, 2, 0)).T


def filtered(
    plane: Array, pilot: Array | None, by_pattern: Array, local: Array | None
) -> tuple[Array, Array]:
    """Return the weighted sum of all shrunk blocks of one size, and the sum of their weights."""
    side = len(by_pattern)
    coefficients = transformed(plane, side)
    variance = np.tile(by_pattern[:, None], (1, coefficients.shape[2], 1))
    if local is not None:
        centres = np.s_[side // 2 : -side // 2 + 1 : side // OVERLAP]
        variance = variance * local[centres, centres][:, None, :, None]
    if pilot is None:
        kept = (np.square(coefficients) > THRESHOLD**2 * variance).astype(np.float32)
    else:
        kept = np.square(transformed(pilot, side))
        kept /= kept + variance
    kept[:, 0, :, 0] = 1  # the block's mean
    noise_left = np.einsum("yvxh,yvxh->yxh", kept * variance, kept).sum(axis=-1) / side**2
    weight = 1 / noise_left[:, None, :, None]
    coefficients *= kept
    coefficients *= np.repeat(weight, side, axis=-1)
    return spread(coefficients, taper(side) * cosines(side).T), spread(weight, taper(side))


def one_pass(plane: Array, pilot: Array | None, variances: Variances, local: Array | None) -> Array:
    sums = np.zeros((2, *plane.shape), np.float32)
    for side, by_pattern in variances.items():
        for top in range(0, len(plane) - side + 1, STRIP):
            rows = np.s_[top : top + STRIP + side - side // OVERLAP]
            guide, factor = (None if one is None else one[rows] for one in (pilot, local))
            sums[:, rows] += filtered(plane[rows], guide, by_pattern, factor)
    return sums[0] / sums[1]


def shrunk(plane: Array, variances: Variances, local: Array | None = None) -> Array:
    """Denoise a plane whose sides are multiples of the largest block's. `local` is a factor on the variances."""
    pilot = one_pass(plane, None, variances, local)
    return one_pass(plane, pilot, variances, local)
