"""Where a sensor really saturates, which the white level of its raw file tells only roughly.

The ceiling differs a little from pixel to pixel, and hot pixels lie above it. Blown highlights then pile up on no
single value, and would pass for a bright area with very little noise. Photon noise only grows with the light,
so they are known as a plateau at the top that is much quieter than what lies just below it.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from noiseest.arrays import Array

# The side of the blocks that are compared, and about how many are.
COMPARED_SIDE, MOST_COMPARED_BLOCKS = 8, 2**14
# The brightest blocks stand for the plateau: this share of all, and at least so many.
TOP_SHARE, LEAST_TOP_BLOCKS = 0.002, 8
# No ceiling lies below this share of the way from the black to the white level.
LOWEST_CEILING = 0.6
# A well holds too few electrons for a much better signal-to-noise ratio.
BEST_SNR = 250.0
# A ceiling is this many times as quiet as all but a tenth of the blocks next below it.
LEAST_NOISE_RATIO = 2.0
# It reaches this many standard deviations below its brightest blocks, which understate them a little.
PLATEAU_DEPTH = 6.0
# Of Gaussian noise: the median absolute value in standard deviations, and the share that lies two or more below.
MEDIAN_DEVIATION, TWO_BELOW = 0.6745, 0.023


def saturation_level(plane: Array, black: int, white: int) -> int:
    """Return the value from which the pixels of one colour are saturated: the white level, or a lower ceiling."""
    blocks = sampled_blocks(plane).clip(max=white)
    count = max(round(TOP_SHARE * len(blocks)), LEAST_TOP_BLOCKS)
    if len(blocks) < 2 * count:
        return white
    blocks = blocks[np.argsort(-blocks.mean(axis=(1, 2)))]
    # Only the lower half tells the spread, since the white level may cut off the upper one.
    top, low = np.quantile(blocks[:count], [0.5, TWO_BELOW])
    spread = (top - low) / 2
    if top - black < max(LOWEST_CEILING * (white - black), BEST_SNR * spread):
        return white
    foot = math.floor(top - PLATEAU_DEPTH * spread)
    on_plateau = np.median(blocks, axis=(1, 2)) >= foot
    below = blocks[~on_plateau][: max(int(on_plateau.sum()), 4 * LEAST_TOP_BLOCKS)]
    if len(below) < LEAST_TOP_BLOCKS:
        return white
    noise = np.median(np.abs(np.diff(below)), axis=(1, 2)) / (MEDIAN_DEVIATION * math.sqrt(2))
    return foot if np.quantile(noise, 0.1) > LEAST_NOISE_RATIO * spread else white


def sampled_blocks(plane: Array) -> Array:
    """Return up to about `MOST_COMPARED_BLOCKS` blocks, spread evenly."""
    count = (plane.shape[0] // COMPARED_SIDE) * (plane.shape[1] // COMPARED_SIDE)
    step = COMPARED_SIDE * (math.isqrt(count // MOST_COMPARED_BLOCKS) + 1)
    grid = sliding_window_view(plane, (COMPARED_SIDE, COMPARED_SIDE))[::step, ::step] if count else plane[:0]
    return grid.reshape(-1, COMPARED_SIDE, COMPARED_SIDE).astype(np.float32)
