"""Transforms that give a channel's noise a standard deviation of 1 at every intensity, and their unbiased inverses.

Such a transform f bends the values, so the mean of f(X) is not f of the mean of X. A denoiser estimates the
former. Each inverse here therefore undoes `intensity -> mean of f(X)`, and not f itself.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from noiseest.arrays import Array
from noiseest.profile.channel import ChannelProfile

# Beyond this many photons the mean of Anscombe's transform has a closed form, to five digits.
MOST_TABULATED = 60
# Speckle that was rounded to 0 has no logarithm. It counts as this share of the darkest measured intensity.
LEAST_OF_DARKEST = 1e-3


class Stabiliser(Protocol):
    def forward(self, intensity: Array) -> Array: ...

    def inverse(self, values: Array) -> Array: ...


def stabiliser_of(profile: ChannelProfile) -> Stabiliser:
    if profile.gain:
        return Anscombe(profile.gain, profile.zero)
    if profile.looks:
        least = max(LEAST_OF_DARKEST * profile.intensities[0] / profile.overall, 1e-9)
        return Logarithm(profile.looks, profile.overall, least)
    return Integral.of(profile)


@dataclass(frozen=True)
class Anscombe:
    """For photon noise: f = 2 sqrt(n + 3/8), with n = (intensity - zero) / gain.

    Read noise moves `zero` below the pedestal, and so counts as further photons. That is the generalised
    Anscombe transform (Murtagh, Starck and Bijaoui, 1995), with the exact unbiased inverse of Makitalo and Foi (2011).
    """

    gain: float
    zero: float

    def forward(self, intensity: Array) -> Array:
        return 2 * np.sqrt(np.maximum((intensity - self.zero) / self.gain + 3 / 8, 0))

    def inverse(self, values: Array) -> Array:
        rates, means = anscombe_means()
        photons = np.where(values < means[-1], np.interp(values, means, rates), np.square(values / 2) - 1 / 8)
        return self.zero + self.gain * photons


@cache
def anscombe_means() -> tuple[Array, Array]:
    """Return mean counts, and the mean of 2 sqrt(n + 3/8) over the Poisson law of each."""
    rates, counts = np.linspace(1e-5, MOST_TABULATED**0.5, 400) ** 2, np.arange(3 * MOST_TABULATED)
    log_factorials = np.log(counts.clip(1)).cumsum()
    chances = np.exp(np.outer(np.log(rates), counts) - rates[:, None] - log_factorials)
    return rates, chances @ (2 * np.sqrt(counts + 3 / 8))


@dataclass(frozen=True)
class Logarithm:
    """For speckle, which multiplies the intensity by a gamma variable with a mean of 1."""

    looks: float
    unit: float
    least: float  # in those units

    def moments(self) -> tuple[float, float]:
        """Return the mean and the standard deviation of the logarithm of that variable."""
        from scipy import special

        return special.digamma(self.looks) - math.log(self.looks), math.sqrt(special.polygamma(1, self.looks))

    def forward(self, intensity: Array) -> Array:
        return np.log(np.maximum(intensity / self.unit, self.least)) / self.moments()[1]

    def inverse(self, values: Array) -> Array:
        mean, std = self.moments()
        return self.unit * np.exp(values * std - mean)


@dataclass(frozen=True, eq=False)
class Integral:
    """For any other curve: f is the integral of 1 / std. Beyond what was measured, the std is held level.

    The way back takes the noise to be Gaussian after the transform. Before it, strong noise that grows with the
    intensity is skewed, and a Gaussian would reach values that never occur.
    """

    intensity: Array
    values: Array  # f at those intensities
    means: Array  # the mean intensity of pixels whose f scatters about each of those values

    @staticmethod
    def of(profile: ChannelProfile) -> "Integral":
        knots, margin = profile.level.intensity, 6 * profile.level.scale.max()
        intensity = np.union1d(knots, np.linspace(knots[0] - margin, knots[-1] + margin, 512))
        std = profile.std_at(intensity)
        values = intensity[0] / std[0] + np.r_[0, np.cumsum(2 * np.diff(intensity) / (std[1:] + std[:-1]))]
        nodes, weights = np.polynomial.hermite_e.hermegauss(15)
        means = continued(values[:, None] + nodes, values, intensity) @ weights / weights.sum()
        return Integral(intensity, values, means)

    def forward(self, intensity: Array) -> Array:
        return continued(intensity, self.intensity, self.values)

    def inverse(self, values: Array) -> Array:
        return continued(values, self.values, self.means)


def continued(places: Array, knots: Array, values: Array) -> Array:
    """Interpolate linearly, and go on with the first and the last slope beyond the knots."""
    first, last = (values[[1, -1]] - values[[0, -2]]) / (knots[[1, -1]] - knots[[0, -2]])
    beyond = first * np.minimum(places - knots[0], 0) + last * np.maximum(places - knots[-1], 0)
    return np.interp(places, knots, values) + beyond
