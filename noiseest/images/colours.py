"""Whether three planes that nothing names are a picture's red, green and blue, or three exposures.

It matters because a camera's colours share much of their noise, which cancels with the scene if they are taken
for exposures. Exposures differ by their noise, by motion, and by a change of light that follows one curve.
Colours differ in level too, but from place to place, and their differences are smooth from demosaicing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from noiseest.arrays import Array

# The side of the blocks that are compared, the fewest that can tell, and the side of the part that is looked at.
BLOCK_SIDE, LEAST_BLOCKS, PROBED_SIDE = 16, 9, 512
# Chance adds up to this much to the agreement and to the imbalance, over the root of the number of blocks.
CHANCE_AGREEMENT, CHANCE_IMBALANCE = 2.5, 0.3
TINY = 1e-300


class PlaneDifferences(NamedTuple):
    """How three planes differ. The first two count in the scatter of their differences within a block."""

    offset: float  # between the levels of a typical block
    hue: float  # the part of that which no curve from one plane to another explains
    colourfulness: float  # the same, over the contrast of the scene
    smoothness: float  # the correlation of neighbouring pixels, in what the middle plane leaves of the others
    imbalance: float  # the scatter of the least alike pair of planes, over that of the most alike
    agreement: float  # the correlation of their detail, of which a scene that has moved far leaves none


# Series of still, fading, bracketed and drifting exposures each stay below some of these.
THRESHOLDS = PlaneDifferences(
    offset=0.5, hue=0.15, colourfulness=0.2, smoothness=0.45, imbalance=1.05, agreement=0.1
)
# Beyond this imbalance, the three planes do not have the same noise.
EQUAL_NOISE = 1.01


def are_colours(planes: Sequence[Array]) -> bool | None:
    """Return True for colours, False for exposures, which are alike in level and in noise, and else None."""
    found = differences_of(planes)
    if found is None:
        return None
    is_tinted = found.offset > THRESHOLDS.offset
    is_coloured = found.hue > THRESHOLDS.hue and found.colourfulness > THRESHOLDS.colourfulness
    is_demosaiced = found.smoothness > THRESHOLDS.smoothness and found.imbalance > THRESHOLDS.imbalance
    if is_tinted and found.agreement > THRESHOLDS.agreement and (is_coloured or is_demosaiced):
        return True
    return None if is_tinted or found.imbalance > EQUAL_NOISE else False


def differences_of(planes: Sequence[Array]) -> PlaneDifferences | None:
    """Measure how the planes differ, unless they are too small or too flat to tell anything."""
    blocks = whole_blocks(planes)
    if len(blocks) < LEAST_BLOCKS:
        return None
    levels = blocks.mean(axis=(2, 3))
    detail = blocks - levels[..., None, None]
    scatters = np.median((detail - np.roll(detail, 1, axis=1)).std(axis=(2, 3)), axis=0)
    if not (scatters.all() and levels[:, 1].std()):
        return None
    cubic = np.vander((levels[:, 1] - levels[:, 1].mean()) / levels[:, 1].std(), 4)
    hue = np.median(np.abs(levels - cubic @ np.linalg.lstsq(cubic, levels)[0]), axis=0).max()
    return PlaneDifferences(
        offset=np.median(np.abs(levels - np.roll(levels, 1, axis=1)), axis=0).max() / scatters.max(),
        hue=hue / scatters.max(),
        colourfulness=hue / levels.std(axis=0).mean(),
        smoothness=smoothness_of(detail[:, ::2], detail[:, 1:2]),
        imbalance=scatters.max() / scatters.min() - CHANCE_IMBALANCE / len(blocks) ** 0.5,
        agreement=agreement_of(detail) - CHANCE_AGREEMENT / len(blocks) ** 0.5,
    )


def whole_blocks(planes: Sequence[Array]) -> Array:
    """Return the blocks in which no pixel is missing, as (blocks, planes, rows, columns), scaled to at most 1."""
    stack = np.stack([np.ma.filled(np.ma.asarray(plane).astype(float), np.nan) for plane in planes])
    side, (rows, columns) = BLOCK_SIDE, np.array(stack.shape[1:]) // BLOCK_SIDE
    grid = stack[:, : rows * side, : columns * side].reshape(3, rows, side, columns, side)
    blocks = grid.transpose(1, 3, 0, 2, 4).reshape(-1, 3, side, side)
    blocks = blocks[np.isfinite(blocks).all(axis=(1, 2, 3))]
    return blocks / (np.abs(blocks).max(initial=0) or 1)


def agreement_of(detail: Array) -> float:
    """Return the typical correlation between neighbouring planes, in the quarter of the blocks with most contrast."""
    contrast = detail.std(axis=(2, 3))
    products = (detail[:, 1:] * detail[:, :-1]).mean(axis=(2, 3))
    correlations = products / (contrast[:, 1:] * contrast[:, :-1] + TINY)
    return float(np.median(correlations[np.argsort(contrast.sum(axis=1))[-len(detail) // 4 :]], axis=0).max())


def smoothness_of(outer: Array, middle: Array) -> float:
    """Return the correlation of neighbours in the residual of `outer` regressed on `middle`: its lower quartile."""
    slopes = (outer * middle).mean(axis=(2, 3)) / (np.square(middle).mean(axis=(2, 3)) + TINY)
    left = outer - slopes[..., None, None] * middle
    variances = np.square(left).mean(axis=(2, 3))
    correlations = 1 - np.square(np.diff(left)).mean(axis=(2, 3)) / (2 * variances + TINY)
    return float(np.quantile(np.where(variances > 0, correlations, 0), 0.25))
