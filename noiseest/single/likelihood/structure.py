"""Edges and specks in a block, found whatever the law of the noise."""

from functools import lru_cache

import numpy as np

from noiseest.arrays import Array
from noiseest.survey.basis import basis
from noiseest.survey.blocks import Blocks, row_means

# An edge raises the power in the lowest third of the frequencies over that in the rest. White noise exceeds this
# ratio in about one 8x8 block in 300.
EDGE_RATIO = 2.8
# And this correlation between neighbours in about one in 100. A speck in the scene covers several pixels.
SPECK_CORRELATION = 0.17


@lru_cache(maxsize=1)
def structure_ratio(blocks: Blocks) -> Array:
    """Return how far each block is from white noise, in multiples of what noise reaches."""
    spread = np.maximum(blocks.spread, max(blocks.sensor.step / blocks.unit, 1e-6))
    residuals, size = (blocks.residuals / spread[:, None]).clip(-1e15, 1e15), blocks.size
    bounded = np.copysign(np.log(1 + 1.5 * np.abs(residuals)), residuals)
    power = np.square(bounded @ basis(size).patterns[3:].T)
    low, high = np.hsplit(power, [power.shape[1] // 3 - 2])
    edge = row_means(low) / (row_means(high) + 1e-9)
    centred = residuals - residuals.mean(axis=1, keepdims=True)
    same_row = np.arange(1, size * size) % size > 0
    down = np.vecdot(centred[:, size:], centred[:, :-size])
    across = np.vecdot(centred[:, 1:] * same_row, centred[:, :-1])
    speck = (down + across) / (2 * np.vecdot(centred, centred) + 1e-9)
    return np.maximum(speck / SPECK_CORRELATION, edge / EDGE_RATIO)
