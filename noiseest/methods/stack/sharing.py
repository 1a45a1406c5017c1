"""How far apart planes must lie to have noise of their own.

Noise that planes share cancels with the scene. Planes further apart share less of it, and so leave more. They also
leave more of the scene, but hardly in the fine band of the plainest tiles, so that is where residuals are compared.
"""

import math
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.methods.stack.cancel import cancel, fine_levels, windows
from noiseest.methods.stack.reading import read
from noiseest.methods.stack.tiles import FINE, MIDDLE, Tiles, Tiling
from noiseest.settings import Settings

# The distances that are tried. They are odd, since a scanner may take every second slice in turn.
STRIDES = (1, 3, 9, 27)
# This share of the tiles count as the plainest.
PLAINEST = 0.3
# Planes share nothing that matters if more distant ones leave less than this many times as much, beyond chance.
SAME = 1.03


@dataclass(frozen=True)
class Spacing:
    stride: int | None  # between planes that cancel one another. None if even the furthest share their noise
    correlation: float | None  # between the noise of neighbouring planes, if it is known
    unproven: float = 1.0  # sharing that could not be told from the scene would raise the std by this factor


def find_spacing(tiles: Tiles, tiling: Tiling, settings: Settings) -> Spacing:
    """Go on to the next distance while it leaves more, and while the network takes that for noise."""
    levels = np.ones(tiles.count)
    for window in windows(tiles.count, 1):
        levels[window] = fine_levels(tiles.of_planes(window)).level
    # At the last distance no plane has a partner, so that each stands alone.
    strides = [*sorted({min(stride, tiles.count - 1) for stride in STRIDES}), tiles.count]
    near, stride, unproven = residuals_at(tiles, levels, 1), 1, 1.0
    for further in strides[1:]:
        far = residuals_at(tiles, levels, further)
        ratio, error = plain_ratio(tiles, far, near)
        if ratio < SAME + 2 * error:
            break
        (_, near_high), (far_low, far_high) = (
            interval_at(tiles, levels, one, tiling, settings) for one in (stride, further)
        )
        if far_low < near_high:
            unproven = min(ratio, far_high / near_high)
            break
        near, stride = far, further
    correlation = neighbour_correlation(tiles, levels, near)
    if stride == 1:  # then a difference that is too large holds the scene
        return Spacing(1, max(correlation, 0.0) if unproven < SAME else None, unproven)
    return Spacing(stride if 2 * stride <= tiles.count else None, correlation, unproven)


def residuals_at(tiles: Tiles, levels: Array, stride: int) -> Array:
    """Return (rows, columns, planes, patterns), with NaN for a plane that lacks a partner while others have one."""
    if stride == tiles.count:
        return tiles.coefficients / levels[:, None]
    residuals = np.full(tiles.coefficients.shape, np.nan)
    for window in windows(tiles.count, stride):
        if len(window) > 1:
            residuals[:, :, window] = cancel(tiles.of_planes(window), levels[window]).coefficients
    return residuals


def plain_ratio(tiles: Tiles, far: Array, near: Array) -> tuple[float, float]:
    """Return the size of some residuals over that of others, in the plainest tiles' fine band, and its error."""
    own, other, scene = (tiles.power(*pair) for pair in ((far, FINE), (near, FINE), (far, MIDDLE)))
    both = np.isfinite(own[0] + other[0])
    own, other, scene = (power[:, both].mean(axis=1) + 1e-30 for power in (own, other, scene))
    plain = scene <= np.quantile(scene, PLAINEST)
    ratio = math.sqrt(own[plain].sum() / other[plain].sum())
    return ratio, 1 / math.sqrt(2 * FINE.sum() * plain.sum() * both.sum())


def interval_at(
    tiles: Tiles, levels: Array, stride: int, tiling: Tiling, settings: Settings
) -> tuple[float, float]:
    """Return the interval of the std that planes at this distance leave, for a level of 1."""
    groups = windows(tiles.count, stride)
    window = groups[len(groups) // 2] if stride == tiles.count else groups[0]
    try:
        return read(
            tiles.of_planes(window), levels[window], np.arange(len(window)), tiling, settings
        ).template.interval(1)
    except NoEstimateError:  # as between copies of one frame
        return 0.0, 1e-30


def neighbour_correlation(tiles: Tiles, levels: Array, residuals: Array) -> float:
    """The difference of two planes has 2 (1 - correlation) times the variance of their noise."""
    return float(np.clip(1 - plain_ratio(tiles, tiles.differences(levels), residuals)[0] ** 2, -1, 1))
