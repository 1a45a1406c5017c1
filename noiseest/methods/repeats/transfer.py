"""The photon transfer curve: the temporal variance against the mean, and the gain as its slope.

Pixels are sorted into classes by the mean of their *neighbours*. Sorting them by their own mean would sort
their noise too, and that flattens the slope, or for skewed noise bends it.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from noiseest.arrays import Array
from noiseest.field.curve import Bins, CurveFit
from noiseest.methods.repeats.pairs import Pair

# This many classes hold equal shares of the pixels, and as many again divide their range.
CLASSES = 10
# A class has lost a percent of its variance if this share of its pixels is clipped in one of two frames.
MOST_CLIPPED = 0.01
# Clipped classes are left out only if this share of the pixels remains.
LEAST_KEPT = 0.1
# A bin has at least this many pixels, for the error of its variance to be known.
LEAST_PIXELS = 400
# It lies this many standard errors from the one before, and this share further from the darkest.
DISTINCT, SPACING = 6.0, 0.08
# Real sensors' variances depart from any smooth curve by about this share.
SCATTER = 0.005
# A slope, and a bend, must lower chi-square by this much,
EVIDENCE = (10.0, 16.0)
# and change the variance somewhere by this share. A few percent of non-linearity still leave a sensor its gain.
MATERIAL = (0.04, 0.12)
# EMVA 1288 fits the gain up to this share of the way to saturation.
LINEAR_RANGE = 0.7


class IntensityClasses:
    """Sums over the still pixels of each class, in the exposure's units."""

    def __init__(self, typical: Array) -> None:
        by_share = np.quantile(typical, np.arange(1, CLASSES) / CLASSES)
        darkest, brightest = np.quantile(typical, [0.001, 0.999])
        by_range = np.linspace(darkest, brightest, CLASSES + 1)[1:]
        self.edges = np.union1d(by_share, by_range).astype(np.float32)
        self.sums = np.zeros((7, len(self.edges) + 1))

    def add(self, pair: Pair, log_size: Array, at_floor: Array, at_ceiling: Array) -> None:
        outside = self.sums.shape[1]
        classes = np.where(pair.still, np.searchsorted(self.edges, pair.neighbours), outside).ravel()
        square = np.square(pair.noise, dtype=float)
        terms = pair.still, pair.mean, square, square * square, log_size, at_floor, at_ceiling
        for sums, values in zip(self.sums, terms, strict=True):
            sums += np.bincount(classes, values.ravel(), outside + 1)[:outside]

    def points(self, origin: float, unit: float, common_unit: float, robust: bool) -> "Points":
        """For noise without a variance, the `robust` points hold its squared geometric mean size."""
        sums = self.sums[:, self.sums[2] > 0]
        mean, square, fourth, log_size, at_floor, at_ceiling = sums[1:] / sums[0]
        variance = np.exp(2 * log_size) if robust else square
        # The log of a Cauchy variable's square has a variance of pi^2. A Gaussian's square has a relative one of 2.
        spread = np.full(len(mean), np.pi**2) if robust else np.maximum(fourth / square**2 - 1, 2)
        variance = variance * (unit / common_unit) ** 2
        return Points(np.array([sums[0], origin + unit * mean, variance, spread, at_floor, at_ceiling]))


@dataclass(frozen=True, eq=False)
class Points:
    """A column for each class or bin. The rows are its pixels, and their means of what the properties name."""

    table: Array

    @property
    def pixels(self) -> Array:
        return self.table[0]

    @property
    def intensity(self) -> Array:
        return self.table[1]

    @property
    def variance(self) -> Array:
        return self.table[2]

    @property
    def relative_error(self) -> Array:
        """Of the variance, if the pixels are independent."""
        return np.sqrt(self.table[3] / self.pixels)

    @property
    def saturated(self) -> Array:
        return self.table[5] > MOST_CLIPPED

    @property
    def floored(self) -> Array:
        return self.table[4] > MOST_CLIPPED

    def std_error(self) -> float:
        """Return the standard error of the log of the pooled standard deviation, if the pixels are independent."""
        shares = self.pixels * self.variance / (self.pixels @ self.variance)
        return float(np.linalg.norm(shares * self.relative_error)) / 2

    def without(self, dropped: Array) -> "Points":
        """Leave out some, unless that is nearly all."""
        enough = self.pixels[~dropped].sum() > LEAST_KEPT * self.pixels.sum()
        return Points(self.table[:, ~dropped]) if enough else self

    def pooled(self) -> "Points":
        return Points(np.r_[self.pixels.sum(), self.table[1:] @ (self.pixels / self.pixels.sum())][:, None])

    def binned(self, unit: float) -> "Points":
        """Pool neighbouring classes that are too small, or too close to tell apart."""
        ordered = Points(self.table[:, np.argsort(self.intensity)])
        place = (ordered.intensity - ordered.intensity[0]) / unit
        error = np.sqrt(ordered.variance / ordered.pixels)
        starts = [0]
        for index in range(1, len(place)):
            start = starts[-1]
            gap = max(DISTINCT * math.hypot(error[start], error[index]), SPACING * place[start])
            filled = min(ordered.pixels[start:index].sum(), ordered.pixels[index:].sum()) >= LEAST_PIXELS
            if filled and place[index] - place[start] > gap:
                starts.append(index)
        parts = np.split(ordered.table, starts[1:], axis=1)
        return Points(np.hstack([Points(part).pooled().table for part in parts]))


