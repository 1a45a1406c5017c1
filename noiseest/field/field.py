"""The noise field: the one type that every method returns."""

import math
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.field.curve import CurveFit
from noiseest.field.level import Level
from noiseest.field.spectrum import Spectrum

Z95 = 1.96


@dataclass(frozen=True)
class Tail:
    """The degrees of freedom once the local level is divided out, and their 95 % interval."""

    nu: float = math.inf
    interval: tuple[float, float] | None = None  # None if the method assumes no law
    unproven: float = 0.0  # a tail weight 1/nu that was seen, but too faintly to report
    measured_ratio: float | None = (
        None  # std over sigma, if the variance was measured and not derived from nu
    )

    @property
    def std_ratio(self) -> float | None:
        """The standard deviation over the scale, or None if the noise has no finite variance."""
        if self.measured_ratio:
            return self.measured_ratio
        return 1 / math.sqrt(1 - 2 / self.nu) if self.nu > 2 else None


@dataclass(frozen=True, eq=False)
class Residuals:
    """A sample of residuals in units of the local scale. Each stands for an interval `step` wide.

    `low` and `high` are the residuals at which each would have been clipped. Clipped ones lie there.
    """

    values: Array
    low: Array
    high: Array
    step: float

    @staticmethod
    def unclipped(values: Array) -> "Residuals":
        return Residuals(values, np.full(len(values), -np.inf), np.full(len(values), np.inf), 0.0)


@dataclass(frozen=True, eq=False)
class Support:
    """The blocks that a field was read from: their centres as shares of the plane's sides, and weights."""

    size: int
    y: Array
    x: Array
    weights: Array

    @property
    def pixels(self) -> int:
        """How many equally weighted pixels would tell as much."""
        return round(self.size**2 * self.weights.sum() ** 2 / (self.weights @ self.weights))


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseField:
    """The local level of the noise, its tail and its correlation, and how sure they are."""

    method: str
    level: Level  # the Student-t scale, which is the standard deviation if there is no tail
    error: float  # the standard error of the log of its root mean square
    std_error: float  # the same for the standard deviation
    alternatives: tuple[float, ...] = ()  # factors on the level that other readings of the image give
    reach: tuple[float, float] = (
        0.0,
        0.0,
    )  # a further error of both, as how far it takes their 95 % interval down and up
    tail: Tail = Tail()
    spectrum: Spectrum
    correlated: bool = False
    curve: CurveFit
    support: Support
    residuals: Residuals
    shift: tuple[float, float] | None = None  # the largest between two exposures, down and right
    fixed_pattern: float | None = None
    pattern: Array | None = None  # from repeats: a bounded picture of the fixed pattern, for the report
    compressed: bool = False  # whether compression has removed most of the noise
    stripes: tuple[float, float] | None = (
        0.0,
        0.0,
    )  # the std that rows and that columns share. None if the scene hides it
    colour_correlation: Array | None = None  # between the noise of this channel and its fellow colours
    magnitude: bool = False  # whether the image looks like an MRI magnitude
    explained: float = 0.0  # the share of the image that a fit without a free shape accounts for
    misfit: str | None = None  # how the residuals depart from the law
    doubts: tuple[tuple[str, str], ...] = ()  # the code and the message of each that the method itself raises


def nu_interval(weight: float, reach: float) -> tuple[float, float]:
    """Return the interval of nu, for a tail weight 1/nu that may be off by `reach` either way."""
    return 1 / (weight + reach), 1 / (weight - reach) if weight > reach else math.inf


def interval(scale: float, error: float) -> tuple[float, float]:
    """Return the 95 % interval of a scale whose log has this standard error."""
    factor = math.exp(min(Z95 * error, 5))
    return scale / factor, scale * factor
