"""From a variance in each block of a grid to a smooth level, and to bins of intensity."""

from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.field.curve import Bins, intensity_groups
from noiseest.field.level import Level, root_mean_square, varies
from noiseest.survey.blocks import bell, filter_lines

# The curve's knots are the means of bins with at least this many pixels. They are finer than the reported bins.
KNOT_PIXELS, MOST_KNOTS = 1500, 24
# A factor changes slowly if it is smooth over this many blocks.
SLOW_WIDTH = 1.5
# The factor on position is smoothed over this many blocks.
POSITION_WIDTH = 0.5


@dataclass(frozen=True, eq=False)
class BlockVariances:
    """The noise's variance in some blocks of a regular grid over the plane, in reading order."""

    used: Array  # (rows, columns): which places of the grid they are
    size: int  # a block's side in pixels
    intensity: Array  # (blocks,), as are the next two: each block's mean, in the image's units
    variance: Array  # in squared `unit`s, since the squares of the image's own units may overflow
    weight: Array  # how much each counts
    unit: float
    loud: Array | None = None  # if the level has a step, which places of the grid lie on its upper side

    def means_in(self, groups: Array) -> tuple[Array, Array, Array]:
        """Return the mean intensity, the scale and the total weight of each group of blocks."""
        total = np.bincount(groups, self.weight) + 1e-300
        intensity = np.bincount(groups, self.weight * self.intensity) / total
        variance = np.bincount(groups, self.weight * self.variance) / total
        least = 1e-9 * np.abs(variance).max() + 1e-30
        return intensity, self.unit * np.sqrt(np.maximum(variance, least)), total

    def regression_terms(self) -> tuple[Array, Array]:
        """Return each block's weight in a line of variance against intensity, and its intensity less the mean."""
        weight = self.weight * np.square(self.variance.min() / self.variance)
        return weight, (self.intensity - np.average(self.intensity, weights=weight)) / self.unit

    def bins(self, by: Array | None = None) -> Bins:
        """Pool the blocks by intensity, or `by` a less noisy stand-in for it.

        The weights are taken as 1 over each variance's squared relative error.
        """
        groups = intensity_groups(self.intensity if by is None else by, self.size**2)
        intensity, scale, total = self.means_in(groups)
        return Bins(intensity, scale, 0.5 / np.sqrt(total), np.zeros(len(total)))

    def constant_level(self) -> Level:
        return Level.constant(float(self.means_in(np.zeros(len(self.weight), int))[1][0]))

    def level_by_intensity(self) -> Level:
        """Follow the variance over narrow bins of intensity, up to the darkest and the brightest block."""
        count = int(np.clip(len(self.weight) * self.size**2 // KNOT_PIXELS, 1, MOST_KNOTS))
        by_share = np.quantile(self.intensity, np.arange(1, count) / count)
        by_range = np.linspace(self.intensity.min(), self.intensity.max(), count // 2 + 1)[1:-1]
        classes = np.searchsorted(np.union1d(by_share, by_range), self.intensity)
        intensity, scale, _ = self.means_in(np.unique(classes, return_inverse=True)[1])
        return Level(intensity, scale)

    def level_of_shape(self, curve: Level, by_position: bool, y: Array, x: Array) -> Level:
        """Return a level that follows this curve, and perhaps the position, and has the blocks' mean variance.

        The blocks give the variance where they lie, at `y` and `x`. The shape carries it to the rest of the plane.
        """
        level = curve
        if by_position:
            # A level that follows the position passes for one that follows the brightness, if that is uneven too.
            level = min(self.constant_level(), curve, key=self.roughness_beyond)
            free = self.with_position(level, POSITION_WIDTH)
            level = free if varies(free.factor[self.used], self.weight) else level
        in_blocks = root_mean_square(level.at(self.intensity, y, x), self.weight)
        return level.scaled(float(self.constant_level().scale[0]) / in_blocks)

    def with_position(self, curve: Level, width: float) -> Level:
        """Put what a curve leaves of the variances into the factor on position, smoothed over `width` blocks."""
        expected = np.square(curve.by_intensity(self.intensity) / self.unit)
        sums = np.zeros((2, *self.used.shape), np.float32)
        sums[:, self.used] = self.weight * np.array([self.variance, expected]) / expected.mean()
        if self.loud is None:
            measured, explained = spread(sums, width)
        else:  # smoothing across the step would carry the louder noise far into the quiet part
            measured, explained = np.where(
                self.loud, spread(sums * self.loud, width), spread(sums * ~self.loud, width)
            )
        return Level(
            curve.intensity, curve.scale, np.sqrt(np.maximum(measured / explained, 1e-6, dtype=float))
        )

    def roughness_beyond(self, curve: Level) -> float:
        """Return how far the log variances lie from this curve times a factor that changes slowly with position."""
        factor = self.with_position(curve, SLOW_WIDTH).factor[self.used]
        expected = np.square(factor * curve.by_intensity(self.intensity) / self.unit)
        return float(self.weight @ np.abs(np.log(self.variance / expected)))


def spread(sums: Array, width: float) -> Array:
    """Smooth two grids of sums. A far wider kernel, with a slight weight, carries them into places without blocks."""
    return smoothed(sums, width) + 1e-3 * smoothed(sums, 4 * width) + 1e-9 * sums[1].mean()


def smoothed(grids: Array, width: float) -> Array:
    for _ in range(2):
        grids = filter_lines(grids, bell(width)).swapaxes(-1, -2)
    return grids
