"""Weights for white noise: read each band of each block where the lower bands promise little texture.

White noise has the same power in all bands, independently, and texture falls with frequency. A band's
weight depends only on lower bands, in its block and around it, so choosing cannot bias what is read.
"""

from functools import cache

import numpy as np

from noiseest.arrays import Array
from noiseest.refinement.blocks import Blocks, basis
from noiseest.refinement.scores import Scores
from noiseest.refinement.selection import Selection, bell, compress

SIZE = 8
# Squared frequencies that part five bands of 6 to 17 patterns. The lowest only predicts, the rest are read.
BAND_EDGES = (1, 8, 18, 34, 52, 99)
# A slope is harmless in itself, but texture keeps its company.
SLOPE_HINT = 0.02
# Shares of a prediction that come from the block, from its near neighbours, and from its far ones.
OWN, NEAR, FAR = 0.3, 0.4, 0.3
NEAR_KERNEL, FAR_KERNEL = bell(0.8), bell(2.0)
# The share of the predicted texture that is subtracted. Less than all, since the prediction is rough.
SUBTRACTED = 0.55
# The share of the predicted texture that is weighed against the sampling error, as what may remain.
UNEXPLAINED = 0.8
# Photographs depart from the 1/f^2 law by about this much, relatively.
LAW_SPREAD = 0.4
# Tolerances for texture are tried in these multiples of the flattest blocks' own.
TOLERANCES = 1.5 ** np.arange(13)
# The flattest this many cells set the smallest tolerance, so that no single lucky block decides.
LEAST_CELLS = 5
# The texture assumed in a block per unit by which its `structure` exceeds 1.
# A block's response falls short of 1 by this much by chance, and by more under heavier tails.
RESPONSE_MARGIN = 0.2
EDGE_TEXTURE = 10.0
# No more power than this is subtracted: beyond it the prediction is a guess.
MOST_SUBTRACTED = 0.3


@cache
def bands() -> tuple[Array, Array, Array, Array]:
    """Return the matrices that give the bands' means and the predictions, the bands' sizes and their texture."""
    square = basis(SIZE).vertical ** 2 + basis(SIZE).horizontal ** 2
    member = np.digitize(square, BAND_EDGES, right=True)[:, None] == np.arange(1, len(BAND_EDGES))
    sizes = member.sum(axis=0)
    means = member / sizes
    texture = 12 / np.maximum(square, 1) @ means
    lower = np.triu(np.ones((len(sizes), len(sizes) - 1))) * (sizes * np.sqrt(texture))[:, None]
    predict = means @ (lower / (texture @ lower))
    return means[:, 1:].astype(np.float32), predict.astype(np.float32), sizes[1:], texture[1:]


def denoise(observed: Array, deviation: float) -> Array:
    """Return the posterior mean of non-negative amounts seen through noise. The prior is fitted to them all."""
    truths, seen = np.r_[0:2:0.5, 2:11], np.arange(-5, 10.01, 0.25)
    z = observed / deviation
    counts = np.bincount((4 * z.clip(-5, 10) + 20.5).astype(int), minlength=len(seen))
    chance, prior = np.exp(-0.5 * (seen[:, None] - truths) ** 2), np.ones(len(truths))
    for _ in range(20):
        prior = prior * ((counts / (chance @ prior)) @ chance) + 1e-9
    return deviation * np.where(z > 8, z, np.interp(z, seen, chance @ (prior * truths) / (chance @ prior)))


