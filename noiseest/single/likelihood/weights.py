"""Weights for white noise: read each band of each block where the lower bands promise little texture.

White noise has the same power in all bands, independently, and texture falls with frequency. A band's
weight depends only on lower bands, in its block and around it, so choosing cannot bias what is read.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from noiseest.arrays import Array
from noiseest.single.likelihood.scores import Scores
from noiseest.single.likelihood.structure import structure_ratio
from noiseest.survey.basis import basis
from noiseest.survey.blocks import SIZE, Blocks, bell

# Squared frequencies that part five bands of 6 to 17 patterns. The lowest only predicts, the rest are read.
BAND_EDGES = (1, 8, 18, 34, 52, 99)
# Shares of a prediction that come from the block, from its near neighbours, and from its far ones.
OWN_SHARE, NEAR_SHARE, FAR_SHARE = 0.3, 0.4, 0.3
NEAR_KERNEL, FAR_KERNEL = bell(0.8), bell(2.0)
# The share of the predicted texture that is subtracted. Less than all, since the prediction is rough.
SUBTRACTED_SHARE = 0.5
# Photographs depart from the 1/f^2 law by about this much, relatively.
LAW_SPREAD = 0.4
# A cell is one band of one block. Its texture, and the tolerances tried for that, are rounded to these levels.
LEVEL_RATIO = 1.2
TEXTURE_LEVELS = 1e-3 * LEVEL_RATIO ** np.arange(80)
# The flattest this many cells set the smallest tolerance, so that no single lucky block decides.
LEAST_CELLS = 6
# The texture assumed in a block per unit by which its `structure` exceeds 1.
EDGE_TEXTURE = 10.0


@dataclass(frozen=True)
class BlockWeights:
    """How much each block counts, and what it shows. Powers are relative to that of the current law's noise."""

    weight: Array  # from 0 to 1
    level: Array  # the block's estimate of the noise's power, with texture taken out
    variance: Array  # the sampling variance of `level`
    texture_bias: Array  # the texture that was predicted in `level`, and so how wrong it may be


def compress(values: Array) -> Array:
    """Take the logarithm of large values, so that one edge does not condemn a whole neighbourhood."""
    return np.log1p(np.maximum(values, 0)) + np.minimum(values, 0)


class Bands(NamedTuple):
    """The four bands that are read."""

    means: Array  # (patterns, bands): it averages a block's powers within each band
    predict: Array  # (patterns, bands): it gives the texture's strength, from the bands below each
    sizes: Array  # how many patterns each has
    texture: Array  # the power that texture of the strength 1 has in each, by the 1/f^2 law


@cache
def bands() -> Bands:
    square = basis(SIZE).vertical ** 2 + basis(SIZE).horizontal ** 2
    member = np.digitize(square, BAND_EDGES, right=True)[:, None] == np.arange(1, len(BAND_EDGES))
    sizes = member.sum(axis=0)
    means = member / sizes
    texture = 12 / np.maximum(square, 1) @ means
    lower = np.triu(np.ones((len(sizes), len(sizes) - 1))) * (sizes * np.sqrt(texture))[:, None]
    predict = means @ (lower / (texture @ lower))
    return Bands(means[:, 1:].astype(np.float32), predict.astype(np.float32), sizes[1:], texture[1:])


def posterior_means(observed: Array, deviation: Array) -> Array:
    """Estimate non-negative amounts, (blocks, bands), that are seen through Gaussian noise of this deviation.

    This is empirical Bayes: each band's prior is fitted to its own histogram by the EM algorithm (Laird, 1978).
    """
    truths, seen = np.r_[0:2:0.5, 2:11], np.arange(-5, 10.01, 0.25)
    z = (observed / deviation).T
    counts = np.array(
        [np.bincount(row, minlength=len(seen)) for row in (4 * z.clip(-5, 10) + 20.5).astype(int)]
    )
    chance, prior = np.exp(-0.5 * (seen[:, None] - truths) ** 2), np.ones((len(z), len(truths)))
    for _ in range(20):
        prior = prior * ((counts / (prior @ chance.T)) @ chance) + 1e-9
    means = (prior * truths) @ chance.T / (prior @ chance.T)
    shrunk = [np.interp(row, seen, mean) for row, mean in zip(z, means, strict=True)]
    return deviation * np.where(z > 8, z, shrunk).T


def predict_texture(blocks: Blocks, scores: Scores, heavy: bool) -> Array:
    """Return the power of texture to expect in each band that is read, of shape (blocks, bands)."""
    predict = bands().predict
    deviation = np.sqrt(2 * np.square(predict).sum(axis=0))
    # Power less response is the likelihood's own score for texture, so it is uncorrelated with the estimate.
    own = scores.power @ predict - scores.response[:, None] * predict.sum(axis=0)
    if heavy:
        # Under heavy tails an edge passes for outliers, whose score is slight.
        edge = EDGE_TEXTURE * (structure_ratio(blocks) - 1)[:, None]
        own = np.where(edge > 0, np.maximum(own, edge), own)
    bounded = compress(own)
    mixed = (
        OWN_SHARE * own
        + NEAR_SHARE * blocks.smooth(bounded, NEAR_KERNEL)
        + FAR_SHARE * blocks.smooth(bounded, FAR_KERNEL)
    )
    return bands().texture * posterior_means(mixed, deviation * mixing_gain())


