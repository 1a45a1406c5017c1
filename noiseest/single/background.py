"""Noise that neighbours share faintly, which a fit of independent noise takes for texture.

A scene's texture comes and goes from place to place. If the blocks depart from white noise alike everywhere, that is
the noise's own spectrum.
"""

import math
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.field.field import NoiseField
from noiseest.field.finding import Finding
from noiseest.field.spectrum import Spectrum
from noiseest.network.lattice import BLOCK
from noiseest.network.prediction import Prediction
from noiseest.survey.basis import QUADRATIC, basis

# Fewer blocks than this cannot show that anything is even.
LEAST_BLOCKS = 40
# A departure is even if it changes from place to place by less than this share of itself.
EVEN = 0.3
# The patterns' powers must depart from white by this much, as a root mean square, and by so many errors.
LEAST_DEPARTURE, EVIDENCE = 0.08, 5.0
# An even excess of up to this many times the fitted variance counts as noise. Up to the second it may be either.
COUNTED, DOUBTFUL = 1.2, 2.0


def with_background(field: NoiseField, prediction: Prediction) -> NoiseField:
    """Give a field of independent noise the spectrum and the variance that its plainer blocks show evenly."""
    lattice, blocks = prediction.lattice, prediction.blocks
    if field.spectrum.correlated or not field.tail.std_ratio:
        return field
    # The network's own verdict on a block would choose those whose coarse noise happens to be low.
    grid = np.pad(prediction.on_grid(prediction.texture), 1, constant_values=np.nan)
    beside = np.fmax.reduce([grid[:-2, 1:-1], grid[2:, 1:-1], grid[1:-1, :-2], grid[1:-1, 2:]])[lattice.used]
    whole = (lattice.present == 1) & np.isfinite(beside) & (lattice.clipped.sum(axis=0) == 0)
    if whole.sum() < LEAST_BLOCKS:
        return field
    plain = whole & (beside <= np.quantile(beside[whole], 0.7))
    std = field.level.at(blocks.intensity, lattice.y, lattice.x) * field.tail.std_ratio / blocks.unit
    power = np.square(prediction.coefficients[basis(BLOCK).order[QUADRATIC:]] / std.astype(np.float32))
    mean = even_power(power, plain, prediction)
    if mean is None:
        return field
    spectrum = Spectrum(BLOCK, with_shading(mean))
    excess = float(spectrum.power.mean())
    if excess > DOUBTFUL:
        return field
    if excess > COUNTED:
        # A grain has more in the shading than is seen, so the interval reaches a little beyond the root of the excess.
        uncertainty = field.uncertainty.widened(1, excess**0.6)
        return replace(field, uncertainty=uncertainty).with_findings(Finding("grain"))
    spectrum = replace(field.spectrum, size=BLOCK, power=spectrum.power / excess, by_chance=False)
    spectrum = replace(spectrum, correlated=spectrum.is_correlated(int(plain.sum()) * BLOCK**2))
    uncertainty = field.uncertainty.including(excess**-0.5 * math.exp(-field.uncertainty.below))
    return replace(field.scaled(math.sqrt(excess)), spectrum=spectrum, uncertainty=uncertainty)


def even_power(power: Array, plain: Array, prediction: Prediction) -> Array | None:
    """Return the plain blocks' mean of (patterns, blocks), if it departs from white, and alike in all of them."""
    halves = [power[:, plain][:, start::2].mean(axis=1, dtype=float) for start in (0, 1)]
    first, second = (half - half.mean() for half in halves)
    # The halves' chance departures are independent, and drop out of their product.
    square, chance = (
        float(np.mean(first * second)),
        np.mean(np.square(first - second)) / 2 / math.sqrt(len(first)),
    )
    if square < max(LEAST_DEPARTURE**2, EVIDENCE * chance):
        return None
    # How strongly each block shows the departure, about 1. Neighbours agree on that only as far as it varies.
    strength = (first + second) / 2 @ power
    strength = prediction.on_grid(np.where(plain, strength / strength[plain].mean() - 1, np.nan))
    products = np.r_[(strength[1:] * strength[:-1]).ravel(), (strength[:, 1:] * strength[:, :-1]).ravel()]
    products = products[np.isfinite(products)]
    if (
        len(products) < LEAST_BLOCKS / 2
        or products.mean() + 2 * products.std() / math.sqrt(len(products)) > EVEN**2
    ):
        return None
    return (halves[0] + halves[1]) / 2


def with_shading(power: Array) -> Array:
    """Put the lowest patterns, which hold the scene's shading, before the others. They are like the next ones."""
    radius = basis(BLOCK).radius[QUADRATIC:]
    return np.r_[np.full(QUADRATIC, power[radius < 3.1].mean()), power]
