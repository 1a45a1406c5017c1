"""Noise that neighbours share faintly, which a fit of independent noise takes for texture.

A scene's texture comes and goes from place to place. If the blocks depart from white noise alike everywhere, that is
the noise's own spectrum.
"""

import math

import numpy as np

from noiseest.arrays import Array
from noiseest.field.field import NoiseField
from noiseest.network.lattice import BLOCK
from noiseest.network.prediction import Prediction
from noiseest.survey.basis import QUADRATIC, basis

# Fewer blocks than this cannot show that anything is even.
LEAST_GRAIN_BLOCKS = 40
# A departure is even if it changes from place to place by less than this share of itself.
MOST_GRAIN_VARIATION = 0.3
# The patterns' powers must depart from white by this much, as a root mean square, and by so many errors.
LEAST_DEPARTURE, DEPARTURE_Z = 0.08, 5.0


def even_grain(field: NoiseField, prediction: Prediction) -> tuple[Array, int] | None:
    """Return each pattern's power over the field's variance, and the number of pixels that show it.

    None means that the plainer blocks are white, or depart from that unevenly.
    """
    lattice, blocks = prediction.lattice, prediction.blocks
    if field.spectrum.correlated or not field.tail.std_ratio:
        return None
    # The network's own verdict on a block would choose those whose coarse noise happens to be low.
    grid = np.pad(prediction.on_grid(prediction.texture), 1, constant_values=np.nan)
    beside = np.fmax.reduce([grid[:-2, 1:-1], grid[2:, 1:-1], grid[1:-1, :-2], grid[1:-1, 2:]])[lattice.used]
    whole = (lattice.present == 1) & np.isfinite(beside) & (lattice.clipped.sum(axis=0) == 0)
    if whole.sum() < LEAST_GRAIN_BLOCKS:
        return None
    plain = whole & (beside <= np.quantile(beside[whole], 0.7))
    std = field.level.at(blocks.intensity, lattice.y, lattice.x) * field.tail.std_ratio / blocks.unit
    power = np.square(prediction.coefficients[basis(BLOCK).order[QUADRATIC:]] / std.astype(np.float32))
    mean = even_power(power, plain, prediction)
    return None if mean is None else (with_shading(mean), int(plain.sum()) * BLOCK**2)


def even_power(power: Array, plain: Array, prediction: Prediction) -> Array | None:
    """Return the plain blocks' mean of (patterns, blocks), if it departs from white, and alike in all of them."""
    halves = [power[:, plain][:, start::2].mean(axis=1, dtype=float) for start in (0, 1)]
    first, second = (half - half.mean() for half in halves)
    # The halves' chance departures are independent, and drop out of their product.
    square, chance = (
        float(np.mean(first * second)),
        np.mean(np.square(first - second)) / 2 / math.sqrt(len(first)),
    )
    if square < max(LEAST_DEPARTURE**2, DEPARTURE_Z * chance):
        return None
    # How strongly each block shows the departure, about 1. Neighbours agree on that only as far as it varies.
    strength = (first + second) / 2 @ power
    strength = prediction.on_grid(np.where(plain, strength / strength[plain].mean() - 1, np.nan))
    products = np.r_[(strength[1:] * strength[:-1]).ravel(), (strength[:, 1:] * strength[:, :-1]).ravel()]
    products = products[np.isfinite(products)]
    if (
        len(products) < LEAST_GRAIN_BLOCKS / 2
        or products.mean() + 2 * products.std() / math.sqrt(len(products)) > MOST_GRAIN_VARIATION**2
    ):
        return None
    return (halves[0] + halves[1]) / 2


def with_shading(power: Array) -> Array:
    """Put the lowest patterns, which hold the scene's shading, before the others. They are like the next ones."""
    radius = basis(BLOCK).radius[QUADRATIC:]
    return np.r_[np.full(QUADRATIC, power[radius < 3.1].mean()), power]
