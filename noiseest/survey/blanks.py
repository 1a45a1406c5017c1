"""Areas without noise: padding, a zeroed background, a drawn gradient, a face blurred for privacy."""

import numpy as np

from noiseest.arrays import Array
from noiseest.survey.basis import basis
from noiseest.survey.blocks import Blocks, row_means

# Rounding a smooth scene leaves a variance of step^2 / 12. Up to twice that is smooth within its rounding.
SMOOTH_VARIANCE = 2 / 12
# The step of single precision with some arithmetic on it, relative to a value's distance from the usual one.
FLOAT_STEP = 1e-6
# Smooth areas are blank only if the quietest of the rest is this much rougher. Faint noise has no such gap.
ROUGHNESS_GAP = 4.0
# A block with this share of its pixels on the lowest level holds sparse counts.
SPARSE_ZERO_SHARE = 0.5
# Each of its other pixels then borders on more than this many on that level.
LEAST_ZERO_NEIGHBOURS = 1.4
# Counts fade out if this share of the blocks that lie one block away from the empty ones are sparse.
FADING_SHARE = 0.05
# If neighbours are equal more often than this, a row of equal pixels is chance and no border.
COARSE_TIES = 0.2


def find_blanks(blocks: Blocks) -> tuple[Array, Array]:
    """Return the share of each block that is blank, and which blocks are clear of all blank areas."""
    constant = blocks.spread == 0  # which spares the others the closer look
    constant[constant] = (blocks.values[constant] == blocks.values[constant, :1]).all(axis=1)
    # Counts pile up on their lowest level, which in a negative is the highest.
    outermost = (blocks.centre == blocks.centre.min()) | (blocks.centre == blocks.centre.max())
    cells = blocks.values.reshape(-1, blocks.size, blocks.size)
    sparse = outermost & ~constant
    sparse[sparse] = holds_sparse_counts(cells[sparse], blocks.sensor.step / blocks.unit)
    fading = np.zeros(len(blocks), bool)
    for level in np.unique(blocks.centre[sparse]):
        on_level = blocks.centre == level
        fading |= on_level & fades_out(blocks, constant & on_level, sparse & on_level)
    blank = (constant & ~fading) | smooth_areas(blocks, ~sparse, constant)
    rim = blocks.around(blank) & ~blank
    if blank.all():
        return blank.astype(float), ~blank
    some = cells[~blank][:: np.count_nonzero(~blank) // 256 | 1]
    if np.median(np.mean(some[..., 1:] == some[..., :-1], axis=(1, 2))) >= COARSE_TIES:
        return blank.astype(float), ~blank & ~rim
    # The share of each block's rows, or of its columns, that are constant. A product sums faster than `all`.
    ones = np.ones(blocks.size - 1, np.float32)
    across, down = np.abs(np.diff(cells, axis=2)) @ ones, ones @ np.abs(np.diff(cells, axis=1))
    border = np.maximum(row_means(across == 0), row_means(down == 0))
    border[fading] = 0
    return np.maximum(blank, border), ~blank & (border == 0) & ~(blocks.around(blank & ~constant))


def fades_out(blocks: Blocks, empty: Array, sparse: Array) -> bool:
    """Tell whether the empty blocks are counts that fade out. A zeroed area has a sharp border all round instead."""
    beside = blocks.around(empty)
    beyond = blocks.around(beside) & ~beside
    return bool((sparse & beyond).sum() >= FADING_SHARE * beyond.sum())


def holds_sparse_counts(cells: Array, step: float) -> Array:
    """Tell which of (blocks, side, side) are mostly 0, with the rest scattered or down to single counts.

    A mask's rim is neither.
    """
    lit = cells != 0
    borders = (lit[:, 1:] != lit[:, :-1]).sum(axis=(1, 2)) + (lit[..., 1:] != lit[..., :-1]).sum(axis=(1, 2))
    single = (lit & (np.abs(cells) < 1.5 * step)).any(axis=(1, 2))
    return (lit.mean(axis=(1, 2)) < 1 - SPARSE_ZERO_SHARE) & (
        single | (borders > LEAST_ZERO_NEIGHBOURS * lit.sum(axis=(1, 2)))
    )


def smooth_areas(blocks: Blocks, candidates: Array, constant: Array) -> Array:
    """Return which blocks are no rougher than rounding leaves a smooth scene, if all the others clearly are."""
    detail = blocks.power[:, basis(blocks.size).radius > 3].mean(axis=1)
    distance = np.abs(blocks.centre - np.median(blocks.centre)) / blocks.unit
    magnitude = np.maximum(distance, 10 * np.sqrt(np.quantile(detail, 0.95)))
    step = np.maximum(blocks.sensor.step / blocks.unit, FLOAT_STEP * magnitude)
    roughness = detail / (SMOOTH_VARIANCE * step**2)
    smooth = (roughness < 1) & ~constant
    rest = ~blocks.around(smooth | constant) & (blocks.clipped == 0)
    if not smooth.any() or rest.sum() < 4 or np.quantile(roughness[rest], 0.05) < ROUGHNESS_GAP:
        return np.zeros(len(blocks), bool)
    # A few counts in a block are as quiet as rounding.
    return smooth & (
        blocks.around(smooth & candidates) | (detail < SMOOTH_VARIANCE * (FLOAT_STEP * magnitude) ** 2)
    )
