"""The sign of a Bayer mosaic that the file does not declare."""

import numpy as np

from noiseest.arrays import Array
from noiseest.detection.regions import cut_blocks, spread_sample

# The side of the blocks that are tested, and how many are.
TESTED_SIDE, TESTED_BLOCKS = 16, 64
# In a mosaic, the 2x2 pattern has at least this share of the finest detail. White noise gives a tenth of that.
LEAST_MOSAIC_SHARE = 0.25
# A faint pattern has this many times the power of the frequencies beside it, beyond chance. Noise gives 0.7.
FAINT_PEAK_RATIO = 1.5
DIRECTIONS = (0, 1), (1, 1), (1, 0), (1, -1)


def looks_like_mosaic(pixels: Array, usable: Array | None) -> bool:
    """Tell whether the brightness alternates from pixel to pixel, in step over a whole block and along both axes.

    Lines that alternate along one axis alone are an amplifier's pattern, which is noise.
    """
    if not len(blocks := sampled_blocks(pixels, usable, TESTED_SIDE)):
        return False
    signs = (-1.0) ** np.arange(TESTED_SIDE)
    across = coherent_share(np.diff(blocks, 2, axis=2) * signs[2:])
    down = coherent_share(np.diff(blocks, 2, axis=1) * signs[2:, None])
    chessboard = coherent_share(np.diff(np.diff(blocks, axis=1), axis=2) * signs[1:] * signs[1:, None])
    # Dark and grey areas show no pattern, so a quarter of the blocks will do.
    return bool(np.quantile(np.maximum(chessboard, np.minimum(across, down)), 0.75) > LEAST_MOSAIC_SHARE)


def coherent_share(blocks: Array) -> Array:
    """Return each block's squared mean over its mean square."""
    return np.square(blocks.mean(axis=(1, 2))) / (np.square(blocks).mean(axis=(1, 2)) + 1e-28)


def may_be_mosaic(pixels: Array, usable: Array | None) -> bool:
    """Tell whether a 2x2 pattern is there at all, however faint, as the tint of a night sky is.

    It makes peaks at the highest frequency: along both axes, or along the diagonal.
    """
    if not len(blocks := sampled_blocks(pixels, usable, 2 * TESTED_SIDE)):
        return False
    taper = np.hanning(2 * TESTED_SIDE + 2)[1:-1]
    power = (
        np.abs(np.fft.fft2((blocks - blocks.mean(axis=(1, 2), keepdims=True)) * np.outer(taper, taper))) ** 2
    )
    # Stripes and straight edges raise a whole line of frequencies, so each peak is compared with the lines through it.
    steps = np.arange(2, 7)

    def peak(row: int, column: int) -> float:
        lines = (power[:, row + down * steps, column + across * steps] for down, across in DIRECTIONS)
        floor = np.max([line.mean(axis=1) for line in lines], axis=0)
        return float((power[:, row, column] / (floor + 1e-28)).clip(0, 20).mean())

    across, down, chessboard = peak(0, TESTED_SIDE), peak(TESTED_SIDE, 0), peak(TESTED_SIDE, TESTED_SIDE)
    is_faint = max(min(across, down), chessboard) > FAINT_PEAK_RATIO + 8 / len(blocks) ** 0.5
    return bool(is_faint) or looks_like_mosaic(pixels, usable)


def sampled_blocks(pixels: Array, usable: Array | None, side: int) -> Array:
    """Return blocks from all over the plane, scaled to at most 1. A small or an empty plane has none."""
    rows, columns = pixels.shape[0] // side, pixels.shape[1] // side
    if min(pixels.shape) < 2 * TESTED_SIDE:
        return np.empty(0)
    tops, lefts = (side * index for index in np.divmod(spread_sample(rows * columns, TESTED_BLOCKS), columns))
    blocks = cut_blocks(pixels, tops, lefts, side).astype(float)
    if usable is not None:
        blocks = blocks[cut_blocks(usable, tops, lefts, side).all(axis=(1, 2))]
    return blocks / np.abs(blocks).max() if blocks.any() else np.empty(0)
