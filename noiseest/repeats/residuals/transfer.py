"""The photon transfer curve: the temporal variance against the mean, and the gain as its slope.

Pixels are sorted into classes by the mean of their *neighbours*. Sorting them by their own mean would sort
their noise too, and that flattens the slope, or for skewed noise bends it.
"""

import math
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.field.curve import Bins, CurveFit, fit_polynomial, simplest_fit

# This many classes hold equal shares of the pixels, and as many again divide their range.
CLASSES = 10
# A class has lost a percent of its variance if this share of its pixels is clipped in one of two frames.
MOST_CLIPPED_IN_CLASS = 0.01
# A bin lies this many standard errors from the one before.
DISTINCT_BIN_Z = 6.0
# Real sensors depart from any smooth curve by about this much in log std.
SENSOR_SCATTER = 0.0025
# EMVA 1288 fits the gain up to this share of the way to saturation.
LINEAR_RANGE = 0.7


def class_edges(intensities: Array) -> Array:
    by_share = np.quantile(intensities, np.arange(1, CLASSES) / CLASSES)
    darkest, brightest = np.quantile(intensities, [0.001, 0.999])
    by_range = np.linspace(darkest, brightest, CLASSES + 1)[1:]
    return np.union1d(by_share, by_range).astype(np.float32)


@dataclass(frozen=True, eq=False)
class TransferPoints:
    """The points of a photon transfer curve, as a column for each class or bin. Its first row counts the pixels.

    The others are their means of: the intensity, the variance, the relative variance of a squared residual, lying
    on the lower limit and on the upper one, and the covariance with the pixel beside.
    """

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
        return self.table[5] > MOST_CLIPPED_IN_CLASS

    @property
    def floored(self) -> Array:
        return self.table[4] > MOST_CLIPPED_IN_CLASS

    def std_error(self) -> float:
        """Return the standard error of the log of the pooled standard deviation, if the pixels are independent."""
        shares = self.pixels * self.variance / (self.pixels @ self.variance)
        return float(np.linalg.norm(shares * self.relative_error)) / 2

    def shared_slope(self) -> float:
        """Return the slope of the neighbours' covariance against the intensity, over that of the variance."""
        weight = np.square(self.variance.min() / self.variance / self.relative_error)
        light = weight * (self.intensity - np.average(self.intensity, weights=weight))
        return float(light @ self.table[6] / (light @ self.variance or math.inf))

    def without(self, dropped: Array) -> "TransferPoints":
        """Leave out some, unless that is all."""
        return self if dropped.all() else TransferPoints(self.table[:, ~dropped])

    def pooled(self) -> "TransferPoints":
        return TransferPoints(
            np.r_[self.pixels.sum(), self.table[1:] @ (self.pixels / self.pixels.sum())][:, None]
        )

    def binned(self, unit: float) -> "TransferPoints":
        """Pool neighbouring classes that are too close to tell apart."""
        ordered = TransferPoints(self.table[:, np.argsort(self.intensity)])
        place = (ordered.intensity - ordered.intensity[0]) / unit
        error = np.sqrt(ordered.variance / ordered.pixels)
        starts = [0]
        for index in range(1, len(place)):
            start = starts[-1]
            if place[index] - place[start] > DISTINCT_BIN_Z * math.hypot(error[start], error[index]):
                starts.append(index)
        parts = np.split(ordered.table, starts[1:], axis=1)
        return TransferPoints(np.hstack([TransferPoints(part).pooled().table for part in parts]))


def transfer_curve(points: TransferPoints, unit: float, redundancy: float, is_ladder: bool) -> CurveFit:
    """Fit the variance. `redundancy` is how many pixels tell as much as one independent one."""

    def bins_of(classes: TransferPoints) -> Bins:
        binned = classes.binned(unit)
        error = binned.relative_error * math.sqrt(redundancy) / 2
        return Bins(
            binned.intensity, unit * np.sqrt(binned.variance), error, np.zeros(len(error)), SENSOR_SCATTER
        )

    points = points.without(points.saturated)
    # Pixels on the lowest level are clipped, unless they are the zeros of counts, which stay on the line.
    if not follows_line(bins_of(points)):
        points = points.without(points.floored)
    if is_ladder and not follows_line(bins_of(points)):
        way = (points.intensity - points.intensity.min()) / np.ptp(points.intensity)
        lower = bins_of(points.without(way > LINEAR_RANGE))
        if len(lower.scale) > 2 and (fit := simplest_fit(lower)).variance.degree() == 1:
            return fit
    return simplest_fit(bins_of(points))


def follows_line(bins: Bins) -> bool:
    """Tell whether chi-square lies within three standard deviations of its mean."""
    freedom = len(bins.scale) - 2
    return freedom < 1 or fit_polynomial(bins, 1).chi_square < freedom + 3 * math.sqrt(2 * freedom)