def transfer_curve(points: Points, unit: float, redundancy: float, ladder: bool) -> CurveFit:
    """Fit the variance. `redundancy` is how many pixels tell as much as one independent one."""

    def bins_of(classes: Points) -> Bins:
        binned = classes.binned(unit)
        error = binned.relative_error * math.sqrt(redundancy) / 2
        return Bins(binned.intensity, unit * np.sqrt(binned.variance), error, np.zeros(len(error)))

    points = points.without(points.saturated)
    # Pixels on the lowest level are clipped, unless they are the zeros of counts, which stay on the line.
    if not follows_line(bins_of(points), unit):
        points = points.without(points.floored)
    bins = bins_of(points)
    if ladder and not follows_line(bins, unit):
        way = (points.intensity - points.intensity.min()) / np.ptp(points.intensity)
        lower = bins_of(points.without(way > LINEAR_RANGE))
        if len(lower.scale) > 2 and (fit := simplest_polynomial(lower, unit)).variance.degree() == 1:
            return fit
    return simplest_polynomial(bins, unit)


def follows_line(bins: Bins, unit: float) -> bool:
    freedom = len(bins.scale) - 2
    return freedom < 1 or fit_polynomial(bins, unit, 1).chi_square < freedom + 3 * math.sqrt(2 * freedom)


def simplest_polynomial(bins: Bins, unit: float) -> CurveFit:
    """Return a constant, a line or a parabola: the first that the next does not clearly improve on."""
    best = fit_polynomial(bins, unit, 0)
    for degree in range(1, min(3, len(bins.scale))):
        fit = fit_polynomial(bins, unit, degree)
        change = 2 * np.abs(np.log(fit.scale(bins.intensity) / best.scale(bins.intensity))).max()
        gained = (best.chi_square - fit.chi_square) / dispersion(fit.chi_square, len(bins.scale), degree)
        if gained > EVIDENCE[degree - 1] and change > MATERIAL[degree - 1]:
            best = fit
    return best


def dispersion(chi_square: float, count: int, degree: int) -> float:
    """Return by what factor the bins scatter more, in variance, than their errors say."""
    return max(chi_square / max(count - degree - 1, 1), 1)


def fit_polynomial(bins: Bins, unit: float, degree: int) -> CurveFit:
    """Fit by least squares, reweighted because a variance's error is in proportion to its true value."""
    variance, error = np.square(bins.scale / unit), np.hypot(2 * bins.uncertainty, SCATTER)
    origin, span = bins.intensity.min(), max(np.ptp(bins.intensity), unit, 1e-9 * abs(bins.intensity[0]))
    terms = np.vander((bins.intensity - origin) / span, degree + 1, increasing=True)
    expected = variance
    for _ in range(5):
        weight = 1 / (error * expected)
        inverse = np.linalg.pinv(terms * weight[:, None])
        coefficients = inverse @ (variance * weight)
        expected = np.maximum(terms @ coefficients, variance / 4)
    chi_square = float(np.sum(np.square(np.log(variance / expected) / error)))
    covariance = inverse @ inverse.T
    gain_error = 0.0
    if degree == 1 and coefficients[1] > 0:
        sampling = math.sqrt(covariance[1, 1] * dispersion(chi_square, len(error), 1)) / coefficients[1]
        gain_error = math.hypot(sampling, SCATTER)
    polynomial = Polynomial(coefficients, [origin, origin + span], [0, 1])
    return CurveFit(polynomial, unit, bins, chi_square, covariance, gain_error)