def predict_texture(blocks: Blocks, scores: Scores, heavy: bool) -> Array:
    """Return the power of texture to expect in each band that is read, of shape (blocks, bands)."""
    _, predict, _, texture = bands()
    deviation = np.sqrt(2 * np.square(predict).sum(axis=0))
    # Power less response is the likelihood's own score for texture, so it is uncorrelated with the estimate.
    own = scores.power @ predict - scores.response[:, None] * predict.sum(axis=0)
    own += SLOPE_HINT * np.log1p((scores.power[:, 1:3].mean(axis=1) - scores.response).clip(0))[:, None]
    if heavy:
        # Under heavy tails strong texture passes for outliers, whose pull is slight.
        own /= (scores.response + RESPONSE_MARGIN * (1 + 2 * scores.tail_weight)).clip(0.2, 1)[:, None] ** 2
        edge = EDGE_TEXTURE * (blocks.structure - 1)[:, None]
        own = np.where(edge > 0, np.maximum(own, edge), own)
    tamed = compress(own) + 0.15 * deviation**2  # compressing lowers the mean of pure noise by about this
    mixed = OWN * own + NEAR * blocks.smooth(tamed, NEAR_KERNEL) + FAR * blocks.smooth(tamed, FAR_KERNEL)
    near = np.pad(NEAR_KERNEL, (len(FAR_KERNEL) - len(NEAR_KERNEL)) // 2)
    kernel = NEAR * np.outer(near, near) + FAR * np.outer(FAR_KERNEL, FAR_KERNEL)
    kernel[len(near) // 2, len(near) // 2] += OWN
    columns = zip(mixed.T, deviation * np.linalg.norm(kernel), strict=True)
    return texture * np.column_stack([denoise(*column) for column in columns])


def closeness(texture: Array, tolerance: Array | float) -> Array:
    return np.exp(-np.square(np.minimum(texture / tolerance, 6), dtype=np.float32))


def least_tolerance(texture: Array) -> float:
    rank = min(LEAST_CELLS, texture.size - 1)
    return max(float(np.partition(texture.ravel(), rank)[rank]), 1e-3)


def best_tolerance(texture: Array, marginal: float, trust: float) -> float:
    """Return the tolerance that gives the least squared error, of sampling and of texture together."""
    sizes = bands()[2].astype(np.float32)
    tolerances = (least_tolerance(texture) * TOLERANCES).astype(np.float32)
    texture = texture.astype(np.float32)
    near = closeness(texture, tolerances[:, None, None])
    weights = near @ sizes
    total = weights.sum(axis=1)
    variance = marginal * np.vecdot(weights, weights) + 2 * ((near * near) @ sizes).sum(axis=1)
    bias = UNEXPLAINED * trust * ((near * texture) @ sizes).sum(axis=1)
    return float(tolerances[np.argmin((variance + bias**2) / total**2)])


def check_prediction(texture: Array, power: Array, tolerance: float) -> tuple[float, float]:
    """Return the factor by which this image's texture departs from the prediction, and its uncertainty.

    It compares the two bands below the highest with the highest, under weights that saw none of the three.
    """
    _, _, sizes, law = bands()
    weight = closeness(texture[:, 1], 2 * max(tolerance, least_tolerance(texture[:, 1]))).astype(float)
    mix = sizes[1:3] / sizes[1:3].sum()
    predicted = weight @ texture[:, 1] * (mix @ law[1:3] - law[3]) / law[1]
    measured = weight @ (power[:, 1:3] @ mix - power[:, 3])
    noise = 2 * (1 / sizes[1:3].sum() + 1 / sizes[3]) * (weight @ weight)
    precision = LAW_SPREAD**-2 + predicted**2 / noise
    return max((LAW_SPREAD**-2 + predicted * measured / noise) / precision, 0), precision**-0.5


def select(blocks: Blocks, scores: Scores, groups: Array, marginal: float, heavy: bool) -> Selection:
    """Weigh the blocks, with a tolerance for each group of them.

    `marginal` is the variance that a block adds to the estimate whichever bands are read, in units of power.
    `heavy` says that the law may have tails.
    """
    means, _, sizes, _ = bands()
    power, texture = scores.power @ means, predict_texture(blocks, scores, heavy)
    factor, doubt = check_prediction(texture, power, best_tolerance(texture, marginal, 1.0))
    trust = float(np.hypot(factor, doubt))
    tolerance = np.empty((len(blocks), 1))
    for group in np.unique(groups):
        tolerance[groups == group] = best_tolerance(texture[groups == group], marginal, trust)
    cells = sizes * closeness(texture, tolerance)
    weight = cells.sum(axis=1)
    cells /= weight[:, None]
    predicted = np.vecdot(cells, texture)
    subtracted = SUBTRACTED * min(factor, 1) * predicted
    return Selection(
        weight=weight / sizes.sum(),
        level=np.vecdot(cells, power) - MOST_SUBTRACTED * np.tanh(subtracted / MOST_SUBTRACTED),
        variance=2 * (cells * cells) @ (1 / sizes),
        leftover=trust * predicted,
    )
