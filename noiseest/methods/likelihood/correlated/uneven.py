"""Uneven noise: how it is recognised, and the blocks that it is read from."""

import numpy as np

from noiseest.arrays import Array
from noiseest.methods.likelihood.correlated.floor import NEAR_LIMIT, floor_weights
from noiseest.methods.likelihood.correlated.traits import (
    FLAT_SHARE,
    SHAPE_WIDTH,
    log_energy,
    parts,
    shape_of,
    with_neighbours,
)
from noiseest.methods.likelihood.scores import Scores, intensity
from noiseest.methods.likelihood.selection import group_means
from noiseest.survey.blocks import Blocks

# For uneven noise: the quantile of the flat blocks' energy up to which all count, and the width beyond it.
UNEVEN_QUANTILE, UNEVEN_WIDTH = 0.3, 0.5
# Noise is uneven if most blocks of flat shape lie this far above the floor, with no more fine detail than it.
UNEVEN_GAP, UNEVEN_DETAIL = 0.3, 0.2
# The deepest shadows, as a share of the range of intensities.
SHADOW = 0.05
# The share of the bins whose raised floors make the noise uneven.
RAISED_BINS = 0.2


def shape_weights(blocks: Blocks, scores: Scores, power: Array, groups: Array) -> Array:
    """Return the weights for uneven noise, the same for all four classes."""
    shape, energy = shape_of(blocks, power), with_neighbours(blocks, log_energy(blocks, scores))
    penalty = np.square((shape - np.quantile(shape, FLAT_SHARE)).clip(0) / SHAPE_WIDTH)
    for group in np.unique(groups):
        inside = groups == group
        flat = np.exp(penalty[inside].min() - penalty[inside])
        usual = np.quantile(energy[inside], UNEVEN_QUANTILE, weights=flat, method="inverted_cdf")
        penalty[inside] += np.square((energy[inside] - usual).clip(0) / UNEVEN_WIDTH)
        penalty[inside] -= penalty[inside].min()
    return np.exp(-np.minimum(penalty, 36))[:, None] * np.ones(4)


def is_uneven(blocks: Blocks, scores: Scores, groups: Array) -> bool:
    """Tell whether blocks that look like pure noise lie well above the floor. Fine detail would mean texture."""
    power, band = scores.power + 1e-9, parts(blocks.size)[0]
    shape, energy = shape_of(blocks, power), log_energy(blocks, scores)
    detail = np.log(power[:, band == 4].mean(axis=1) / power[:, band == 2].mean(axis=1))
    traits = np.array([energy, detail, shape])
    on_floor = floor_weights(blocks, scores, power, np.zeros_like(groups)).mean(axis=1)
    floor = np.average(traits, 1, on_floor)
    # A tone curve crushes the noise of the deepest shadows, short of clipping it.
    level = intensity(blocks, scores.surface)
    shadow = (level < level.min() + SHADOW * np.ptp(level)) & (scores.limits[0] < -NEAR_LIMIT)
    crushed = np.average(shadow, weights=on_floor) > 0.5 and not shadow.all()
    if crushed and np.quantile(energy[~shadow], 0.02) - floor[0] > UNEVEN_GAP:
        return True
    gap, finer, _ = np.median(traits[:, shape <= np.quantile(shape, FLAT_SHARE)], axis=1) - floor
    if gap > UNEVEN_GAP and finer < UNEVEN_DETAIL:
        return True
    # Or the floors of other intensities are higher, yet of the same shape.
    weight = floor_weights(blocks, scores, power, groups).mean(axis=1)
    gap, finer, steeper = np.array([group_means(trait, groups, weight) for trait in traits]) - floor[:, None]
    return bool(
        np.mean((gap > 2 * UNEVEN_GAP) & (finer < UNEVEN_DETAIL) & (steeper < SHAPE_WIDTH / 2)) > RAISED_BINS
    )
