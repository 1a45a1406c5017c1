"""The iteration: score the blocks, weigh them, and step the law to where the weighted scores vanish.

Texture of variance v shifts a block's mean scores by `drift * v`, to first order, and v shows as the
block's total power less the noise's. Taking that out also undoes the bias of fitting each block's surface,
which acts like a negative v.
"""

from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.single.likelihood.scores import Scores, score_blocks
from noiseest.single.likelihood.tables import Likelihood
from noiseest.single.likelihood.weights import BlockWeights, select
from noiseest.survey.blocks import Blocks

MAX_ROUNDS = 12
# The iteration has converged once no parameter moves by more than this many standard errors.
CONVERGED_STEP = 0.3
# The heaviest tails that the tables reach: nu = 0.2.
MAX_TAIL = 5.0
# The iteration may fit this many of the lowest patterns, which keeps shading out of the noise's tails.
SCENE_PATTERNS = 20


@dataclass(frozen=True)
class BlockLaw:
    """The noise's scale in each block, in the image's units, and its tail weight 1/nu."""

    scale: Array
    tail: float


@dataclass(frozen=True)
class Solution:
    """The fitted law. The arrays of errors hold the log scale of each group, and last the tail weight."""

    law: BlockLaw
    error: Array  # of sampling
    covariance: float  # of the log scale with the tail weight
    texture_bias: Array  # how far the predicted texture would move them
    groups: Array
    blocks: Blocks
    scores: Scores
    selection: BlockWeights


def solve(
    blocks: Blocks,
    law: BlockLaw,
    free_tail: bool,
    groups: Array | None = None,
    surface: Array | None = None,
) -> Solution:
    """Iterate from `law`. The blocks of a group share one factor on their scales, and all share the tail."""
    groups = np.zeros(len(blocks), int) if groups is None else groups
    if surface is None:
        surface = np.pad(blocks.surface, [(0, 0), (0, SCENE_PATTERNS - blocks.surface.shape[1])])
    step, damping, last = blocks.sensor.step, 1.0, 0.0
    for _ in range(MAX_ROUNDS):
        # One table serves all blocks, so each is standardised by its scale after rounding.
        typical = float(np.median(law.scale))
        rounded = np.hypot(law.scale, step * 12**-0.5) / np.hypot(typical, step * 12**-0.5)
        likelihood = Likelihood(law.tail, step / typical)
        scores = score_blocks(blocks, surface, typical * rounded / blocks.unit, likelihood)
        selection = select(blocks, scores, groups, free_tail or law.tail > 0)
        move, covariance, texture_bias = scoring_step(blocks, scores, selection, groups, law.tail, free_tail)
        error = np.sqrt(np.diag(covariance))
        # Where most pixels are clipped, the scale and the surfaces overshoot in turn. Shorter steps damp that.
        damping = damping / 2 if move[:-1].sum() * last < 0 else min(1.3 * damping, 1)
        old, surface, last = law, scores.surface, move[:-1].sum()
        move *= damping
        law = BlockLaw(
            np.maximum(law.scale * np.exp(move[groups]), blocks.least_scale), max(law.tail + move[-1], 0)
        )
        move[groups] = np.log(law.scale / old.scale)
        converged = bool((np.abs(move) <= damping * CONVERGED_STEP * np.hypot(error, texture_bias / 4)).all())
        if converged:
            break
    error = error if converged else np.hypot(error, move)
    return Solution(
        law, error, float(covariance[-1, :-1].mean()), texture_bias, groups, blocks, scores, selection
    )


def scoring_step(
    blocks: Blocks, scores: Scores, selection: BlockWeights, groups: Array, tail: float, free_tail: bool
) -> tuple[Array, Array, Array]:
    """Return a bounded step of Fisher scoring, the covariance, and the bias of the texture left.

    The parameters are each group's log scale, and last the tail weight. With the information I, the step is
    I^-1 score. Since the blocks are weighted, the covariance is the sandwich I^-1 var(score) I^-1.
    """
    expected, weight, pixels = scores.expected, selection.weight * blocks.present, blocks.size**2
    scale_drift = expected.scale_drift / expected.location
    tail_drift = expected.tail_drift / expected.location

    def vector(scale: Array, tail: Array) -> Array:
        return np.append(np.bincount(groups, weight * scale), weight @ tail)

    def matrix(scale: Array, cross: Array, tail: Array) -> Array:
        result = np.diag(vector(scale, tail))
        result[-1, :-1] = result[:-1, -1] = np.bincount(groups, weight * cross)
        return result

    texture = scores.total - selection.level
    score = vector(scores.scale - scale_drift * texture, scores.tail - tail_drift * texture)
    information = matrix(expected.scale, expected.cross, expected.tail)
    own, extra = selection.weight / pixels, selection.weight * (selection.variance - 2 / pixels).clip(0)
    variance = matrix(
        own * expected.scale + extra * scale_drift**2,
        own * expected.cross + extra * scale_drift * tail_drift,
        own * expected.tail + extra * tail_drift**2,
    )
    scales = np.diag(information)[:-1]
    inverse = np.linalg.inv(information) if free_tail else np.diag(np.append(1 / scales, 0))
    tail_move = np.clip(inverse[-1] @ score, max(-0.7 * tail - 0.01, -tail), min(tail + 0.1, MAX_TAIL - tail))
    tail_move *= free_tail
    # In variance a Gaussian's step is exact, however far off the start.
    growth = 1 + 2 * (score[:-1] - information[:-1, -1] * tail_move) / scales
    move = np.append(np.log(growth.clip(0.2, 9)) / 2, tail_move)
    texture_bias = inverse @ vector(scale_drift * selection.texture_bias, tail_drift * selection.texture_bias)
    return move, inverse @ variance @ inverse, np.abs(texture_bias)
