"""Whether the residuals hold faint spots, as things that blink leave, or only noise that neighbours share.

Both raise the power at low frequencies. But shared noise is everywhere, and a spot is in one place. So spots give the
smoothed residuals a higher kurtosis than the rest has. Heavy tails and a mix of levels do the opposite, since
smoothing draws them towards a Gaussian.
"""

import math

import numpy as np
from scipy import ndimage

from noiseest.arrays import Array

# The standard deviation in pixels of the smoothing filter. Optics draw nothing much finer.
FILTER_WIDTH = 1.0
# In N pixels of white Gaussian noise, the log of the ratio of the kurtoses has this standard error times 1 / sqrt(N).
SAMPLING_ERROR = 3.0
# It counts from this size on, which a slight misfit of the level does not give, and from this many standard errors.
LEAST_LOG_RATIO, LEAST_Z = 0.05, 3.0
# More tiles than this tell no more.
MOST_TILES = 512


def has_spots(tiles: Array, redundancy: float) -> bool:
    """Tell whether (tiles, side, side), over their level and with NaN for gaps, hold spots.

    `redundancy` is how many pixels tell as much as one independent one.
    """
    whole = tiles[np.isfinite(tiles).all(axis=(1, 2))]
    whole = whole[:: len(whole) // MOST_TILES + 1].astype(float)
    coarse = ndimage.gaussian_filter(whole, FILTER_WIDTH, mode="wrap", axes=(1, 2))
    if not (coarse.any() and (whole - coarse).any()):
        return False
    error = SAMPLING_ERROR * math.sqrt(redundancy / whole.size)
    return math.log(kurtosis(coarse) / kurtosis(whole - coarse)) > max(LEAST_LOG_RATIO, LEAST_Z * error)


def kurtosis(values: Array) -> float:
    squares = np.square(values)
    return float(np.square(squares / squares.mean()).mean())
