"""The noise's squared scale as a polynomial in intensity, fitted to the scales of intensity bins."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial

from noiseest.arrays import Array
from noiseest.field.level import Level

MOST_BINS = 12
# A bin needs about this many pixels to have some flat ones.
BIN_PIXELS = 9000
# Photographs' bins differ by this much in log scale for no reason that a curve could describe.
BIN_SCATTER = 0.01
# A slope or a curvature must lower chi-square by this much, and change the scale somewhere by this share.
LEAST_CHI_SQUARE_GAIN, LEAST_CURVE_CHANGE = 10.0, 0.05
# Speckle is told from an even noise only if the intensities span this factor.
LEAST_SPECKLE_SPAN = 2.0
# Below its darkest bin the curve is followed only down to this share of that bin's variance.
LEAST_EXTRAPOLATED_SHARE = 0.05
# A curve misses its bins if they lie this far from it in log scale, as a root mean square beyond their errors.
MOST_MISFIT = 0.08
# A slope whose log has a larger standard error than this is no gain worth the name.
MOST_GAIN_ERROR = 0.25
# The log of the photons' spread is off by about this share of itself.
SPREAD_ERROR = 0.1
# Fewer blocks than this make no bin of their own.
LEAST_BIN_BLOCKS = 12


@dataclass(frozen=True, eq=False)
class Bins:
    """The noise against brightness: each bin's intensity and scale, its log's error, and texture's part in that."""

    intensity: Array
    scale: Array
    uncertainty: Array
    texture_bias: Array
    scatter: float = BIN_SCATTER  # about any smooth curve, in log scale

    def scaled(self, factor: float) -> "Bins":
        return replace(self, scale=factor * self.scale)

    def blurred(self, error: float) -> "Bins":
        return replace(self, uncertainty=np.hypot(self.uncertainty, error))

    def contrast(self) -> float | None:
        """Return the scale over the intensity, if that may be the same at all intensities, as for speckle."""
        lit = self.intensity > 0
        if (
            lit.sum() < max(3, len(lit) - 1)
            or self.intensity.max() < LEAST_SPECKLE_SPAN * self.intensity[lit].min()
        ):
            return None
        logs = np.log(self.intensity[lit] / self.scale[lit])
        beyond = (np.abs(logs - np.median(logs)) - 2 * self.uncertainty[lit]).clip(0)
        return math.exp(-np.median(logs)) if math.sqrt(np.mean(beyond**2)) < MOST_MISFIT / 2 else None

    def power_law_misfit(self, exponent: float) -> float:
        """Return the chi-square of the best law scale = c * intensity^exponent, over the bins above 0."""
        lit = self.intensity > 0
        logs = np.log(self.scale[lit]) - exponent * np.log(self.intensity[lit])
        weight = self.own_uncertainty()[lit] ** -2
        return float(weight @ np.square(logs - np.average(logs, weights=weight)))

    def shared_error(self) -> float:
        """Return the error of the log scale that texture gives all bins alike."""
        return float(np.average(self.texture_bias, weights=self.uncertainty**-2))

    def own_uncertainty(self) -> Array:
        """Return how far each bin may lie from the true curve."""
        return np.hypot(self.uncertainty, self.scatter)


