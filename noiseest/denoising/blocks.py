"""The discrete cosine transform (DCT) of overlapping square blocks, and the way back."""

from functools import cache, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from noiseest.arrays import Array

# The beta of the Kaiser window, by which a block counts less at its edges.
KAISER_BETA = 3.0


@cache
def cosines(side: int) -> Array:
    """Return the orthonormal DCT, with a pattern in each row."""
    return fft.dct(np.eye(side, dtype=np.float32), axis=0, norm="ortho")


def pattern_variances(power: Array, side: int) -> Array:
    """Return the noise's variance in each pattern, from spectra on an FFT's grid whose means are the variances."""
    response = np.square(np.abs(fft.fft(cosines(side), power.shape[-1]))) / power.shape[-1]
    return (response @ power @ response.T).astype(np.float32)


def transformed(plane: Array, side: int, step: int) -> Array:
    """Return the DCT of all blocks, as (rows of blocks, vertical pattern, columns of blocks, horizontal pattern)."""
    pieces = np.ascontiguousarray(sliding_window_view(plane, side, axis=1)[:, ::step])
    along_rows = (pieces.reshape(-1, side) @ cosines(side).T).reshape(len(plane), -1)
    strips = sliding_window_view(along_rows, side, axis=0)[::step].swapaxes(1, 2)
    return (cosines(side) @ strips).reshape(len(strips), side, -1, side)


@cache
def taper(side: int) -> Array:
    return np.kaiser(side, KAISER_BETA).astype(np.float32)[:, None]


def summed_blocks(coefficients: Array, step: int) -> Array:
    """Return the sum of the tapered blocks that have these coefficients, laid out as by `transformed`."""
    rows, side, columns, _ = coefficients.shape
    patterns = taper(side) * cosines(side).T
    strips = overlapped(patterns @ coefficients.reshape(rows, side, -1), step)
    pieces = (strips.reshape(-1, side) @ patterns.T).reshape(len(strips), columns, -1)
    return overlapped(pieces.transpose(1, 2, 0), step).T


def summed_weights(weights: Array, side: int, step: int) -> Array:
    """Return the sum of the blocks' tapers, each times its weight of (rows of blocks, columns of blocks)."""
    down, across = (tapers(count, side, step) for count in weights.shape)
    return down @ weights @ across.T


@lru_cache
def tapers(count: int, side: int, step: int) -> Array:
    """Return the taper of each of so many blocks in a line, as (pixels, blocks)."""
    return overlapped(np.eye(count, dtype=np.float32)[:, None] * taper(side), step)


def overlapped(pieces: Array, step: int) -> Array:
    """Add up (pieces, side, ...), each of which starts a step after the one before."""
    count, side, *rest = pieces.shape
    total = np.zeros((count + side // step - 1, step, *rest), pieces.dtype)
    for index in range(side // step):
        total[index : index + count] += pieces[:, index * step : (index + 1) * step]
    return total.reshape(-1, *rest)