@cache
def mixing_gain() -> float:
    """Return the factor by which mixing a block with its neighbours shrinks noise."""
    near = np.pad(NEAR_KERNEL, (len(FAR_KERNEL) - len(NEAR_KERNEL)) // 2)
    kernel = NEAR_SHARE * np.outer(near, near) + FAR_SHARE * np.outer(FAR_KERNEL, FAR_KERNEL)
    kernel[len(near) // 2, len(near) // 2] += OWN_SHARE
    return float(np.linalg.norm(kernel))


def weight_at(texture: Array, tolerance: Array | float) -> Array:
    """Return the weight exp(-(texture / tolerance)^2)."""
    return np.exp(-np.square(np.minimum(texture / tolerance, 6), dtype=np.float32))


def count_cells(texture: Array, groups: Array) -> Array:
    """Return how many blocks have each of the `TEXTURE_LEVELS` of texture, of shape (groups, bands, levels)."""
    level = (
        np.log(np.maximum(texture, TEXTURE_LEVELS[0]) / TEXTURE_LEVELS[0]) / math.log(LEVEL_RATIO) + 0.5
    ).astype(int)
    shape = groups.max() + 1, texture.shape[1], len(TEXTURE_LEVELS)
    places = (groups[:, None] * shape[1] + np.arange(shape[1])) * shape[2] + np.minimum(level, shape[2] - 1)
    return np.bincount(places.ravel(), minlength=math.prod(shape)).reshape(shape)


def least_level(counts: Array) -> Array:
    """Return the index of the level that `LEAST_CELLS` cells reach, for counts of shape (..., levels)."""
    below = counts.cumsum(axis=-1)
    return (below < np.minimum(LEAST_CELLS, below[..., -1:])).sum(axis=-1)


@cache
def weight_table() -> Array:
    return weight_at(TEXTURE_LEVELS[:, None], TEXTURE_LEVELS).astype(float)


def best_tolerance(counts: Array, bias_factor: float) -> Array:
    """Return each group's tolerance that gives the least squared error, of sampling and of texture together.

    The texture may be `bias_factor` times the predicted one.
    """
    sizes, near = bands().sizes, weight_table()
    cells = sizes @ counts
    variance = 2 * cells @ (near * near)
    bias = bias_factor * (cells * TEXTURE_LEVELS) @ near
    error = (variance + bias**2) / (cells @ near) ** 2
    error[np.arange(len(TEXTURE_LEVELS)) < least_level(counts.sum(axis=1))[:, None]] = np.inf
    return TEXTURE_LEVELS[error.argmin(axis=1)]


def check_prediction(texture: Array, power: Array, tolerance: float) -> tuple[float, float]:
    """Return the factor by which this image's texture departs from the prediction, and its uncertainty.

    It compares the two bands below the highest with the highest, under weights that saw none of the three.
    """
    sizes, law = bands().sizes, bands().texture
    weight = weight_at(texture[:, 1], 2 * tolerance).astype(float)
    mix = sizes[1:3] / sizes[1:3].sum()
    predicted = weight @ texture[:, 1] * (mix @ law[1:3] - law[3]) / law[1]
    measured = weight @ (power[:, 1:3] @ mix - power[:, 3])
    noise = 2 * (1 / sizes[1:3].sum() + 1 / sizes[3]) * (weight @ weight)
    precision = LAW_SPREAD**-2 + predicted**2 / noise
    return max((LAW_SPREAD**-2 + predicted * measured / noise) / precision, 0), precision**-0.5


def select(blocks: Blocks, scores: Scores, groups: Array, heavy: bool) -> BlockWeights:
    """Weigh the blocks, with a tolerance for each group of them. `heavy` says that the law may have tails."""
    sizes = bands().sizes
    power, texture = scores.power @ bands().means, predict_texture(blocks, scores, heavy)
    counts = count_cells(texture, groups)
    pooled = counts.sum(axis=0)
    overall = max(best_tolerance(pooled[None], 1.0)[0], TEXTURE_LEVELS[least_level(pooled[1])])
    factor, uncertainty = check_prediction(texture, power, float(overall))
    bias_factor = math.hypot(factor, uncertainty)
    cells = sizes * weight_at(texture, best_tolerance(counts, bias_factor)[groups, None])
    weight = cells.sum(axis=1)
    cells /= weight[:, None]
    predicted = np.vecdot(cells, texture)
    subtracted = SUBTRACTED_SHARE * min(factor, 1) * predicted
    return BlockWeights(
        weight=weight / sizes.sum(),
        level=np.vecdot(cells, power) - subtracted,
        variance=2 * (cells * cells) @ (1 / sizes),
        texture_bias=bias_factor * predicted,
    )
