"""The smoothest level that describes the blocks' variances, chosen by cross-validation."""

from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.field.blocks import BlockVariances
from noiseest.field.level import Level
from noiseest.survey.blocks import SIZE

# The widths, in blocks, over which the level may change with position.
WIDTHS = (8.0, 4.0, 2.0, 1.0)
# From the simplest on: whether the level follows the brightness, and its width if it follows the position.
MODELS = [(follows, width) for width in (None, *WIDTHS) for follows in (False, True)]
# A richer model must predict better by this many standard errors.
MODEL_Z = 2.0
# Fewer blocks than this show no more than a constant.
LEAST_LEVEL_BLOCKS = 16


def block_centres(grid: tuple[int, ...]) -> tuple[Array, Array]:
    """Return y and x of each block, as shares of the grid's sides."""
    y, x = np.indices(grid) + 0.5
    return y / grid[0], x / grid[1]


def level_on_grid(level: Level, intensity: Array) -> Array:
    return level.at(intensity, *block_centres(intensity.shape))


def fit_level(intensity: Array, variance: Array, weight: Array, unit: float) -> Level:
    """Return the smoothest level that predicts half of the blocks from the other half.

    The arrays are grids of blocks, with `variance` in squared `unit`s. Blocks of weight 0 are unknown.
    """

    def blocks(used: Array) -> BlockVariances:
        return BlockVariances(used, SIZE, intensity[used], variance[used], weight[used], unit)

    known = weight > 0
    black = np.indices(known.shape).sum(axis=0) % 2 == 0  # of a chessboard
    if min(np.count_nonzero(known & black), np.count_nonzero(known & ~black)) < LEAST_LEVEL_BLOCKS / 2:
        return blocks(known).constant_level()
    return fit_model(blocks(known), *best_model(blocks(known & black), blocks(known & ~black)))


def fit_model(blocks: BlockVariances, follows_brightness: bool, width: float | None) -> Level:
    curve = blocks.level_by_intensity() if follows_brightness else blocks.constant_level()
    if width is None:
        return curve
    # Each block has the same relative error, so a bright one must not outweigh its dark neighbours.
    expected = np.square(curve.by_intensity(blocks.intensity) / curve.scale.max()) + 1e-4
    return replace(blocks, weight=blocks.weight / expected).with_position(curve, width)


def best_model(fitted: BlockVariances, judged: BlockVariances) -> tuple[bool, float | None]:
    """Return the simplest model that, fitted to some blocks, predicts the others about as well as any."""
    y, x = (centres[judged.used] for centres in block_centres(judged.used.shape))
    least = 1e-3 * judged.variance.mean() + 1e-30
    losses = []
    for model in MODELS:
        scale = fit_model(fitted, *model).at(judged.intensity, y, x) / judged.unit
        predicted = scale**2 + least
        # The negative log-likelihood of a variance.
        losses.append(judged.weight * (np.log(predicted) + judged.variance / predicted))
    excess = np.array(losses) - losses[int(np.argmin(np.sum(losses, axis=1)))]
    adequate = excess.mean(axis=1) <= MODEL_Z * excess.std(axis=1) / np.sqrt(len(y))
    return MODELS[int(np.argmax(adequate))]
