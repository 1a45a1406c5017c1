"""Rounding a denoised image to whole numbers.

Noise lets whole numbers hold a fraction in their mean. Once it is gone, an area of 100.4 would round to 100, and
a tenth of a photon to none.
"""

from collections.abc import Iterable

import numpy as np

from noiseest.arrays import Array
from noiseest.denoising.plane import NoisyPlane

# Multiples of these lie evenly between 0 and 1 along frames, rows and columns: the powers of x, for x^4 + x^3 = 1.
DITHER_STRIDES = 0.8191725134 ** np.arange(1, 4)
# The means over squares of this side stand in for the denoised image.
MEAN_SQUARE_SIDE = 16
# Counts are sparse if this share of the image has less light than so many steps between values, and a photon is
# no more than that either.
SPARSE_SHARE, FEW_STEPS = 0.05, 3.0


def dither(frame: int, part: tuple[slice, slice]) -> Array:
    """Return offsets within half a step, with which rounding keeps the mean of even a small area."""
    rows, columns = np.ogrid[part]
    phases = DITHER_STRIDES[0] * frame + DITHER_STRIDES[1] * rows + DITHER_STRIDES[2] * columns
    return 0.999 * (phases - np.rint(phases))


def are_sparse_counts(members: Iterable[NoisyPlane]) -> bool:
    """Tell counts so small that rounding would bring much of their noise back."""
    sparse = cells = 0.0
    for member in members:
        pixels, profile = member.plane.pixels, member.profile
        rows, columns = (max(length // MEAN_SQUARE_SIDE, 1) for length in pixels.shape)
        part = np.s_[: rows * MEAN_SQUARE_SIDE, : columns * MEAN_SQUARE_SIDE]
        measured = np.ones(pixels.shape, bool) if member.measured is None else member.measured
        sums, counts = (
            one[part].reshape(rows, -1, columns, one[part].shape[1] // columns).sum(axis=(1, 3), dtype=float)
            for one in (pixels * measured, measured)
        )
        if profile.gain:
            light = profile.zero + FEW_STEPS if profile.gain < FEW_STEPS else -np.inf
        else:  # then the only sign of counts is that most pixels are 0
            light = 1 / 2 if member.ends[0] == 0 else -np.inf
        sparse += counts[sums < light * np.maximum(counts, 1)].sum()
        cells += counts.sum()
    return sparse > SPARSE_SHARE * cells
