"""Scaling down the pixels that are far noisier than the rest of their tile, as on a bright spot.

If a few pixels hold a tile's noise, both halves of its patterns share it, and the weights would cancel it. The pixels'
scales come from the residuals, as in iteratively reweighted least squares.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from noiseest.arrays import Array
from noiseest.methods.stack.cancel import cancel
from noiseest.network.tiles import RADIUS, Tiles, as_coefficients, as_pixels

# Chance seldom gives a few pixels this many times the median variance of their tile.
LOUD = 2.0
# The scales are changed up to this many times, unless they would change by less than this on average.
ROUNDS, SETTLED = 3, 0.05
# If the squares of the scales have a higher mean than this, a few pixels hold most of what the weights leave.
SPOTTY = 6.0


@dataclass(frozen=True, eq=False)
class Reweighted:
    tiles: Tiles  # divided by the scales
    scales: Array  # (rows, columns, 1, BLOCK, BLOCK)
    least: Array  # (tiles, planes): the power that plain least squares leave in these tiles

    @property
    def is_spotty(self) -> bool:
        return float(np.square(self.scales).mean()) > SPOTTY

    def restored(self, coefficients: Array) -> Array:
        """Undo the scaling."""
        return (RADIUS > 0) * as_coefficients(self.scales * as_pixels(coefficients))


def reweighted(tiles: Tiles, levels: Array) -> Reweighted:
    even, scales = tiles, np.ones(tiles.live[:, :, None].shape)
    for done in range(ROUNDS + 1):
        left = cancel(even, levels, power=1, tilt=0).coefficients
        variance = scales**2 * np.square(as_pixels(left)).mean(axis=2, keepdims=True)
        variance = ndimage.uniform_filter(variance, 3, axes=(3, 4))
        usual = LOUD * np.median(variance, axis=(3, 4), keepdims=True) + 1e-30
        better = np.sqrt(np.maximum(variance / usual, 1))
        if done == ROUNDS or np.sum(variance * np.abs(scales / better - 1)) <= SETTLED * variance.sum():
            break
        scales = better
        even = replace(tiles, coefficients=as_coefficients(as_pixels(tiles.coefficients) / scales))
    return Reweighted(even, scales, even.power(left, RADIUS > 0))
