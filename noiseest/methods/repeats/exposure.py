"""The frames of one brightness, taken a pair at a time."""

import math

import numpy as np

from noiseest.arrays import Array
from noiseest.field.field import FixedPattern
from noiseest.methods.repeats.frames import Frame
from noiseest.methods.repeats.pairs import Corrections, compare
from noiseest.methods.repeats.pattern import fixed_pattern
from noiseest.methods.residuals.sums import Residual, Sums
from noiseest.survey.survey import Survey


class Exposure:
    def __init__(self, survey: Survey, live: Array) -> None:
        """`survey` is that of its first frame, and `live` tells which pixels can show noise."""
        blocks = survey.overview.blocks
        self.live, self.sums = (
            live,
            Sums(live.shape, float(np.median(blocks.centre)), blocks.unit, survey.sensor),
        )
        self.corrections = Corrections()  # the largest among the pairs
        # The frames since the series last came to this exposure: their number, their sum and their common pixels.
        self.run: tuple[int, Array, Array] | None = None
        self.pattern: FixedPattern | None = None
        # Sums over the pairs, of the noise's third moment and of the square of its standard error.
        self.third_moment = self.third_error = 0.0

    def in_units(self, frame: Frame) -> Array:
        """No pixel is followed so far that its fourth power would overflow."""
        values = np.where(frame.usable & self.live, frame.pixels, self.sums.origin).astype(float, copy=False)
        return ((values - self.sums.origin) / self.sums.unit).clip(-1e9, 1e9).astype(np.float32)

    def add(self, first: Frame, second: Frame) -> Residual:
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
        """The covariance of a pair's variance with its mean is half of the noise's third moment."""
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
            self.pattern = fixed_pattern(
                (total / count).astype(np.float32), common, variance.ravel() / count, sums.unit
            )
        self.run = None
