"""Planes without noise of their own: a frame that was delivered twice, or one that was interpolated from others.

Such a plane cancels the noise of its sources along with their scene, so it must take no part in cancelling.
With the planes' covariance G, the least-squares prediction of plane k from all others leaves 1 / (G^-1)_kk.
"""

import numpy as np

from noiseest.arrays import Array
from noiseest.methods.stack.tiles import FINE, Tiles

# A plane is a sum of others if they leave less than the first share of its fine band. Up to the second share,
# rounding may account for what they leave.
EXACT, ROUNDED = 1e-9, 0.01
# An exposure that was copied and then compressed is left with less than this share of what a typical one is.
NEARLY = 0.25


def find_copies(tiles: Tiles, step: float, exposures: bool) -> tuple[Array, Array]:
    """Return the indices of the original planes, and the weights (planes, originals) that make every plane of them.

    `step` is the distance between the stored levels, in the tiles' unit.
    """
    fine = np.moveaxis(tiles.coefficients[tiles.present > 0][..., FINE], 1, 0).reshape(tiles.count, -1)
    covariance = fine @ fine.T / (FINE.sum() * tiles.present.sum())
    power = np.diag(covariance) + 1e-100
    covariance = covariance + np.diag(power * EXACT / 1000)
    least = np.clip((step / 2) ** 2, EXACT * power, ROUNDED * power)
    originals = np.arange(tiles.count)
    while True:
        inverse = np.linalg.inv(covariance[np.ix_(originals, originals)])
        left = 1 / np.diag(inverse)
        is_copy = left < least[originals]
        if exposures and not is_copy.any():
            is_copy = near_copies(inverse)
        if not is_copy.any():
            return originals, covariance[:, originals] @ inverse
        # A blend is left with less than its sources are.
        originals = np.delete(originals, np.where(is_copy, left, np.inf).argmin())


def near_copies(inverse: Array) -> Array:
    """Tell which planes look quiet only beside a twin. Of two that really are quiet, one stays so without the other."""
    diagonal = np.diag(inverse)
    # Row k holds the diagonal of G^-1 once plane k is left out.
    without = diagonal - np.square(inverse) / diagonal[:, None]
    np.fill_diagonal(without, diagonal)
    twin, typical = (without / diagonal).argmin(axis=1), np.median(diagonal)
    return (NEARLY * diagonal > typical) & (without[np.arange(len(twin)), twin] < 2 * typical)
