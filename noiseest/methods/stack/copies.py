"""Planes without noise of their own: a frame that was delivered twice, or one that was interpolated from others.

Such a plane cancels the noise of its sources along with their scene, so it must take no part in cancelling.
With the planes' covariance G, the least-squares prediction of plane k from all others leaves 1 / (G^-1)_kk.
"""

import numpy as np

from noiseest.arrays import Array
from noiseest.network.tiles import FINE, Tiles

# A plane is a sum of others if they leave less than this share of its fine band.
EXACT = 1e-9
# A copy that was rounded or compressed lowers what is left of its source to less than this share.
NEARLY = 0.25
# The squared weights of a copy add up to 1, and those of a blend to less. Planes whose mean was subtracted predict
# one another exactly too, but with a sum of 2 or more.
MOST_WEIGHT = 1.5


def find_copies(tiles: Tiles, step: float, exposures: bool) -> tuple[Array, Array]:
    """Return the indices of the original planes, and the weights (planes, originals) that make every plane of them.

    `step` is the distance between the stored levels, in the tiles' unit.
    """
    fine = np.moveaxis(tiles.coefficients[tiles.present > 0][..., FINE], 1, 0).reshape(tiles.count, -1)
    covariance = fine @ fine.T / (FINE.sum() * tiles.present.sum())
    power = np.diag(covariance) + 1e-100
    covariance += np.diag(power * EXACT / 1000)
    originals = np.arange(tiles.count)
    while True:
        inverse = np.linalg.inv(covariance[np.ix_(originals, originals)])
        left = 1 / np.diag(inverse)
        is_blend = np.square(inverse * left).sum(axis=0) - 1 < MOST_WEIGHT
        is_copy = is_blend & (left < EXACT * power[originals])
        if not is_copy.any():
            is_copy = is_blend & near_copies(inverse, step, exposures)
        if not is_copy.any():
            weights = covariance[:, originals] @ inverse
            weights[originals] = np.eye(len(originals))
            return originals, weights
        # A blend is left with less than its sources are.
        originals = np.delete(originals, np.where(is_copy, left, np.inf).argmin())


def near_copies(inverse: Array, step: float, exposures: bool) -> Array:
    """Tell which planes make a twin look quiet, while they differ from their prediction only by rounding.

    An exposure may differ by more, as after compression, if without it the twin is like the typical frame.
    """
    left = 1 / np.diag(inverse)
    # Without plane k, what is left of plane j grows by 1 / (1 - r^2), where r is their partial correlation.
    shared = np.square(inverse) * np.outer(left, left) - np.eye(len(left))
    twin, remains = shared.argmax(axis=1), 1 - shared.max(axis=1)
    typical = np.median(left)
    is_compressed = exposures & (left < NEARLY * typical) & (left[twin] > remains * typical / 2)
    return (remains < NEARLY) & ((left < (step / 2) ** 2) | is_compressed)
