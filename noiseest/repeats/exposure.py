"""The frames of one brightness, taken a pair at a time."""

import math

import numpy as np

from noiseest.arrays import Array
from noiseest.field.field import FixedPattern
from noiseest.repeats.frames import RepeatFrame
from noiseest.repeats.monitor import FrameMonitor
from noiseest.repeats.pairs import Corrections, compare
from noiseest.repeats.pattern import fixed_pattern
from noiseest.repeats.pixels import PixelSums
from noiseest.repeats.residuals.sums import Residual, ResidualSums
from noiseest.survey.survey import Survey

# Every pair is measured in full until the pairs of all planes have this many pixels, and at least the second number.
MEASURED_PIXELS, LEAST_MEASURED = 2**21, 8
# From then on the gaps grow, so that each tenfold length adds this share of as many pairs again.
PAIRS_PER_DECADE = 0.75


class Exposure:
    """Sums up the pairs of frames at one brightness. Of a long series, only a thinning share is measured in full."""

    def __init__(self, survey: Survey, live: Array, planes: int) -> None:
        """Start from the `survey` of the first frame. `live` pixels can show noise. All `planes` share the time."""
        blocks = survey.overview.blocks
        self.live = live
        self.sums = ResidualSums(live.shape, float(np.median(blocks.centre)), blocks.unit, survey.sensor)
        self.monitor, self.pixels = FrameMonitor(live, blocks.unit, planes), PixelSums(blocks.unit)
        self.room = max(MEASURED_PIXELS // (planes * live.size), LEAST_MEASURED)
        self.measured: list[int] = []  # which of the monitored pairs
        self.corrections = Corrections()  # the largest among the pairs
        # The frames since the series last came to this exposure: their number, their sum and their common pixels.
        self.run: tuple[int, Array, Array] | None = None
        self.pattern: FixedPattern | None = None
        # Sums over the pairs, of the noise's third moment and of the square of its standard error.
        self.third_moment = self.third_error = 0.0

    def in_units(self, frame: RepeatFrame) -> Array:
        """Return a frame in the unit of the sums, bounded so that no fourth power overflows."""
        values = np.where(frame.usable & self.live, frame.pixels, self.sums.origin).astype(float, copy=False)
        return ((values - self.sums.origin) / self.sums.unit).clip(-1e9, 1e9).astype(np.float32)

    def follow(self, first: RepeatFrame, second: RepeatFrame, numbers: tuple[int, int]) -> bool:
        """Take in a pair cheaply, and tell whether it is to be measured."""
        if not self.monitor.numbers:
            self.monitor.add(numbers[0], first)
        self.monitor.add(numbers[1], second)
        self.pixels.add(first, second)
        pair = len(self.monitor.pairs) - 1
        gap = math.log(10) / PAIRS_PER_DECADE * (pair - self.room) / self.room
        if pair >= self.room and pair - self.measured[-1] <= gap:
            return False
        self.measured.append(pair)
        return True

    def add(self, first: RepeatFrame, second: RepeatFrame) -> Residual:
        earlier, later, sensor = self.in_units(first), self.in_units(second), self.sums.sensor
        residual, corrections = compare(earlier, later, first.usable & self.live, second.usable & self.live)
        at_floor = np.minimum(first.pixels, second.pixels) <= np.float64(sensor.low)
        self.sums.add(residual, at_floor, np.maximum(first.pixels, second.pixels) >= np.float64(sensor.high))
        self.add_third_moment(residual)
        self.corrections = self.corrections.or_larger(corrections)
        count, total, common = self.run or (1, earlier.astype(float), residual.usable)
        self.run = count + 1, np.add(total, later, out=total), common & residual.usable
        return residual

    def add_third_moment(self, residual: Residual) -> None:
        """Add a pair's third moment of the noise, which is twice the covariance of its variance with its mean."""
        square = np.square(residual.noise[residual.still], dtype=float)
        if len(square):
            excess = (residual.scene - residual.neighbours)[residual.still]
            is_ordinary = np.abs(excess) < 4 * math.sqrt(square.mean())  # and no hot pixel
            terms = 2 * (square - square.mean()) * excess * is_ordinary
            self.third_moment += float(terms.mean())
            self.third_error += float(terms.var()) / len(terms)

    def end_run(self) -> None:
        """Take the fixed pattern from the frames since the last change of exposure, and let their sum go."""
        if self.run:
            (count, total, common), sums = self.run, self.sums
            variance = sums.square / np.where(sums.still > 0, sums.still, np.nan)
            # Noise with a correlation r between successive frames leaves (1 + r) / (1 - r) times as much in their mean.
            ratio = self.monitor.shared_noise().ratio
            variance *= ratio * min(2 * ratio - 1, count)
            self.pattern = fixed_pattern(
                (total / count).astype(np.float32), common, variance.ravel() / count, sums.unit
            )
        self.run = None
