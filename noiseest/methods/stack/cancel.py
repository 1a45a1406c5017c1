"""Cancelling the scene in each tile with a weighted sum of the planes.

Let G be the planes' covariance around a tile, in units of their noise. Row k of G^-1 is, up to a factor, plane k
less its least-squares prediction from the others. Rows of a higher power of G^-1 lean further towards the
directions in which the planes vary least, as principal components do (Veraart et al., NeuroImage 142, 2016).
Scaled to a length of 1, any row keeps the variance of noise that the planes do not share.

Weights that were fitted to the noise would cancel some of it. So the patterns of a tile are split like a
chessboard, and each half gets the weights of the other.
"""

import math
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.methods.stack.trends import quiet_trends
from noiseest.network.tiles import ACROSS, DOWN, FINE, RADIUS, Tiles

# More planes than this cancel no better, and their weights cost more.
MOST_PLANES = 32
HALVES = [np.flatnonzero((RADIUS > 0) & (half == (DOWN + ACROSS) % 2)) for half in (0, 1)]
# The patterns that are constant along a row or a column. Other tiles may have the same noise in them.
STRIPES = DOWN * ACROSS == 0
# Beside half of its own patterns, a tile's covariance has this share of each neighbour's, and so many typical tiles.
NEIGHBOURS, OTHERS = 0.15, 2.0
# Coarse patterns hold far more of the scene. To weigh them about alike, each is multiplied by its frequency to this
# power. The second serves the levels, which only the fine band gives.
EVEN, TOWARDS_FINE = 1.5, 3.0
# These patterns hold nearly all of a smooth scene, such as tissue in a volume.
COARSEST = RADIUS < 3.2
# The power of G^-1 that leaves the least of the scene.
DEEP = 3


@dataclass(frozen=True, eq=False)
class Cancelled:
    coefficients: Array  # (rows, columns, planes, patterns), in units of each plane's level
    shares: Array  # (rows, columns, planes, planes): how much of each residual's noise is from each plane


def windows(count: int, stride: int, most: int = MOST_PLANES) -> list[Array]:
    """Divide planes into groups that cancel one another. Within a group they lie `stride` apart.

    That holds around the ends too, since Fourier interpolation makes neighbours of the last plane and the first.
    A group whose ends would meet there is taken twice, once without each.
    """
    lines = (np.arange(first, count, stride) for first in range(min(stride, count)))
    groups = []
    for part in (part for line in lines for part in np.array_split(line, math.ceil(len(line) / most))):
        ends_meet = len(part) > 2 and count - (part[-1] - part[0]) < stride
        groups += [part[:-1], part[1:]] if ends_meet else [part]
    return groups


def cancel(tiles: Tiles, levels: Array, power: int = DEEP, tilt: float = EVEN) -> Cancelled:
    """Cancel with the rows of this `power` of G^-1. In G, each pattern is multiplied by its frequency to the `tilt`."""
    values = tiles.coefficients / levels[:, None]
    halves = [values.take(half, axis=-1) for half in HALVES]
    factors = np.minimum(RADIUS, RADIUS[FINE].min()) ** tilt
    tilted = [part * factors[half] for part, half in zip(halves, HALVES, strict=True)]
    products = np.array([part @ part.mT for part in tilted])  # (2, rows, columns, planes, planes)
    stripes = (part[..., STRIPES[half]] for part, half in zip(tilted, HALVES, strict=True))
    unshared = products.sum(axis=0) - [part @ part.mT for part in stripes]
    covariance = products[::-1] + [of_other_tiles(one, tiles.present > 0) for one in unshared]
    covariance /= np.trace(covariance, axis1=-2, axis2=-1)[..., None, None] + 1e-300
    # A quiet trend is given as much variance as all the planes have, so that it gets next to no weight.
    covariance += quiet_trends(covariance[:, tiles.present > 0].mean(axis=(0, 1)), levels)
    weights = np.linalg.matrix_power(np.linalg.inv(covariance + 1e-14 * np.eye(tiles.count)), power)
    weights /= np.linalg.norm(weights, axis=-1, keepdims=True)
    residuals = np.zeros(values.shape)
    for own, part, half in zip(weights, halves, HALVES, strict=True):
        residuals[..., half] = own @ part
    return Cancelled(residuals, np.square(weights).mean(axis=0))


def cancel_for_reading(tiles: Tiles, levels: Array, power: int, thorough: bool) -> Cancelled:
    """If `thorough`, the coarsest patterns get the weights that suit them.

    That is for a scene that cancels well. One that is left at every frequency must keep its coarse part, by which the
    network knows it.
    """
    cancelled = cancel(tiles, levels, power)
    if thorough:
        untilted = cancel(tiles, levels, power, tilt=0)
        cancelled.coefficients[..., COARSEST] = untilted.coefficients[..., COARSEST]
    return cancelled


def of_other_tiles(products: Array, used: Array) -> Array:
    """Return what the neighbours and all other tiles add to each tile's covariance. In the latter, all count alike."""
    around = np.pad(products, [(1, 1), (1, 1), (0, 0), (0, 0)])
    around = around[:-2] + around[1:-1] + around[2:]
    around = around[:, :-2] + around[:, 1:-1] + around[:, 2:] - products
    sizes = np.trace(products, axis1=-2, axis2=-1)
    alike = products / (sizes + 1e-300)[..., None, None] * np.median(sizes[used])
    return NEIGHBOURS * around + OTHERS * (alike.sum(axis=(0, 1)) - alike) / max(used.sum() - 1, 1)
