"""The frames of one exposure, summed up a pair at a time."""

import math

import numpy as np

from noiseest.arrays import Array
from noiseest.methods.repeats.frames import Frame
from noiseest.methods.repeats.pairs import Pair, compare
from noiseest.methods.repeats.pattern import FixedPattern, fixed_pattern
from noiseest.methods.repeats.planes import as_blocks, grid_of, thinned
from noiseest.methods.repeats.transfer import IntensityClasses
from noiseest.survey.blocks import row_means
from noiseest.survey.survey import Survey

# A pixel is not followed further than this many units from the median, so that its fourth power stays finite.
FARTHEST = 1e9


class BlockSums:
    """For each block of the grid, sums over the pairs of its mean pixel."""

    def __init__(self, grid: tuple[int, int]) -> None:
        self.usable, self.intensity = np.zeros((2, *grid))  # of the pixels that hold data
        self.still, self.square, self.log_size = np.zeros((3, *grid))  # of those that hold only noise
        self.hidden = np.zeros(grid)

    def add(self, pair: Pair, log_size: Array) -> None:
        self.hidden += pair.hidden
        for sums, values in (
            (self.usable, pair.usable),
            (self.intensity, pair.mean * pair.usable),
            (self.still, pair.still),
            (self.square, np.square(pair.noise) * pair.still),
            (self.log_size, log_size * pair.still),
        ):
            sums += row_means(as_blocks(values)).reshape(sums.shape)

    def per_still_pixel(self, sums: Array) -> Array:
        return sums / np.maximum(self.still, 1e-9)


class Exposure:
    """Sums over the frames of one brightness. They are in `unit`s about `origin`, to suit single precision."""

    def __init__(self, survey: Survey, live: Array) -> None:
        """`survey` is that of its first frame, and `live` tells which pixels can show noise."""
        self.sensor, self.unit = survey.sensor, survey.overview.blocks.unit
        self.origin = float(np.median(survey.overview.blocks.centre))
        self.live = live
        self.blocks = BlockSums(grid_of(live.shape))
        self.classes: IntensityClasses | None = None
        self.pairs = 0
        self.shift, self.fraction, self.drifted = (0.0, 0.0), 0.0, False  # the worst among the pairs
        # The frames since the series last came to this exposure: their number, sum and common pixels.
        self.run: tuple[int, Array, Array] | None = None
        self.pattern: FixedPattern | None = None
        # Means over the pixels and sums over the pairs, of a third moment of the noise and of its squared error.
        self.third_moment = self.third_error = 0.0

    def in_units(self, frame: Frame) -> Array:
        values = np.where(frame.usable & self.live, frame.pixels, self.origin).astype(float, copy=False)
        return ((values - self.origin) / self.unit).clip(-FARTHEST, FARTHEST).astype(np.float32)

    def add(self, first: Frame, second: Frame) -> Pair:
        earlier, later = self.in_units(first), self.in_units(second)
        pair = compare(earlier, later, first.usable & self.live, second.usable & self.live)
        # A difference of 0 stands for any that rounds to it.
        log_size = np.log(np.abs(pair.noise) + np.float32(self.sensor.step / self.unit / 4 + 1e-4))
        self.blocks.add(pair, log_size)
        if pair.still.any():
            self.classes = self.classes or IntensityClasses(thinned(pair.neighbours[pair.still]))
            self.classes.add(pair, log_size, *self.clipped(first, second))
            self.add_third_moment(pair)
        self.shift = max(self.shift, pair.shift, key=lambda shift: math.hypot(*shift))
        self.fraction, self.drifted = max(self.fraction, pair.fraction), self.drifted or pair.drifted
        count, total, common = self.run or (1, earlier.astype(float), pair.usable)
        self.run = count + 1, np.add(total, later, out=total), common & pair.usable
        self.pairs += 1
        return pair

    def clipped(self, first: Frame, second: Frame) -> tuple[Array, Array]:
        """Return which pixels lie on the sensor's lower limit in either frame, and which on its upper one."""
        low, high = np.float64(self.sensor.low), np.float64(self.sensor.high)
        return np.minimum(first.pixels, second.pixels) <= low, np.maximum(first.pixels, second.pixels) >= high

    def add_third_moment(self, pair: Pair) -> None:
        """The covariance of a pair's variance with its mean is half of the noise's third moment."""
        square = np.square(pair.noise[pair.still], dtype=float)
        reach = 4 * math.sqrt(square.mean())  # beyond it lie hot pixels
        excess = (pair.mean - pair.neighbours)[pair.still]
        terms = 2 * (square - square.mean()) * excess * (np.abs(excess) < reach)
        self.third_moment += float(terms.mean())
        self.third_error += float(terms.var()) / len(terms)

    def end_run(self) -> None:
        """Take the fixed pattern from the frames since the last change of exposure, and let their sum go."""
        if self.run:
            count, total, common = self.run
            variance = np.where(
                self.blocks.still > 0, self.blocks.per_still_pixel(self.blocks.square), np.nan
            )
            mean = (total / count).astype(np.float32)
            self.pattern = fixed_pattern(mean, common, variance.ravel() / count, self.unit)
        self.run = None
