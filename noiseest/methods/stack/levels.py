"""Each plane's level beside the others', from the fine band of what cancelling leaves."""

from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.methods.stack.cancel import TOWARDS_FINE, cancel
from noiseest.network.tiles import FINE, MIDDLE, PLAINEST, Tiles

# A plane whose residual is coarser than the others' may have this power of that excess in its fine band too.
LEAKING = 0.3
# Before the planes are looked at, their log variances are expected to scatter by this much.
PRIOR_SPREAD = 0.7


@dataclass(frozen=True, eq=False)
class Levels:
    """A value for each plane."""

    level: Array  # the noise in the fine band
    error: Array  # the standard error of its logarithm
    # The residual's power in the middle band over that in the fine one, in the plainest tiles.
    coarseness: Array
    # The residuals' power in those bands, as (tiles, planes).
    fine: Array
    middle: Array


def fine_levels(tiles: Tiles) -> Levels:
    """Least squares hardly depend on the planes' units, so they give the start. The second round leaves less scene."""
    levels = np.sqrt(tiles.power(tiles.coefficients, FINE).mean(axis=0)) + 1e-30
    for power in (1, 2):
        cancelled = cancel(tiles, levels, power, TOWARDS_FINE)
        fine, middle = (tiles.power(cancelled.coefficients, band) + 1e-30 for band in (FINE, MIDDLE))
        coarseness = np.quantile(middle / fine, PLAINEST, axis=0)
        seen = fine.sum(axis=0) / tiles.present.sum()
        mixing = np.average(cancelled.shares[tiles.present > 0], 0, fine.sum(axis=1))
        # How differently do the planes' powers spread over the tiles?
        spread = fine / fine.sum(axis=0)
        scatter = np.linalg.norm(spread - np.median(spread, axis=1, keepdims=True), axis=0)
        chance = np.sqrt(2 / FINE.sum() * np.square(spread).sum(axis=0))
        errors = np.hypot(np.maximum(scatter, chance), leak(coarseness))
        levels, error = unmixed(seen, errors, mixing, levels)
    return Levels(levels, error, coarseness, *(one * np.square(levels) / seen for one in (fine, middle)))


def leak(coarseness: Array) -> Array:
    """Return by how much what is left of the scene may raise the log of each plane's power in the fine band.

    It makes a residual coarser than the others if the noise is white, and finer if the noise is blurred. In the second
    case the fine band holds so little noise that all of its excess may be scene.
    """
    coarser = LEAKING * np.log(coarseness / np.quantile(coarseness, PLAINEST))
    # A loud plane's residual is finer too, but it is then about white, with a coarseness of 1.
    blurred = np.square(1 - 1 / np.maximum(coarseness, 1))
    finer = blurred * np.log(np.median(coarseness) / coarseness)
    return np.maximum(coarser, finer).clip(0)


def unmixed(seen: Array, errors: Array, mixing: Array, units: Array) -> tuple[Array, Array]:
    """Solve seen = mixing @ (levels / units)^2, and return the levels with the errors of their logarithms.

    Where the scene leaves only one sum of the planes free, that tells nothing of their ratios. So these are
    Gauss-Newton steps in the log variances, with a heavy-tailed prior that draws them together. `errors` are those of
    log `seen`.
    """
    logs, centring = np.log(seen * units**2), np.eye(len(seen)) - 1 / len(seen)
    for _ in range(6):
        terms = mixing * np.exp(logs - 2 * np.log(units))
        expected = terms.sum(axis=1)
        slopes = terms / (expected * errors)[:, None]
        prior = centring / (PRIOR_SPREAD**2 + np.square(centring @ logs) / 4) @ centring
        covariance = np.linalg.inv(slopes.T @ slopes + prior)
        logs += (covariance @ (slopes.T @ (np.log(seen / expected) / errors) - prior @ logs)).clip(-2, 2)
    return np.exp(logs / 2), np.sqrt(np.diag(covariance)) / 2
