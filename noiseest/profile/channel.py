"""A channel's noise profile: all that it takes to make more of that noise, or to even it out."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.field.field import std_of
from noiseest.field.level import Level
from noiseest.field.spectrum import Spectrum

# A profile notes the intensities below which these shares of the measured image lie.
QUANTILES = np.array([0.01, *np.arange(0.05, 1, 0.1), 0.99])
# The share of the image that each of them stands for.
QUANTILE_WEIGHTS = np.diff(np.r_[0, (QUANTILES[1:] + QUANTILES[:-1]) / 2, 1])
# A pedestal hides how much of the darkest measured noise is read noise. It may be this many electrons.
MOST_READ_ELECTRONS = 10
# The line of photon noise is too uncertain to be followed below this share of the darkest measured variance.
LEAST_VARIANCE_OF_DARKEST = 0.05
# No law is followed below this share of the overall level, unless so little was measured.
LEAST_OF_OVERALL = 0.02
# However strong the stripes and ripples, each pixel keeps this share of the variance as noise of its own.
LEAST_PIXEL_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class ChannelProfile:
    """The noise of one channel: its level at each intensity, its tails, its spectrum and its stripes."""

    level: Level  # against intensity alone, over the range that was measured
    overall: float  # its root mean square over the measured image
    error: float  # the standard error of the log of `overall`
    intensities: Array  # those of the measured image, at the `QUANTILES`
    nu: float
    spectrum: Spectrum  # with the stripes
    row_std: float  # the standard deviation of the offsets that whole rows share
    column_std: float
    colour_correlation: Array | None = None  # between the noise of this channel and its fellow colours
    chroma: Array | None = None  # the spectrum of those colours' differences, as `field.chroma` has it
    # These laws of physics hold at any intensity: variance = gain * (intensity - zero), or intensity^2 / looks.
    gain: float | None = None
    zero: float = 0.0
    looks: float | None = None
    counted: bool = False  # whether the noise has the skew of Poisson counts
    # From a ladder: the noise of its darkest frames, which all others hold too.
    dark: "ChannelProfile | None" = None
    # A factor on the level. It belongs to the measured plane, and is not saved.
    by_position: Level | None = None

    def std_at(self, intensity: Array) -> Array:
        """Return the level, which is never less than `least_level`."""
        return np.maximum(self.by_law(intensity), self.least_level)

    def by_law(self, intensity: Array) -> Array:
        """Return the level by the law of photons or of speckle, which reach 0, or else by the measured curve."""
        if self.gain:
            return math.sqrt(self.gain) * np.sqrt(np.maximum(intensity - self.zero, 0))
        if self.looks:
            return np.abs(intensity) / math.sqrt(self.looks)
        return self.level.by_intensity(intensity)

    @property
    def is_plain_counts(self) -> bool:
        """Whether the values are photons times a gain, with no pedestal and no read noise."""
        return self.counted and abs(self.zero) < (self.gain or 0)

    @cached_property
    def least_level(self) -> float:
        """The level that is held where a law would lead below the read noise. It is above 0."""
        if not (self.gain or self.looks):
            return float(self.level.scale.min())
        darkest = float(self.by_law(self.intensities[0])) or float(self.level.scale.min())
        least = LEAST_OF_OVERALL * self.overall
        if self.dark:
            least = self.dark.overall
        elif self.gain and not self.is_plain_counts:
            at_zero = float(self.by_law(np.zeros(())))
            extrapolated = math.sqrt(LEAST_VARIANCE_OF_DARKEST) * darkest
            least = max(least, at_zero, MOST_READ_ELECTRONS * self.gain, extrapolated)
        return min(least, darkest)

    def without_dark(self) -> "ChannelProfile":
        """Return the part of the noise that comes with the light."""
        if not self.dark:
            return self

        def rest(whole: Any, dark: float) -> Any:
            """Return sqrt(whole^2 - dark^2), without squares that might overflow."""
            return np.sqrt(np.maximum(whole - dark, 1e-6 * whole)) * np.sqrt(whole + dark)

        # Tails that are heaviest in the dark are the dark noise's own.
        floor, nu = self.dark.overall, math.inf if self.dark.nu <= self.nu else self.nu
        return replace(
            self,
            level=replace(self.level, scale=rest(self.level.scale, floor)),
            overall=rest(self.overall, floor),
            row_std=rest(self.row_std, self.dark.row_std),
            column_std=rest(self.column_std, self.dark.column_std),
            zero=self.zero + floor**2 / self.gain if self.gain else 0.0,
            nu=nu,
            counted=nu == math.inf,
            dark=None,
        )

    @property
    def stripe_shares(self) -> tuple[float, float]:
        """The shares of the variance that rows and that columns have in common."""
        rows, columns = (self.row_std / self.overall) ** 2, (self.column_std / self.overall) ** 2
        excess = max((rows + columns) / (1 - LEAST_PIXEL_SHARE), 1)
        return rows / excess, columns / excess

    @property
    def pixel_share(self) -> float:
        """The share of the variance that is in no stripe and in no ripple."""
        ripples = sum(ripple.share for ripple in self.spectrum.ripples)
        return max(1 - sum(self.stripe_shares) - ripples, LEAST_PIXEL_SHARE)

    @property
    def pixel_spectrum(self) -> Spectrum:
        """The spectrum of the noise without its stripes and ripples."""
        rest = self.pixel_share + sum(self.stripe_shares)
        return self.spectrum.without_stripes(*(share / rest for share in self.stripe_shares))

    def power(self, shape: tuple[int, int]) -> Array:
        """Return the whole spectrum on the frequencies of an FFT, with a mean of 1."""
        rows, columns = self.stripe_shares
        power = self.pixel_share * self.pixel_spectrum.on_grid(shape)
        # An offset that a whole row shares has no frequency along that row.
        power[:, 0] += rows * shape[1]
        power[0, :] += columns * shape[0]
        for ripple, sign in product(self.spectrum.ripples, (1, -1)):
            row, column = round(sign * ripple.down * shape[0]), round(sign * ripple.across * shape[1])
            power[row % shape[0], column % shape[1]] += ripple.share * power.size / 2
        return power


@dataclass(frozen=True)
class Channel:
    """One channel over all its slices or frames. One without an estimate has no profile, and is taken to be clean."""

    name: str
    profile: ChannelProfile | None
    mosaic_cell: tuple[int, int] | None = None  # its row and its column in a mosaic's 2x2 cell


def std_ratio(nu: float) -> float:
    """Return the level over the Student-t scale: sqrt(nu / (nu - 2)), or 1 for noise without a variance."""
    return std_of(1.0, nu) or 1.0
