"""How a plane's recorded values depend on its signal: their mean, and the level of their noise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage, special

from noiseest.arrays import Array
from noiseest.profile.channel import ChannelProfile
from noiseest.profile.stabiliser import continued
from noiseest.single.magnitude import chi_moments

TABLE_KNOTS = 128
# Noise whose level rises this steeply with the intensity is clearly skewed, as speckle of 16 looks is.
SKEWED_SLOPE = 0.25
# The curved transform shifts the mean by at most this many levels, as it does for speckle of one look.
MOST_TRANSFORM_BIAS = 0.6
# Clipping is undone for signals up to this many levels beyond the limit. Further out, the mean hardly tells them.
MOST_CLIPPED_DEPTH = 1.0


@dataclass(frozen=True, eq=False)
class NoiseLaw:
    """The noise level function of a plane, and the variance-stabilising transform that follows from it.

    It is a table against the mean of the recorded values. Clipping and a magnitude make that differ from the signal.
    """

    means: Array
    levels: Array
    bias: Array  # the mean less the signal
    added_level: float = 0.0  # Anscombe's 3/8 of a photon, which is in the `levels` but not in the noise

    @staticmethod
    def of(profile: ChannelProfile, low: float, high: float) -> "NoiseLaw":
        """Tabulate a profile for values from `low` to `high`, most closely where its level starts to rise."""
        if not (profile.gain or profile.looks):
            return NoiseLaw.of_curve(profile, low, high)
        least = profile.least_level / 4
        rising = profile.zero + np.geomspace(least, max(high - profile.zero, profile.overall), TABLE_KNOTS)
        means = np.r_[profile.zero, rising, low, high]
        means = np.unique(means.clip(low - profile.overall, high + profile.overall))
        # Anscombe's 3/8 of a photon keeps the noise of single photons in bounds.
        added_level = math.sqrt(3 / 8) * (profile.gain or 0)
        levels = np.hypot(profile.std_at(means), added_level)
        if profile.looks:
            # Beyond the brightest speckle that was measured, the level rises no faster than that of photons.
            brightest = profile.intensities[-1] * (1 + 6 / math.sqrt(profile.looks))
            levels = levels / np.sqrt(np.maximum(means / brightest, 1))
        return NoiseLaw(means, levels, np.zeros(len(means)), added_level)

    @staticmethod
    def of_curve(profile: ChannelProfile, low: float, high: float) -> "NoiseLaw":
        """Tabulate a measured curve, without the wiggles that are finer than the noise itself."""
        knots, scale = profile.level.intensity, profile.level.scale
        if len(scale) == 1 or not knots[-1] > low < high > knots[0]:
            levels = np.full(2, profile.std_at(np.array(low)))
            return NoiseLaw(np.array([low, max(high, low + levels[0])]), levels, np.zeros(2))
        if (slope := level_slope(profile)) > SKEWED_SLOPE:
            # Then the pixels of the darkest area, which reach far below its mean, show that slope too.
            knots, scale = np.r_[knots[0] - 7 / 8 * scale[0] / slope, knots], np.r_[scale[0] / 8, scale]
        means = np.unique(np.r_[low, knots, high].clip(low, high))
        for _ in range(3):  # towards knots that lie evenly in the stabilised values
            integral = NoiseLaw(means, np.interp(means, knots, scale), means).integral
            evenly, step = np.linspace(0, integral[-1], 4 * TABLE_KNOTS, retstep=True)
            means = np.interp(evenly, integral, means)
        log_levels, width = np.log(np.interp(means, knots, scale)), min(1 / step, TABLE_KNOTS) / 2
        levels = np.exp(ndimage.gaussian_filter1d(log_levels, width, mode="nearest"))
        return NoiseLaw(means, levels, np.zeros(len(means)))

    @staticmethod
    def of_magnitude(sigma: float, coils: int) -> "NoiseLaw":
        """Return the law of an MRI magnitude, given the noise of one receiver channel."""
        means, variances = (column[:-1] for column in chi_moments(coils))
        signals = np.sqrt(np.maximum(means**2 + variances - 2 * coils, 0))  # since E[M^2] = s^2 + 2 N
        # Nothing lies below the floor's own signal of 0, and far above it the floor is gone.
        means, signals = np.r_[0, means, 1e3 * means[-1]], np.r_[0, signals, 1e3 * means[-1]]
        return NoiseLaw(
            sigma * means, sigma * np.sqrt(np.r_[variances[0], variances, 1]), sigma * (means - signals)
        )

    def clipped(self, limit: float, side: int, level: float) -> "NoiseLaw":
        """Add Gaussian noise's clipping at a limit: from below if `side` is 1, and from above if it is -1.

        A signal t levels inside the limit has a mean of t Phi(t) + phi(t) levels inside it, and a mean square of
        (t^2 + 1) Phi(t) + t phi(t).
        """
        t = np.linspace(-MOST_CLIPPED_DEPTH, 4, 26)
        share, density = special.ndtr(t), np.exp(-t * t / 2) / math.sqrt(2 * math.pi)
        mean = t * share + density
        std = np.sqrt((t * t + 1) * share + t * density - mean**2)
        law = self.with_knots(limit + side * level * np.r_[0, mean])
        inside = side * (law.means - limit) / level
        bias = law.bias + side * level * np.interp(inside, mean, mean - t, right=0)
        return replace(law, levels=law.levels * np.interp(inside, mean, std), bias=bias)

    def with_knots(self, knots: Array) -> "NoiseLaw":
        means = np.union1d(self.means, knots)
        bias = np.interp(means, self.means, self.bias)
        return NoiseLaw(means, self.level_at(means), bias, self.added_level)

    def times(self, factors: Array | float) -> "NoiseLaw":
        added_level = self.added_level * float(np.min(factors))
        return replace(self, levels=self.levels * factors, added_level=added_level)

    def level_at(self, means: Array) -> Array:
        return np.interp(means, self.means, self.levels)

    def bias_at(self, means: Array) -> Array | float:
        return np.interp(means, self.means, self.bias) if self.bias.any() else 0.0

    @cached_property
    def is_constant(self) -> bool:
        return not np.ptp(self.levels)

    @cached_property
    def integral(self) -> Array:
        """The integral of 1 over the level, at the `means`. After that transform the noise has a level of 1."""
        return np.r_[0, np.cumsum(2 * np.diff(self.means) / (self.levels[1:] + self.levels[:-1]))]

    @cached_property
    def stabilised_means(self) -> Array:
        """The mean of the stabilised values, at the `means`. It is f + f'' var / 2, since the transform f is curved."""
        sides = [self.means + side * self.levels / 2 for side in (-1, 1)]
        below, above = (continued(side, self.means, self.integral) for side in sides)
        share = np.maximum(1 - np.square(self.added_level / self.levels), 0)
        offsets = 2 * share * (below + above - 2 * self.integral)
        return np.maximum.accumulate(self.integral + offsets.clip(-MOST_TRANSFORM_BIAS, MOST_TRANSFORM_BIAS))

    def stabilised(self, values: Array) -> Array:
        if self.is_constant:
            return (values - self.means[0]) / self.levels[0]
        return continued(values, self.means, self.integral)

    def tangent(self, stabilised: Array) -> tuple[Array, Array | float]:
        """Return the intensity and the slope of the unbiased inverse, at means of stabilised values.

        That slope is the noise's level there.
        """
        if self.is_constant:
            return self.means[0] + stabilised * self.levels[0], self.levels[0]
        knots = self.stabilised_means
        both = np.interp(stabilised, knots, self.means + 1j * self.levels)  # two tables in one search
        return both.real + both.imag * (stabilised - stabilised.clip(knots[0], knots[-1])), both.imag


def level_slope(profile: ChannelProfile) -> float:
    """Return how fast the level rises with the intensity, over most of what was measured."""
    darker, brighter = intensities = profile.intensities[[1, -2]]
    return float(np.diff(profile.std_at(intensities))[0] / (brighter - darker)) if brighter > darker else 0.0


def channel_level(level: float, intensities: Array, coils: int) -> float:
    """Return the noise of one receiver channel, from that of a magnitude which has these local means.

    The magnitude's variance is xi sigma^2, where xi depends on the mean over sigma. This solves for sigma.
    """
    (means, variances), sigma = chi_moments(coils), level
    for _ in range(10):
        sigma = level / math.sqrt(np.interp(intensities / sigma, means, variances).mean())
    return sigma
