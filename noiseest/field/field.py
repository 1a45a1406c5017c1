"""The noise field: the one type that every method returns."""

import math
from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array
from noiseest.field.curve import CurveFit
from noiseest.field.finding import Finding
from noiseest.field.level import Level
from noiseest.field.spectrum import Spectrum
from noiseest.survey.survey import Cells

# A Gaussian's 95 % interval reaches this many standard errors either way.
Z95 = 1.96

# A field keeps about this many residuals, for the test of its law and for the pictures.
SHOWN_RESIDUALS = 25_000
# A fixed pattern's diagonal neighbours correlate by less than this.
MOST_PATTERN_CORRELATION = 0.2


@dataclass(frozen=True)
class Uncertainty:
    """How far the 95 % interval of a figure's logarithm reaches below it and above it."""

    below: float = 0.0
    above: float = 0.0

    @staticmethod
    def of(error: float) -> "Uncertainty":
        """Return the uncertainty of a Gaussian with this standard error."""
        return Uncertainty(Z95 * error, Z95 * error)

    @property
    def error(self) -> float:
        """The standard error of a Gaussian whose interval is as wide."""
        return (self.below + self.above) / (2 * Z95)

    def plus(self, error: float) -> "Uncertainty":
        """Add an independent standard error."""
        return Uncertainty(math.hypot(self.below, Z95 * error), math.hypot(self.above, Z95 * error))

    def including(self, *factors: float) -> "Uncertainty":
        """Widen the interval until it holds the figure times each of these factors."""
        logs = [0.0, *map(math.log, factors)]
        return Uncertainty(max(self.below, -min(logs)), max(self.above, *logs))

    def widened(self, lower: float, upper: float) -> "Uncertainty":
        """Multiply the interval's ends by these factors."""
        return Uncertainty(self.below - math.log(lower), self.above + math.log(upper))

    def around(self, value: float) -> tuple[float, float]:
        return float(value) * math.exp(-min(self.below, 5)), float(value) * math.exp(min(self.above, 5))


@dataclass(frozen=True)
class Tail:
    """The Student-t degrees of freedom once the local level is divided out."""

    nu: float = math.inf
    interval: tuple[float, float] | None = None  # of nu. None if the tails were not tested
    # Std over sigma, if the variance was measured and not derived from nu.
    measured_ratio: float | None = None
    # What the error of nu adds to the standard errors of log sigma and of log std.
    sigma_error: float = 0.0
    std_error: float = 0.0
    insignificant_weight: float = 0.0  # a tail weight 1/nu that was seen, but too faintly to report

    @property
    def std_ratio(self) -> float | None:
        """The standard deviation over the scale, or None if the noise has no finite variance."""
        return self.measured_ratio or std_of(1.0, self.nu)


def std_of(sigma: float, nu: float) -> float | None:
    """Return the standard deviation of a Student-t law, which exists only for nu > 2."""
    return sigma / math.sqrt(1 - 2 / nu) if nu > 2 else None


def nu_interval(weight: float, error: float) -> tuple[float, float]:
    """Return the 95 % interval of nu, from the tail weight 1/nu and its standard error."""
    heaviest, lightest = weight + Z95 * error, weight - Z95 * error
    return 1 / heaviest, 1 / lightest if lightest > 0 else math.inf


@dataclass(frozen=True, eq=False)
class Residuals:
    """A sample of pixels less the scene, in units of the local scale. Each stands for an interval `step` wide.

    `low` and `high` are the residuals at which each would have been clipped. Clipped ones lie there.
    """

    values: Array
    low: Array
    high: Array
    step: float

    def skewness(self) -> float:
        """Return the third moment over the cube of the standard deviation. Beyond 8 scales lie specks."""
        bounded = self.values.clip(-8, 8).astype(float)
        return float(np.mean(bounded * bounded * bounded) / (np.mean(bounded * bounded) + 1e-30) ** 1.5)

    @staticmethod
    def unclipped(values: Array, step: float = 0.0) -> "Residuals":
        return Residuals(values, np.full(len(values), -np.inf), np.full(len(values), np.inf), step)


@dataclass(frozen=True, eq=False)
class Support:
    """The blocks that a field was read from. Arrays of (blocks,): their centres as shares of the sides, and weights."""

    size: int
    y: Array
    x: Array
    weights: Array

    @property
    def pixels(self) -> int:
        """How many equally weighted pixels would tell as much: Kish's effective sample size."""
        return round(self.size**2 * self.weights.sum() ** 2 / (self.weights @ self.weights))


@dataclass(frozen=True, eq=False)
class FixedPattern:
    """The noise that all frames share, in the image's units. The picture still holds a little temporal noise."""

    std: float
    picture: Array | None

    @property
    def may_hold_scene(self) -> bool:
        """Whether diagonal neighbours are alike, as in a scene's grain but in no pattern of rows or columns."""
        if self.picture is None or not self.std:
            return False
        values = np.nan_to_num(self.picture / self.std)
        correlations = (np.mean(one[1:, 1:] * one[:-1, :-1]) for one in (values, values[::-1]))
        return bool(max(correlations) > MOST_PATTERN_CORRELATION)


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseField:
    """The noise of one plane: its local level with an interval, its tail and its spectrum."""

    method: str
    level: Level  # the Student-t scale, which is the standard deviation if there is no tail
    uncertainty: Uncertainty  # of the level's root mean square
    tail: Tail = Tail()
    spectrum: Spectrum
    # The evidence, which the pictures show.
    curve: CurveFit
    support: Support
    residuals: Residuals
    fixed_pattern: FixedPattern | None = None
    # Each pixel's own level over their root mean square, if many frames show it.
    by_pixel: Array | None = None
    dark: "NoiseField | None" = None  # that of a ladder's darkest exposure
    is_magnitude: bool = (
        False  # whether the plane looks like an MRI magnitude, whose noise rises without a gain
    )
    findings: tuple[Finding, ...] = ()  # those that only the method can know of

    def scaled(self, factor: float) -> "NoiseField":
        dark = self.dark and self.dark.scaled(factor)
        return replace(self, level=self.level.scaled(factor), curve=self.curve.scaled(factor), dark=dark)

    def std(self, cells: Cells) -> float:
        """Return the standard deviation over the plane, or the scale of noise that has none."""
        return self.level.overall(cells) * (self.tail.std_ratio or 1)

    def with_findings(self, *findings: Finding) -> "NoiseField":
        """Add findings. Each takes the place of an earlier one with its code."""
        new = {finding.code for finding in findings}
        return replace(self, findings=(*(old for old in self.findings if old.code not in new), *findings))

    def reaching(self, *factors: float) -> "NoiseField":
        """Widen the interval until it holds the level times each of these factors."""
        return replace(self, uncertainty=self.uncertainty.including(*factors))

    def without_gain(self) -> "NoiseField":
        """Keep the curve, but do not let its slope pass for a gain."""
        return replace(self, curve=replace(self.curve, may_be_line=False))
