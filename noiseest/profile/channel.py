"""A channel's noise profile: all that it takes to make more of that noise, or to even it out."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from noiseest.arrays import Array
from noiseest.field.level import Level
from noiseest.field.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class ChannelProfile:
    """Levels are standard deviations, or Student-t scales for noise that has none."""

    level: Level  # against intensity alone, over the range that was measured
    overall: float  # its root mean square over the measured image
    nu: float
    spectrum: Spectrum  # stripes and all
    row_std: float
    column_std: float
    colour_correlation: Array | None  # between the noise of this channel and its fellow colours
    # These laws of physics hold at any intensity: variance = gain * (intensity - zero), or intensity^2 / looks.
    gain: float | None = None
    zero: float = 0.0
    looks: float | None = None
    counted: bool = False  # whether the line is that of so few photons that their noise is skewed

    def std_at(self, intensity: Array) -> Array:
        if self.gain:
            return math.sqrt(self.gain) * np.sqrt(np.maximum(intensity - self.zero, 0))
        if self.looks:
            return np.abs(intensity) / math.sqrt(self.looks)
        return self.level.by_intensity(intensity)

    @property
    def stripe_shares(self) -> tuple[float, float]:
        """The shares of the variance that rows and that columns have in common."""
        rows, columns = (self.row_std / self.overall) ** 2, (self.column_std / self.overall) ** 2
        excess = max((rows + columns) / 0.98, 1)  # each pixel keeps some noise of its own
        return rows / excess, columns / excess

    @property
    def pixel_share(self) -> float:
        """The share of the variance that is in no stripe and in no ripple."""
        return max(1 - sum(self.stripe_shares) - sum(ripple.share for ripple in self.spectrum.ripples), 0.02)

    def pixel_power(self, shape: tuple[int, int]) -> Array:
        """Return the spectrum without stripes and ripples on the frequencies of an FFT, with a mean of 1."""
        rest = self.pixel_share + sum(self.stripe_shares)
        return self.spectrum.without_stripes(*(share / rest for share in self.stripe_shares)).on_grid(shape)

    def power(self, shape: tuple[int, int]) -> Array:
        """Return the whole spectrum on the frequencies of an FFT, with a mean of 1."""
        rows, columns = self.stripe_shares
        power = self.pixel_share * self.pixel_power(shape)
        # An offset that a whole row shares has no frequency along that row.
        power[:, 0] += rows * shape[1]
        power[0, :] += columns * shape[0]
        for ripple, sign in product(self.spectrum.ripples, (1, -1)):
            row, column = round(sign * ripple.down * shape[0]), round(sign * ripple.across * shape[1])
            power[row % shape[0], column % shape[1]] += ripple.share * power.size / 2
        return power


def pooled_profile(profiles: list[ChannelProfile], overall: float) -> ChannelProfile:
    """Return the profile whose level is nearest to the pooled one, with the mean spectrum of its like."""
    nearest = min(profiles, key=lambda profile: abs(profile.overall - overall))
    alike = [one.spectrum.power for one in profiles if one.spectrum.size == nearest.spectrum.size]
    spectrum = replace(nearest.spectrum, power=np.mean(alike, axis=0))
    # A level that follows the brightness is the instrument's, whatever this plane happens to show.
    level = nearest.level if len(nearest.level.scale) > 1 else nearest.level.scaled(overall / nearest.overall)
    return replace(nearest, overall=overall, spectrum=spectrum, level=level)
