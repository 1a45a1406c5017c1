"""A sensor's figures from the rungs of a ladder of flat fields, as the standard EMVA 1288 defines them.

K is the gain, mu a rung's mean, sigma its temporal and s its spatial standard deviation, all in pixel values.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noiseest.arrays import Array
from noiseest.field.sensor import LadderStep, SensorFigures
from noiseest.repeats.ladder import SATURATED_VARIANCE_SHARE
from noiseest.repeats.residuals.transfer import LINEAR_RANGE
from noiseest.repeats.rungs import Rung

# The standard judges the linearity between these shares of the way to saturation, and the PRNU half way.
LINEARITY_RANGE, PRNU_RANGE = (0.05, 0.95), (0.25, 0.75)
# A line through fewer rungs than this says nothing of the linearity.
LEAST_RUNGS = 5
# Rungs count as equal steps of light if each gap is the usual one to within this share, and at most two lie between.
# Exposure times count as the light if they explain the signals to within the same share.
LIGHT_TOLERANCE, MOST_EXTRA_RUNGS = 0.2, 2
# A rung can stand for the dark level if it has less than this share of the greatest variance.
DIM_VARIANCE_SHARE = 0.02
# A field is flat if its darkest blocks lie less than this share of the signal below its mean.
MOST_SHADING = 0.2
# Rounding leaves the temporal variance of dark frames unknown below this many squared steps.
LEAST_DARK_VARIANCE = 0.24


@dataclass(frozen=True)
class DataSheet:
    rungs: list[Rung]  # from the darkest on
    gain: float | None
    dark_std: float | None  # sigma_dark, if the first rung is dark
    offset: float | None  # the user's value for mu_dark
    step: float  # between pixel values
    has_blank_frames: bool  # whether some were so saturated as to be constant

    def figures(self) -> SensorFigures:
        deviations = self.deviations
        return SensorFigures(
            read_noise=self.read_noise,
            dsnu=self.dsnu,
            prnu=self.prnu,
            saturation_capacity=self.saturation_capacity,
            linearity_error=max(map(abs, deviations.values()), default=None),
            snr_max=self.saturation_capacity and math.sqrt(self.saturation_capacity),
            dynamic_range=self.dynamic_range,
            linearity_basis=self.light[0] if deviations else None,
            dark_mean=self.dark_mean,
            steps=tuple(
                LadderStep(one.mean, one.temporal_std, deviations.get(i)) for i, one in enumerate(self.rungs)
            ),
        )

    @property
    def dark_mean(self) -> float | None:
        """A rung with next to none of the greatest variance has next to no signal, even if it is clipped."""
        is_dim = self.rungs[0].temporal_std ** 2 < DIM_VARIANCE_SHARE * self.rungs[self.top].temporal_std ** 2
        return self.rungs[0].mean if self.dark_std or (is_dim and self.offset is None) else self.offset

    @cached_property
    def signal(self) -> Array:
        """mu - mu_dark of each rung."""
        return np.array([rung.mean for rung in self.rungs]) - (self.dark_mean or 0)

    @cached_property
    def top(self) -> int:
        """The rung with the greatest temporal variance."""
        return int(np.argmax([rung.temporal_std for rung in self.rungs]))

    @property
    def is_usable(self) -> bool:
        """Whether the signals are known, and are those of a flat field."""
        return (
            self.dark_mean is not None
            and self.rungs[self.top].contrast < MOST_SHADING * self.signal[self.top]
        )

    @property
    def read_noise(self) -> float | None:
        """The temporal dark noise in electrons, without the rounding: sqrt(sigma_dark^2 - step^2 / 12) / K."""
        if not (self.dark_std and self.gain) or self.dark_std**2 < LEAST_DARK_VARIANCE * self.step**2:
            return None
        return math.sqrt(self.dark_std**2 - self.step**2 / 12) / self.gain

    @property
    def dsnu(self) -> float | None:
        """The dark signal nonuniformity, s_dark / K."""
        spatial = self.rungs[0].spatial_std
        return spatial / self.gain if spatial and self.gain and self.dark_std else None

    @property
    def prnu(self) -> float | None:
        """The photo-response nonuniformity, sqrt(s^2 - s_dark^2) / (mu - mu_dark), in the longest run near half way."""
        if not self.is_usable:
            return None
        way = self.signal / self.signal[self.top]
        low, high = PRNU_RANGE[0], PRNU_RANGE[1] if self.saturation_capacity else 1
        near = [index for index in range(self.top + 1) if low <= way[index] <= high]
        chosen = max(
            near, key=lambda index: (self.rungs[index].frames, -abs(way[index] - 0.5)), default=self.top - 1
        )
        lit = self.rungs[chosen].spatial_std or 0
        dark = (self.dark_mean == self.rungs[0].mean and self.rungs[0].spatial_std) or 0
        return math.sqrt(lit**2 - dark**2) / float(self.signal[chosen]) if lit > dark else None

    @cached_property
    def saturation_capacity(self) -> float | None:
        """The electrons at the rung where the variance peaks: (mu - mu_dark) / K, had the response stayed linear."""
        after = [rung.temporal_std / self.rungs[self.top].temporal_std for rung in self.rungs[self.top + 1 :]]
        saturates = self.has_blank_frames or min(after, default=1) ** 2 < SATURATED_VARIANCE_SHARE
        if not (self.gain and self.is_usable and saturates):
            return None
        signal, light = float(self.signal[self.top]), self.light[1]
        lower = [index for index in light if self.signal[index] <= LINEAR_RANGE * signal]
        if self.top in light and len(lower) > 2:
            line = np.polyfit([light[i] for i in lower], self.signal[lower], 1)
            signal = float(np.polyval(line, light[self.top]))
        return signal / self.gain

    @property
    def dynamic_range(self) -> float | None:
        """The saturation capacity over the least signal with an SNR of 1, which is sigma_dark / K + 1/2."""
        if not (self.saturation_capacity and self.dark_std and self.gain):
            return None
        dark_std = max(self.dark_std, self.step * math.sqrt(LEAST_DARK_VARIANCE))
        return self.saturation_capacity / (dark_std / self.gain + 0.5)

    @cached_property
    def light(self) -> tuple[str | None, dict[int, float]]:
        """What tells the light, and for the rungs that it covers a number that grows in step with the light."""
        lit = [i for i in range(self.top + 1) if self.signal[i] >= LINEARITY_RANGE[0] * self.signal[self.top]]
        if not self.is_usable or len(lit) < LEAST_RUNGS:
            return None, {}
        times = np.array([self.rungs[index].exposure_time or math.nan for index in lit])
        rates = self.signal[lit] / times
        if (np.abs(rates / np.median(rates) - 1) < LIGHT_TOLERANCE).all():
            return "exposure_time", dict(zip(lit, times.tolist(), strict=True))
        steps = [lit[place] for place in equal_steps(self.signal[lit])]
        if len(steps) < max(len(lit) - MOST_EXTRA_RUNGS, LEAST_RUNGS):
            return None, {}
        return "equal_steps", {index: float(number) for number, index in enumerate(steps)}

    @cached_property
    def deviations(self) -> dict[int, float]:
        """(signal - line) / line for each rung in range. The line is fitted to the relative deviations."""
        most = LINEARITY_RANGE[1] * self.signal[self.top] if self.saturation_capacity else math.inf
        light = {index: amount for index, amount in self.light[1].items() if self.signal[index] <= most}
        if len(light) < LEAST_RUNGS:
            return {}
        amounts, signal = list(light.values()), self.signal[list(light)]
        line = np.polyval(np.polyfit(amounts, signal, 1, w=1 / signal), amounts)
        return dict(zip(light, (signal / line - 1).tolist(), strict=True))


def equal_steps(values: Array) -> list[int]:
    """Return the places of rising values that follow the first one at the usual gap, for as long as some do."""
    gap, places = float(np.median(np.diff(values))), [0]
    while True:
        distances = np.abs(values - values[places[-1]] - gap)
        if distances.min() > LIGHT_TOLERANCE * gap:
            return places
        places.append(int(distances.argmin()))