@dataclass(frozen=True, eq=False)
class CurveFit:
    """The squared scale, in squared `unit`s, as a polynomial in intensity."""

    variance: Polynomial
    unit: float
    bins: Bins
    chi_square: float
    covariance: Array
    gain_error: float = 0.0  # the standard error of the log of its slope
    # What adds to that where the network infers the slope, since stars or clipping hide the noise that it rests on.
    hidden_error: float = 0.0
    read_noise: float | None = None  # the std of dark frames, in the image's units
    skewness: float = 0.0  # of the noise, which tells the speckle of an amplitude from that of an intensity
    may_be_line: bool = True  # False if the kind of noise rules out that a straight line is more than chance
    spread: float = 1.0  # the gain over the slope, which is above 1 where neighbours share their photons

    @property
    def is_line(self) -> bool:
        return self.variance.degree() == 1 and self.may_be_line and self.fits

    @property
    def whole_gain_error(self) -> float:
        return math.hypot(self.gain_error, self.hidden_error)

    @property
    def gives_gain(self) -> bool:
        return self.is_line and self.variance.coef[1] > 0 and self.whole_gain_error < MOST_GAIN_ERROR

    @property
    def extrapolates(self) -> bool:
        """Whether the line gives a sound level beyond its bins.

        The level goes with the root of the slope, so an inferred slope may be twice as unsure as a gain.
        """
        is_known = self.gain_error < MOST_GAIN_ERROR and self.whole_gain_error < 2 * MOST_GAIN_ERROR
        return self.is_line and self.variance.coef[1] > 0 and is_known

    def gain(self, std_ratio: float | None) -> float | None:
        """Return what one photon adds to the image in all, if that is known. `std_ratio` is std over the scale."""
        slope = self.coefficients()[1]
        return (
            slope * std_ratio**2 * self.spread if std_ratio and self.gives_gain and slope < math.inf else None
        )

    def coefficients(self) -> tuple[float, float, float]:
        """Return c0, c1 and c2 in the image's units. The squares of extreme units may overflow."""
        with np.errstate(all="ignore"):
            c0, c1, c2 = map(float, np.r_[self.variance.convert().coef, 0, 0][:3] * self.unit * self.unit)
        return c0, c1, c2

    @property
    def fits(self) -> bool:
        """Whether the curve passes through its bins."""
        distance = np.abs(np.log(self.bins.scale / self.scale(self.bins.intensity)))
        beyond = (distance - 2 * self.bins.own_uncertainty()).clip(0)
        return math.sqrt(np.mean(beyond**2)) < MOST_MISFIT

    @property
    def is_flat(self) -> bool:
        """Whether the curve hardly changes over the intensities of its bins."""
        return bool(np.ptp(np.log(self.scale(self.bins.intensity))) < LEAST_CURVE_CHANGE)

    def speckle_contrast(self) -> float | None:
        """Return the scale over the intensity, if the bins follow that law clearly better than a line.

        Unsure bins allow any law. So speckle must beat a constant variance, and one in proportion to the intensity.
        It must beat any other line too, or where such a line is suspect, at least not lose to it.
        """
        if (contrast := self.bins.contrast()) is None:
            return None
        own, margin = self.bins.power_law_misfit(1), LEAST_CHI_SQUARE_GAIN
        beats_powers = min(self.bins.power_law_misfit(0), self.bins.power_law_misfit(1 / 2)) - own > margin
        beats_line = fit_polynomial(self.bins, 1).chi_square - own > (margin if self.may_be_line else -margin)
        return contrast if beats_powers and beats_line else None

    def scale(self, levels: Array) -> Array:
        least = LEAST_EXTRAPOLATED_SHARE * (self.bins.scale.min() / self.unit) ** 2
        return self.unit * np.sqrt(np.maximum(self.variance(levels), least))

    def level(self, levels: Array) -> Level:
        """Return the curve over the range of these intensities."""
        knots = np.unique(np.linspace(levels.min(), levels.max(), 65 if self.variance.degree() else 1))
        return Level(knots, self.scale(knots))

    def scaled(self, factor: float) -> "CurveFit":
        return replace(
            self,
            variance=self.variance * factor**2,
            covariance=self.covariance * factor**4,
            bins=self.bins.scaled(factor),
        )

    def spread_by(self, spread: float | None, error: float = 0.0) -> "CurveFit":
        """Allow for photons that neighbours share, or withhold the gain if that cannot be told.

        `error` is that of the log of `spread`, beyond what any has.
        """
        if spread is None:
            return replace(self, may_be_line=False)
        gain_error = math.hypot(self.gain_error, error, SPREAD_ERROR * math.log(spread))
        return replace(self, spread=spread, gain_error=gain_error)

    def error(self, levels: Array) -> float:
        """Return the error of the log root mean square over these intensities."""
        mean = np.mean(np.square(self.scale(levels) / self.unit))
        terms = powers(self.variance, levels).mean(axis=0)
        sampling = np.sqrt(terms @ self.covariance @ terms) / (2 * mean)
        return math.hypot(sampling, self.bins.shared_error())


def nakagami_spread(shape: float) -> float:
    """Return var / mean^2 of the root of a gamma variable of shape L: L Gamma(L)^2 / Gamma(L + 1/2)^2 - 1."""
    return shape * math.exp(2 * (math.lgamma(shape) - math.lgamma(shape + 0.5))) - 1


