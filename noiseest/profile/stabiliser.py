"""Transforms that give a channel's noise a standard deviation of 1 at every intensity, and their unbiased inverses.

Such a transform f bends the values, so the mean of f(X) is not f of the mean of X. A denoiser estimates the
former. Each inverse here therefore undoes `intensity -> mean of f(X)`, and not f itself.
Where the level would vanish, f goes on as a straight line, so that every value has a way back.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from noiseest.arrays import Array
from noiseest.field.level import Level
from noiseest.profile.channel import ChannelProfile

# Beyond this many photons the mean of Anscombe's transform has a closed form, to five digits.
MOST_TABULATED = 60


def stabiliser_of(profile: ChannelProfile) -> "Stabiliser":
    least = profile.least_level
    if profile.gain:
        return Anscombe(float(profile.gain), float(profile.zero), max((least / profile.gain) ** 2 - 3 / 8, 0))
    if profile.looks:
        knee = least * math.sqrt(profile.looks) / profile.overall
        return Logarithm(float(profile.looks), float(profile.overall), float(knee))
    return Integral(profile.level.intensity.tolist(), profile.level.scale.tolist())


@dataclass(frozen=True)
class Anscombe:
    """For photon noise: f = 2 sqrt(n + 3/8), with n = (intensity - zero) / gain, and its tangent below n = `knee`.

    Read noise moves `zero` below the pedestal, and so counts as further photons. That is the generalised
    Anscombe transform (Murtagh, Starck and Bijaoui, 1995), with the exact unbiased inverse of Makitalo and Foi (2011).
    """

    gain: float
    zero: float
    knee: float

    def forward(self, intensity: Array) -> Array:
        return anscombe((intensity - self.zero) / self.gain, self.knee)

    def inverse(self, values: Array) -> Array:
        root = math.sqrt(self.knee + 3 / 8)
        above = values - 2 * root
        photons = self.knee + root * above + np.square(np.maximum(above, 0) / 2)  # the algebraic inverse
        # That falls short by a quarter of a photon where f is curved, and by less among few photons.
        rates, chances = poisson_table()
        means = chances @ anscombe(np.arange(chances.shape[1]), self.knee)
        photons = np.where(
            (means[0] < values) & (values < means[-1]),
            np.interp(values, means, rates),
            photons + (above / 2 + 0.5).clip(0, 1) / 4 * (values > means[0]),
        )
        return self.zero + self.gain * photons


def anscombe(photons: Array, knee: float) -> Array:
    tangent = np.minimum(photons - knee, 0) / math.sqrt(knee + 3 / 8)
    return 2 * np.sqrt(np.maximum(photons, knee) + 3 / 8) + tangent


@cache
def poisson_table() -> tuple[Array, Array]:
    """Return mean counts, and for each the chance of 0, 1, 2 and more counts."""
    rates, counts = np.linspace(1e-5, MOST_TABULATED**0.5, 400) ** 2, np.arange(3 * MOST_TABULATED)
    log_factorials = np.log(counts.clip(1)).cumsum()
    return rates, np.exp(np.outer(np.log(rates), counts) - rates[:, None] - log_factorials)


@dataclass(frozen=True)
class Logarithm:
    """For speckle, which multiplies the intensity by a gamma variable with a mean of 1."""

    looks: float
    unit: float
    knee: float  # in those units. Below it, the logarithm's tangent takes over

    def moments(self) -> tuple[float, float]:
        """Return the mean and the standard deviation of the logarithm of that variable."""
        from scipy import special

        return special.digamma(self.looks) - math.log(self.looks), math.sqrt(special.polygamma(1, self.looks))

    def forward(self, intensity: Array) -> Array:
        relative = intensity / self.unit
        logs = np.log(np.maximum(relative, self.knee)) + np.minimum(relative / self.knee - 1, 0)
        return logs / self.moments()[1]

    def inverse(self, values: Array) -> Array:
        mean, std = self.moments()
        above = values * std - math.log(self.knee)
        above = above - mean * (above + 1).clip(0, 1)  # the tangent needs no correction
        return self.unit * self.knee * (np.exp(np.maximum(above, 0)) + np.minimum(above, 0))


@dataclass(frozen=True, eq=False)
class Integral:
    """For any other curve: f is the integral of 1 / std. Beyond what was measured, the std is held level.

    The way back takes the noise to be Gaussian after the transform. Before it, strong noise that grows with the
    intensity is skewed, and a Gaussian would reach values that never occur.
    """

    knots: list[float]  # intensities
    levels: list[float]  # the std there

    @cached_property
    def table(self) -> tuple[Array, Array, Array]:
        """Intensities, f at each, and the mean intensity of pixels whose f scatters about that value."""
        knots = np.array(self.knots)
        margin = max(6 * max(self.levels), 1e-9 * np.abs(knots).max())  # which a float can still add
        intensity = np.union1d(knots, np.linspace(knots[0] - margin, knots[-1] + margin, 512))
        std = Level(knots, np.array(self.levels)).by_intensity(intensity)
        values = intensity[0] / std[0] + np.r_[0, np.cumsum(2 * np.diff(intensity) / (std[1:] + std[:-1]))]
        nodes, weights = np.polynomial.hermite_e.hermegauss(15)
        means = continued(values[:, None] + nodes, values, intensity) @ weights / weights.sum()
        return intensity, values, means

    def forward(self, intensity: Array) -> Array:
        return continued(intensity, *self.table[:2])

    def inverse(self, values: Array) -> Array:
        return continued(values, *self.table[1:])


Stabiliser = Anscombe | Logarithm | Integral
# Stabilised files hold these names and the classes' fields, whose meaning must therefore stay.
KINDS: dict[str, type[Stabiliser]] = {"Anscombe": Anscombe, "Logarithm": Logarithm, "Integral": Integral}


def continued(places: Array, knots: Array, values: Array) -> Array:
    """Interpolate linearly, and go on with the first and the last slope beyond the knots."""
    first, last = (values[[1, -1]] - values[[0, -2]]) / (knots[[1, -1]] - knots[[0, -2]])
    beyond = first * np.minimum(places - knots[0], 0) + last * np.maximum(places - knots[-1], 0)
    return np.interp(places, knots, values) + beyond
