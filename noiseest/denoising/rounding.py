"""Telling whether a denoised image can be rounded to whole numbers."""

from collections.abc import Iterable

import numpy as np

from noiseest.denoising.member import Member

# The means over squares of this side stand in for the denoised image.
CELL = 16
# Rounding may change the total by this share.
TOLERATED = 0.01
# Counts are sparse if this share of the image has less light than so many steps between values, and a photon is
# no more than that either.
SPARSE_SHARE, FEW_STEPS = 0.05, 3.0


def needs_floats(members: Iterable[Member]) -> bool:
    """Noise lets whole numbers hold a fraction in their mean. Once it is gone, a tenth of a photon rounds to none."""
    error = total = sparse = cells = 0.0
    for member in members:
        pixels, gain = member.plane.pixels, member.profile.gain
        rows, columns = (max(length // CELL, 1) for length in pixels.shape)
        part = np.s_[: rows * CELL, : columns * CELL]
        measured = np.ones(pixels.shape, bool) if member.measured is None else member.measured
        sums, counts = (
            one[part].reshape(rows, -1, columns, one[part].shape[1] // columns).sum(axis=(1, 3), dtype=float)
            for one in (pixels * measured, measured)
        )
        means, counts = sums[counts > 0] / counts[counts > 0], counts[counts > 0]
        error, total = error + counts @ (np.rint(means) - means), total + counts @ np.abs(means)
        if gain and gain < FEW_STEPS:
            sparse += counts @ (means - member.profile.zero < FEW_STEPS)
        cells += counts.sum()
    return abs(error) > TOLERATED * total or sparse > SPARSE_SHARE * cells