def looks_of_speckle(contrast: float, skewness: float) -> float:
    """Return the number L of looks that speckle with this std over its mean was averaged from.

    An intensity follows a gamma law, with contrast^2 = 1 / L and a skewness of twice the contrast. Its root, the
    amplitude, follows a Nakagami law, with contrast^2 = `nakagami_spread(L)` and half that skewness.
    """
    if not 0.5 < skewness / contrast < 1.55:
        return contrast**-2
    looks = np.geomspace(1e4, 0.2, 200)
    squares = [nakagami_spread(count) for count in looks]
    return float(np.interp(contrast**2, squares, looks))


def powers(polynomial: Polynomial, levels: Array) -> Array:
    """Return the design matrix (levels, terms), in the polynomial's own scaled variable."""
    offset, factor = polynomial.mapparms()
    return np.vander(offset + factor * levels, len(polynomial), increasing=True)


def intensity_groups(levels: Array, block_pixels: int) -> Array:
    """Number the blocks by bins that cover both the pixels and the range of their intensities."""
    count = int(np.clip(len(levels) * block_pixels // BIN_PIXELS, 3, MOST_BINS))
    ordered, shares = np.sort(levels), np.linspace(0, 1, 65)
    by_share = ordered[(shares.clip(0.002, 0.998) * len(levels)).astype(int)]
    # Two thirds of the edges' spacing follows the number of pixels, and one third the range.
    mixed = (2 * shares + (by_share - by_share[0]) / (np.ptp(by_share) or 1)) / 3
    edges = np.unique(np.interp(np.arange(1, count) / count, mixed, by_share))
    below = np.searchsorted(ordered, edges, "right")
    kept = np.minimum(np.diff(below, prepend=0), len(levels) - below) >= LEAST_BIN_BLOCKS * 64 / block_pixels
    return np.searchsorted(edges[kept], levels)


def fit_polynomial(bins: Bins, degree: int) -> CurveFit:
    """Fit by iteratively reweighted least squares, since a variance's error is in proportion to its true value."""
    unit = float(np.median(bins.scale))
    variance, error = np.square(bins.scale / unit), 2 * bins.own_uncertainty()
    margin = max(unit, 1e-9 * np.abs(bins.intensity).max())
    domain = [bins.intensity.min() - margin, bins.intensity.max() + margin]
    terms = powers(Polynomial(np.zeros(degree + 1), domain), bins.intensity)
    fitted = variance
    for _ in range(3):
        weight = 1 / (error * fitted)
        inverse = np.linalg.pinv(terms * weight[:, None])
        coefficients = inverse @ (variance * weight)
        fitted = np.maximum(terms @ coefficients, variance.min() / 4)
    chi_square = float(np.square(np.log(variance / fitted) / error).sum())
    covariance = inverse @ inverse.T * dispersion(chi_square, len(variance) - degree - 1)
    slope_error = math.sqrt(covariance[1, 1]) / (abs(coefficients[1]) + 1e-300) if degree else 0.0
    gain_error = math.hypot(slope_error, 2 * bins.shared_error(), 2 * bins.scatter)
    return CurveFit(Polynomial(coefficients, domain), unit, bins, chi_square, covariance, gain_error)


def dispersion(chi_square: float, freedom: int) -> float:
    """Return the reduced chi-square, at least 1: how many times their stated variance the bins scatter by."""
    return max(chi_square / max(freedom, 1), 1)


def simplest_fit(bins: Bins, most: int = 2) -> CurveFit:
    """Return the polynomial, of at most this degree, that no higher one clearly improves on."""
    best = fit_polynomial(bins, 0)
    for degree in range(1, min(most + 1, len(bins.scale))):
        fit = fit_polynomial(bins, degree)
        gained = (best.chi_square - fit.chi_square) / dispersion(fit.chi_square, len(bins.scale) - degree - 1)
        change = np.abs(np.log(fit.scale(bins.intensity) / best.scale(bins.intensity))).max()
        if gained > LEAST_CHI_SQUARE_GAIN and change > LEAST_CURVE_CHANGE:
            best = fit
    return best
