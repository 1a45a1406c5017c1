"""How far apart planes must lie to have noise of their own.

Noise that planes share cancels with the scene. Planes further apart share less of it, and so leave more. They also
leave more of the scene, but hardly in the fine band of the plainest tiles, so that is where residuals are compared.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.methods.stack.cancel import DEEP, MOST_PLANES, TOWARDS_FINE, Cancelled, cancel, windows
from noiseest.methods.stack.levels import fine_levels
from noiseest.methods.stack.reading import read
from noiseest.network.tiles import FINE, MIDDLE, PLAINEST, Tiles, Tiling
from noiseest.settings import Settings

# The distances that are tried. They are odd, since a scanner may take every second slice in turn.
STRIDES = (1, 3, 9, 27)
# Planes share nothing that matters if more distant ones leave less than this many times as much, beyond chance.
SAME = 1.03
# Planes in no particular order leave neighbours' residuals less correlated than this.
ALIKE = 0.15


@dataclass(frozen=True)
class Spacing:
    stride: int | None  # between planes that cancel one another. None if even the furthest share their noise
    correlation: float | None  # between the noise of neighbouring planes, if it is known
    # More distant planes leave this many times as much, but that may as well be the scene as shared noise.
    unproven: float = 1.0


@dataclass(frozen=True, eq=False)
class Remainder:
    """What is left of each plane when groups of them cancel one another. It is NaN for a plane in no group."""

    groups: list[Array]
    levels: Array  # (planes,)
    fine: Array  # (tiles, planes): the power in the fine band
    middle: Array

    @staticmethod
    def by(groups: list[Array], tiles: Tiles) -> "Remainder":
        """A plane without a partner counts only if none has one."""
        groups = [group for group in groups if len(group) > 1] or groups
        levels = np.full(tiles.count, np.nan)
        fine, middle = np.full((2, np.count_nonzero(tiles.present), tiles.count), np.nan)
        for group in groups:
            found = fine_levels(tiles.of_planes(group))
            levels[group], fine[:, group], middle[:, group] = found.level, found.fine, found.middle
        return Remainder(groups, levels, fine, middle)


def find_spacing(tiles: Tiles, tiling: Tiling, settings: Settings) -> Spacing:
    """Go on to the next distance while it leaves more, and while the network takes that for noise."""
    furthest = math.ceil(tiles.count / 2)  # any further, and the planes would be nearer around the ends
    # At the last distance no plane has a partner, so that each stands alone.
    strides = [*sorted({min(stride, furthest) for stride in STRIDES}), tiles.count]
    best, stride, unproven = Remainder.by(windows(tiles.count, 1)[:1], tiles), 1, 1.0
    deep = cancel(tiles.of_planes(best.groups[0]), best.levels[best.groups[0]], DEEP, TOWARDS_FINE)
    if slow_sums_are_quietest(tiles, deep):
        far = Remainder.by(windows(tiles.count, strides[1]), tiles)
        if reads_higher(far, best, tiles, tiling, settings):
            best, stride, strides = far, strides[1], []
    for nearer, further in pairwise(strides):
        # Fewer planes leave more of the scene, so both distances get groups of one size.
        size = int(np.clip(math.ceil(tiles.count / further), 2, MOST_PLANES))
        near, far = (Remainder.by(windows(tiles.count, one, size), tiles) for one in (nearer, further))
        ratio, error = plain_ratio(far.fine, near.fine, far.middle)
        # The last distance may be hardly longer than the one before, so the ratio is taken for a doubling at least.
        steps = max(1 / math.log2(further / nearer), 1)
        ratio, error = ratio**steps, error * steps
        if ratio < SAME + 2 * error:
            break
        # If neighbours differ by more than all that noise, the scene changes fast enough to explain the ratio.
        if neighbour_correlation(tiles, far) < 0 or not reads_higher(far, near, tiles, tiling, settings):
            unproven = ratio
            break
        best, stride, unproven = far, further, SAME
    correlation = neighbour_correlation(tiles, best)
    if stride == 1:  # then a difference that is too large holds the scene
        return Spacing(1, max(correlation, 0.0) if unproven == 1 else None, unproven)
    return Spacing(stride if 2 * stride <= tiles.count else None, correlation, unproven)


def slow_sums_are_quietest(tiles: Tiles, deep: Cancelled) -> bool:
    """Tell whether neighbours are left with like residuals, as when the planes were sharpened along the stack.

    A scene that changes slowly, or noise that was smoothed, leaves them with opposite ones.
    """
    fine = deep.coefficients[tiles.present > 0][..., FINE]
    return bool(np.sum(fine[:, 1:] * fine[:, :-1]) > ALIKE * np.square(fine[:, 1:]).sum())


def plain_ratio(own: Array, other: Array, scene: Array) -> tuple[float, float]:
    """Return the root of one power over another where the third is least, and the error of its logarithm."""
    both = np.isfinite(own[0] + other[0])
    own, other, scene = (power[:, both].mean(axis=1) + 1e-30 for power in (own, other, scene))
    plain = scene <= np.quantile(scene, PLAINEST)
    coefficients = FINE.sum() * plain.sum() * both.sum()
    return math.sqrt(own[plain].sum() / other[plain].sum()), 1 / math.sqrt(2 * coefficients)


def reads_higher(far: Remainder, near: Remainder, tiles: Tiles, tiling: Tiling, settings: Settings) -> bool:
    """Tell whether the network finds clearly more noise in what distant planes leave."""
    both = np.isfinite(far.levels + near.levels)

    def interval(left: Remainder) -> tuple[float, float]:
        group = left.groups[len(left.groups) // 2]
        try:
            reading = read(
                tiles.of_planes(group), left.levels[group], np.arange(len(group)), tiling, settings
            )
        except NoEstimateError:  # as between copies of one frame
            return 0.0, 0.0
        return reading.template.interval(float(np.median(left.levels[both])))

    return interval(far)[0] > interval(near)[1]


def neighbour_correlation(tiles: Tiles, left: Remainder) -> float:
    """The difference of planes with the noise a and b has the variance a^2 + b^2 - 2 a b correlation."""
    differences = np.diff(tiles.coefficients, axis=2)
    own, scene = (tiles.power(differences, band) for band in (FINE, MIDDLE))
    both = left.fine[:, 1:] + left.fine[:, :-1]
    if np.isnan(both).all():
        both = np.broadcast_to(2 * np.nanmean(left.fine, axis=1, keepdims=True), both.shape)
    return float(np.clip(1 - plain_ratio(own, both, scene)[0] ** 2, -1, 1))
