"""Cancelling the scene in each tile with a weighted sum of the planes.

Let G be the planes' covariance around a tile, in units of their noise. Row k of G^-1 is, up to a factor, plane k
less its least-squares prediction from the others. Rows of a higher power of G^-1 lean further towards the
directions in which the planes vary least, as principal components do (Veraart et al., NeuroImage 142, 2016).
Scaled to a length of 1, any row keeps the variance of noise that the planes do not share.

Weights fitted to the same data would overfit the noise. So they are cross-fitted: the DCT patterns are split like a
chessboard, and each half gets the weights of the other.
"""

from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.stack.tiles import ACROSS, DOWN, FINE, RADIUS, StackTiles, power_in

HALVES = [np.flatnonzero((RADIUS > 0) & (half == (DOWN + ACROSS) % 2)) for half in (0, 1)]
# The patterns that are constant along a row or a column. Stripe noise makes them correlate between tiles.
STRIPES = DOWN * ACROSS == 0
# Shrinkage: a tile's covariance gains this share of each neighbour's, and this many times the mean of the other tiles.
NEIGHBOUR_SHARE, TYPICAL_TILES = 0.15, 2.0
# Coarse patterns hold far more of the scene. To whiten them partly, each is divided by its RMS to this power.
WHITENING = 0.7


@dataclass(frozen=True, eq=False)
class PlaneResiduals:
    """Each plane's residual."""

    coefficients: Array  # (tiles, planes, patterns), with the variance of that plane's noise
    shares: Array  # (tiles, planes, planes): how much of each residual's noise comes from each plane


class Covariance:
    """The planes' covariance in each tile, for each half of its patterns."""

    def __init__(self, tiles: StackTiles) -> None:
        self.halves = [tiles.coefficients.take(half, axis=-1) for half in HALVES]
        self.present = tiles.present > 0
        # Planes and tiles count alike, however strong their noise is.
        fine = power_in(FINE, tiles.coefficients) + 1e-20
        of_planes = fine.sum(axis=0) / np.maximum(self.present.sum(axis=0), 1)
        of_tiles = (fine / of_planes).mean(axis=1)
        own, unshared = [], 0
        for part, half in zip(self.halves, HALVES, strict=True):
            power = (1 / of_planes / len(of_planes)) @ np.square(part) / of_tiles[:, None]
            weights = np.maximum(power, 1) ** (-WHITENING / 2) / np.sqrt(of_tiles[:, None])
            even = np.multiply(part, weights[:, None], dtype=float)
            own.append(even @ even.mT)
            unshared += own[-1] - even[..., STRIPES[half]] @ even[..., STRIPES[half]].mT
        places = np.argwhere(tiles.used)
        distance = np.abs(places[:, None] - places).max(axis=2)
        borrowed = NEIGHBOUR_SHARE * (distance == 1) + TYPICAL_TILES * (distance > 0) / len(places)
        self.of_other_half, self.of_other_tiles = np.array(own[::-1]), np.tensordot(borrowed, unshared, 1)

    def inverse(self, stride: int = 1, borrowing: float = 1.0) -> Array:
        """Return G^-1 as (halves, tiles, planes, planes), among the planes that lie a multiple of `stride` apart."""
        line = np.arange(self.present.shape[1]) % stride
        together = (line[:, None] == line) & self.present[:, None] & self.present[..., None]
        covariance = (self.of_other_half + borrowing * self.of_other_tiles) * together
        diagonal = np.einsum("...ii->...i", covariance)
        diagonal += 1e-9 * diagonal + 1e-12 * diagonal.max() + 1e-30
        return np.linalg.inv(covariance)

    def cancel(self, inverse: Array, levels: Array, power: int = 1) -> PlaneResiduals:
        """Cancel with the rows of this `power` of G^-1. The planes' `levels` need be right only in their ratios."""
        scaled = inverse * np.outer(levels, levels)
        weights = np.linalg.matrix_power(scaled / scaled.max(), power)
        weights /= np.linalg.norm(weights, axis=-1, keepdims=True) + 1e-300
        residuals = np.zeros((*self.present.shape, len(RADIUS)), np.float32)
        for own, part, half in zip(weights * levels[:, None] / levels, self.halves, HALVES, strict=True):
            residuals[..., half] = own.astype(np.float32) @ part
        return PlaneResiduals(residuals, np.square(weights).mean(axis=0))

    def levels(self, inverse: Array) -> Array:
        """Solve for each plane's rough level s in the fine band: a residual with weights w has power sum(w^2 s^2)."""
        plain = self.cancel(inverse, np.ones(self.present.shape[1]))
        seen, variances = power_in(FINE, plain.coefficients) + 1e-20, np.ones(self.present.shape[1])
        # A geometric mean over the tiles, so that those with some scene left count little.
        mean = self.present / np.maximum(self.present.sum(axis=0), 1)
        for _ in range(6):
            variances *= np.exp((mean * np.log(seen / (plain.shares @ variances + 1e-300))).sum(axis=0))
        return np.sqrt(variances)
