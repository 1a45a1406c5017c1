"""The rungs of a ladder as EMVA 1288 takes them: each run of equal exposures, saturated or not, over the whole frame.

The series pools exposures whose noise is alike. A data sheet needs them apart, to find where the variance peaks.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array, central
from noiseest.repeats.brightness import SAME_MEAN, Brightness
from noiseest.repeats.frames import RepeatFrame
from noiseest.repeats.pattern import fixed_pattern
from noiseest.repeats.residuals.planes import grid_of

# Within a run, the light may flicker by this share.
FLICKER_OF_SIGNAL = 0.004
# Only the middle of a larger plane is read, and only so many frames of a run.
MOST_SIDE, MOST_FRAMES = 1024, 32
# At most this many frames wait for another of their exposure.
MOST_WAITING = 16


@dataclass(frozen=True)
class Rung:
    """The figures of one exposure of a ladder, in the image's units."""

    mean: float
    temporal_std: float
    spatial_std: float | None  # without shading. None if a scene hides it, or it is too faint to be seen
    contrast: float  # of the mean over the darkest blocks
    frames: int
    exposure_time: float | None


class RungSums:
    """Sums over successive frames of one exposure, about the first one's mean and in units of its roughness."""

    def __init__(self, frame: RepeatFrame, brightness: Brightness, exposure_time: float | None) -> None:
        self.brightness, self.exposure_time = brightness, exposure_time
        self.unit = brightness.roughness or 1.0
        self.first, self.count, self.variance = frame, 1, 0.0
        # The last frame, the sum of all, and their common pixels.
        self.sums: tuple[Array, Array, Array] | None = None

    def window(self, frame: RepeatFrame) -> tuple[Array, Array]:
        middle = central(frame.pixels.shape, MOST_SIDE)
        usable = frame.usable[middle]
        values = (np.where(usable, frame.pixels[middle], 0) - np.float64(self.brightness.mean)) / self.unit
        return values.clip(-1e9, 1e9).astype(np.float32), usable

    def add(self, frame: RepeatFrame) -> None:
        if self.sums is None:
            first, usable = self.window(self.first)
            self.sums = first, first, usable
        (last, total, common), (values, usable) = self.sums, self.window(frame)
        common = common & usable
        if common.any() and (variance := float((values - last)[common].var()) / 2):  # a copy adds nothing
            self.sums = values, total + values, common
            self.count += 1
            self.variance += variance

    def rung(self) -> Rung | None:
        """Return the run's figures, or None if it has only one frame."""
        if self.sums is None or self.count < 2:
            return None
        (_, total, common), variance = self.sums, self.variance / (self.count - 1)
        left = variance / self.count  # of the temporal noise, in the mean frame
        pattern = fixed_pattern(
            total / self.count, common, np.full(math.prod(grid_of(total.shape)), left), 1.0
        )
        # The variance of N pixels has a relative error of sqrt(2 / N), and so has what is subtracted from it.
        is_seen = pattern and pattern.std**2 > 3 * left * math.sqrt(4 / common.sum())
        return Rung(
            mean=self.brightness.mean + self.unit * float(total[common].mean(dtype=float)) / self.count,
            temporal_std=self.unit * math.sqrt(variance),
            spatial_std=self.unit * pattern.std if pattern and is_seen else None,
            contrast=self.brightness.contrast,
            frames=self.count,
            exposure_time=self.exposure_time,
        )


class RungFinder:
    """Cuts a series into runs of equal exposures, and keeps the figures of each."""

    def __init__(self) -> None:
        self.found: list[Rung] = []
        self.run: RungSums | None = None
        self.lone: deque[RungSums] = deque(
            maxlen=MOST_WAITING
        )  # runs of one frame, which a later one may join
        self.darkest = math.inf

    def add(self, frame: RepeatFrame, brightness: Brightness, exposure_time: float | None) -> None:
        self.darkest = min(self.darkest, brightness.mean)
        flicker = FLICKER_OF_SIGNAL * (brightness.mean - self.darkest)
        runs = (run for run in (self.run, *self.lone) if run and run.exposure_time == exposure_time)
        run = next((run for run in runs if brightness.is_same(run.brightness, flicker)), None)
        if run is None or run is not self.run:
            if run:
                self.lone.remove(run)
            self.end_run()
            self.run = run or RungSums(frame, brightness, exposure_time)
        if run and run.count < MOST_FRAMES:
            run.add(frame)

    def end_run(self) -> None:
        if self.run and (rung := self.run.rung()):
            self.found.append(rung)
        elif self.run:
            self.lone.append(self.run)
        self.run = None

    def ladder(self) -> list[Rung]:
        """Return the rungs from the darkest on. Of runs with one mean, the longest stands for all."""
        self.end_run()
        ladder: list[Rung] = []
        for rung in sorted(self.found, key=lambda rung: rung.mean):
            if not ladder or rung.mean - ladder[-1].mean > SAME_MEAN * rung.temporal_std:
                ladder.append(rung)
            elif rung.frames > ladder[-1].frames:
                ladder[-1] = rung
        return ladder
