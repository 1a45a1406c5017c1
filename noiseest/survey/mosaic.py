"""The sign of a Bayer mosaic that the file does not declare."""

import numpy as np

from noiseest.arrays import Array
from noiseest.detection.regions import cut_blocks, spread_sample

# The side of the blocks that are tested, and how many are.
SIDE, MOST_BLOCKS = 16, 64
# In a mosaic, the 2x2 pattern has at least this share of the finest detail. White noise gives a tenth of that.
LEAST_SHARE = 0.25


def looks_like_mosaic(pixels: Array, usable: Array | None) -> bool:
    """Tell whether the brightness alternates from pixel to pixel, in step over a whole block and along both axes.

    Lines that alternate along one axis alone are an amplifier's pattern, which is noise.
    """
    rows, columns = pixels.shape[0] // SIDE, pixels.shape[1] // SIDE
    if min(rows, columns) < 2:
        return False
    tops, lefts = (SIDE * index for index in np.divmod(spread_sample(rows * columns, MOST_BLOCKS), columns))
    blocks = cut_blocks(pixels, tops, lefts, SIDE).astype(float)
    if usable is not None:
        blocks = blocks[cut_blocks(usable, tops, lefts, SIDE).all(axis=(1, 2))]
    if not blocks.any():
        return False
    blocks /= np.abs(blocks).max()
    signs = (-1.0) ** np.arange(SIDE)
    across = coherent_share(np.diff(blocks, 2, axis=2) * signs[2:])
    down = coherent_share(np.diff(blocks, 2, axis=1) * signs[2:, None])
    chessboard = coherent_share(np.diff(np.diff(blocks, axis=1), axis=2) * signs[1:] * signs[1:, None])
    # Dark and grey areas show no pattern, so a quarter of the blocks will do.
    return bool(np.quantile(np.maximum(chessboard, np.minimum(across, down)), 0.75) > LEAST_SHARE)


def coherent_share(blocks: Array) -> Array:
    """Return each block's squared mean over its mean square."""
    return np.square(blocks.mean(axis=(1, 2))) / (np.square(blocks).mean(axis=(1, 2)) + 1e-28)
