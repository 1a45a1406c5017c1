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
# How much of the texture that was predicted in a bin is its own error: of all of it, and of what calm bins lack.
COMMON_TEXTURE, EXTRA_TEXTURE = 0.35, 2.0
# A slope, and a curvature, must lower chi-square by this much, and change the scale somewhere by the third.
EVIDENCE, MATERIAL = (8.0, 14.0), 0.07
# Bins that span fewer scales of intensity than this differ only by their noise.
LEAST_SPAN = 2.0
# Below its darkest bin the curve is followed only down to this share of that bin's variance.
LEAST_REACH = 0.05
# A curve misses its bins if they lie this far from it in log scale, as a root mean square beyond their errors.
MOST_MISFIT = 0.08
# In that, a scale below this share of the greatest counts as negligible.
NEGLIGIBLE = 0.15
# Fewer blocks than this make no bin of their own.
LEAST_BLOCKS = 12


@dataclass(frozen=True, eq=False)
class Bins:
    """For each bin: its mean intensity, its scale, the error of the log scale, and texture's part in that."""

    intensity: Array
    scale: Array
    uncertainty: Array
    texture_bias: Array

    def scaled(self, factor: float) -> "Bins":
        return replace(self, scale=factor * self.scale)

    def blurred(self, error: float) -> "Bins":
        return replace(self, uncertainty=np.hypot(self.uncertainty, error))

    def looks(self) -> float | None:
        """Return the squared mean over the variance, if it is the same at all intensities, as for speckle."""
        lit = self.intensity > 0
        if lit.sum() < max(3, len(lit) - 1) or self.intensity.max() < LEAST_SPAN * self.intensity[lit].min():
            return None
        logs = np.log(self.intensity[lit] / self.scale[lit])
        beyond = (np.abs(logs - np.median(logs)) - 2 * self.uncertainty[lit]).clip(0)
        return math.exp(2 * np.median(logs)) if math.sqrt(np.mean(beyond**2)) < MOST_MISFIT / 2 else None

    def own_uncertainty(self) -> Array:
        """Return the error of each bin relative to the others. Texture that all have errs alike in all."""
        extra = (self.texture_bias - np.quantile(self.texture_bias, 0.25)).clip(0)
        common = (1 - COMMON_TEXTURE**2) * self.texture_bias**2
        return np.sqrt(self.uncertainty**2 - common + (EXTRA_TEXTURE * extra) ** 2 + BIN_SCATTER**2)


@dataclass(frozen=True, eq=False)
class CurveFit:
    """The squared scale, in squared `unit`s, as a polynomial in intensity."""

    variance: Polynomial
    unit: float
    bins: Bins
    chi_square: float
    covariance: Array
    gain_error: float = 0.0  # the standard error of the log of its slope
    read_noise: float | None = None  # the std of dark frames, in the image's units
    may_be_line: bool = True  # False if the kind of noise rules out that a straight line is more than chance

    @property
    def gives_gain(self) -> bool:
        return self.variance.degree() == 1 and self.variance.coef[1] > 0 and self.may_be_line and self.fits

    @property
    def fits(self) -> bool:
        """Whether the curve passes through its bins."""
        # Bins with next to no noise would show any miss as a large one, though it changes nothing.
        floor = NEGLIGIBLE * self.bins.scale.max()
        measured, fitted = (
            np.hypot(scale, floor) for scale in (self.bins.scale, self.scale(self.bins.intensity))
        )
        distance = np.abs(np.log(measured / fitted))
        beyond = (distance - 2 * self.bins.own_uncertainty()).clip(0)
        return math.sqrt(np.mean(beyond**2)) < MOST_MISFIT

    def scale(self, levels: Array) -> Array:
        least = LEAST_REACH * (self.bins.scale.min() / self.unit) ** 2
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

    def error(self, levels: Array) -> float:
        """Return the error of the log root mean square over these intensities."""
        mean = np.mean(np.square(self.scale(levels) / self.unit))
        terms = powers(self.variance, levels).mean(axis=0)
        sampling = np.sqrt(terms @ self.covariance @ terms) / (2 * mean)
        shared = np.average(self.bins.texture_bias, weights=self.bins.uncertainty**-2)  # alike in all bins
        return float(np.hypot(sampling, shared))


def powers(polynomial: Polynomial, levels: Array) -> Array:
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
    kept = np.minimum(np.diff(below, prepend=0), len(levels) - below) >= LEAST_BLOCKS * 64 / block_pixels
    return np.searchsorted(edges[kept], levels)


def fit_polynomial(bins: Bins, degree: int) -> CurveFit:
    """Fit by reweighted least squares. A bin far above the curve is taken for texture, and counts less."""
    unit = float(np.median(bins.scale))
    variance, uncertainty = np.square(bins.scale / unit), 2 * bins.own_uncertainty()
    margin = max(unit, 1e-9 * np.abs(bins.intensity).max())
    domain = [bins.intensity.min() - margin, bins.intensity.max() + margin]
    terms = powers(Polynomial(np.zeros(degree + 1), domain), bins.intensity)
    fitted, trust = variance, np.ones(len(variance))
    for _ in range(5):
        design = terms * (weight := np.sqrt(trust) / (uncertainty * np.sqrt(fitted * variance)))[:, None]
        inverse = np.linalg.pinv(design) if degree else design.T / np.square(design).sum()
        coefficients = inverse @ (variance * weight)
        fitted = np.maximum(terms @ coefficients, variance.min() / 4)
        z = np.log(variance / fitted) / uncertainty
        trust = 1 / (1 + z.clip(0) ** 2 / 4)
    chi_square = float(np.where(z > 0, 4 * np.log1p(z**2 / 4), z**2).sum())
    # Bins that disagree by more than their errors make the fit that much less certain.
    covariance = inverse @ inverse.T * max(chi_square / max(len(variance) - degree - 1, 1), 1)
    slope_error = math.sqrt(covariance[1, 1]) / (abs(coefficients[1]) + 1e-300) if degree else 0.0
    shared = 2 * float(np.average(bins.texture_bias, weights=bins.uncertainty**-2))
    return CurveFit(
        Polynomial(coefficients, domain), unit, bins, chi_square, covariance, math.hypot(slope_error, shared)
    )


def simplest_fit(bins: Bins, most: int = 2) -> CurveFit:
    """Return the polynomial, of at most this degree, that no higher one clearly improves on."""
    best = fit_polynomial(bins, 0)
    if np.ptp(bins.intensity) <= LEAST_SPAN * best.unit:
        return best
    for degree in range(1, min(most + 1, len(bins.scale))):
        fit = fit_polynomial(bins, degree)
        change = np.abs(np.log(fit.scale(bins.intensity) / best.scale(bins.intensity))).max()
        if best.chi_square - fit.chi_square > EVIDENCE[degree - 1] and change > MATERIAL:
            best = fit
    return best
