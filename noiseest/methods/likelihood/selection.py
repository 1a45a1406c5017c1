"""How much each block counts, and how much of its power is noise."""

from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.methods.spectrum import Spectrum


@dataclass(frozen=True)
class Selection:
    """One entry per block. Powers are relative to that of the current law's noise."""

    weight: Array  # from 0 to 1
    level: Array  # the block's estimate of the noise's power, with texture taken out
    variance: Array  # the sampling variance of `level`
    texture_bias: Array  # the texture that was predicted in `level`, and so how wrong it may be
    spectrum: Spectrum | None = None  # of correlated noise


def group_means(values: Array, groups: Array, weight: Array) -> Array:
    """Return the weighted mean of the blocks' values in each group."""
    return np.bincount(groups, weight * values) / np.bincount(groups, weight)


def compress(values: Array) -> Array:
    """Take the logarithm of large values, so that one edge does not condemn a whole neighbourhood."""
    return np.log1p(np.maximum(values, 0)) + np.minimum(values, 0)
