"""The noise's squared scale as a polynomial in intensity, fitted to the scales of intensity bins."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial

from noiseest.arrays import Array
from noiseest.field.level import Level
from noiseest.methods.smoothing import Readings, covering_edges

MOST_BINS = 12
# A bin needs about this many pixels to have some flat ones.
BIN_PIXELS = 9000
# Photographs' bins differ by this much in log scale for no reason that a curve could describe.
BIN_SCATTER = 0.01
# Unless a curve is expected, this much is allowed for texture so fine that it passes for noise.
STRICT_SCATTER = 0.03
# And with more texture than this in every bin, their differences are put down to it.
STRICT_TEXTURE = 0.08
# How much of its texture_bias texture is a bin's own error: of all of it, and of what the calm bins lack.
COMMON_TEXTURE, EXTRA_TEXTURE = 0.35, 2.0
# A further term must lower chi-square by this much, and change the scale somewhere by this share.
EVIDENCE, MATERIAL = 14.0, 0.07
# Less will do for a slope that is expected.
EXPECTED_EVIDENCE = 8.0
# Bins that span fewer scales of intensity than this differ only by their noise.
LEAST_SPAN = 2.0
# The curve is followed beyond its bins only as far as these factors on their least and greatest variance.
LEAST_REACH, MOST_REACH = 0.25, 1.5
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

    def own_uncertainty(self, strict: bool) -> Array:
        """Return the error of each bin relative to the others. Texture that all have errs alike in all.

        The `strict` do not count on that.
        """
        common, factor = (1, 2 * EXTRA_TEXTURE) if strict else (COMMON_TEXTURE, EXTRA_TEXTURE)
        extra = (self.texture_bias - np.quantile(self.texture_bias, 0.25)).clip(0)
        return np.sqrt(self.uncertainty**2 - (1 - common**2) * self.texture_bias**2 + (factor * extra) ** 2)


@dataclass(frozen=True, eq=False)
class CurveFit:
    """The variance, in squared `unit`s, as a polynomial in intensity."""

    variance: Polynomial
    unit: float
    bins: Bins
    chi_square: float
    covariance: Array
    gain_error: float = 0.0  # the standard error of the log of its slope
    read_noise: float | None = None  # the std of dark frames, in the image's units

    def scale(self, levels: Array) -> Array:
        seen = np.square(self.bins.scale / self.unit)
        return self.unit * np.sqrt(
            self.variance(levels).clip(LEAST_REACH * seen.min(), MOST_REACH * seen.max())
        )

    def level(self, levels: Array) -> Level:
        """Return the curve over the range of these intensities."""
        knots = np.unique(np.linspace(levels.min(), levels.max(), 65))
        return Level(knots, self.scale(knots))

    def error(self, levels: Array) -> float:
        """Return the error of the log root mean square over these intensities. Bins that disagree raise it."""
        mean = np.mean(np.square(self.scale(levels) / self.unit))
        terms = powers(self.variance, levels).mean(axis=0)
        dispersion = max(self.chi_square / max(len(self.bins.scale) - len(terms), 1), 1)
        sampling = np.sqrt(dispersion * terms @ self.covariance @ terms) / (2 * mean)
        shared = np.average(self.bins.texture_bias, weights=self.bins.uncertainty**-2)  # alike in all bins
        return float(np.hypot(sampling, shared))


def powers(polynomial: Polynomial, levels: Array) -> Array:
    offset, factor = polynomial.mapparms()
    return np.vander(offset + factor * levels, len(polynomial), increasing=True)


def intensity_groups(levels: Array, block_pixels: int) -> Array:
    """Number the blocks by bins that cover both the pixels and the range of their intensities."""
    count = int(np.clip(len(levels) * block_pixels // BIN_PIXELS, 1, MOST_BINS))
    edges = covering_edges(levels, np.ones(len(levels)), count + 1)[1:-1]
    below = np.searchsorted(np.sort(levels), edges, "right")
    kept = np.minimum(np.diff(below, prepend=0), len(levels) - below) >= LEAST_BLOCKS
    return np.searchsorted(edges[kept], levels)


def pooled_bins(readings: Readings, unit: float, size: int = 8) -> Bins:
    """Average the blocks' readings, which are in squared `unit`s, in bins of intensity."""
    groups = intensity_groups(readings.intensity, 2 * size**2)
    total = np.bincount(groups, readings.precision)
    intensity, variance = (
        np.bincount(groups, readings.precision * values) / total
        for values in (readings.intensity, readings.variance)
    )
    scale = unit * np.sqrt(np.maximum(variance, 1e-9 * np.abs(variance).max() + 1e-30))
    return Bins(intensity, scale, 0.5 / np.sqrt(total), np.zeros(len(total)))


def line_through(bins: Bins, unit: float, origin: float, offset: float, gain: float) -> CurveFit:
    """Return the curve (offset + gain * (I - origin) / unit) * unit^2, which was fitted elsewhere."""
    line = Polynomial([offset, gain] if gain else [offset], [origin, origin + unit], [0, 1])
    return CurveFit(line, unit, bins, 0.0, np.zeros((len(line), len(line))))


def fit_polynomial(bins: Bins, degree: int, strict: bool) -> CurveFit:
    """Fit by reweighted least squares. A bin far above the curve is taken for texture, and counts less."""
    unit = float(np.median(bins.scale))
    variance, uncertainty = (
        np.square(bins.scale / unit),
        2 * np.hypot(bins.own_uncertainty(strict), STRICT_SCATTER if strict else BIN_SCATTER),
    )
    margin = max(unit, 1e-9 * np.abs(bins.intensity).max())
    domain = [bins.intensity.min() - margin, bins.intensity.max() + margin]
    terms = powers(Polynomial(np.zeros(degree + 1), domain), bins.intensity)
    fitted, trust = variance, np.ones(len(variance))
    for _ in range(8):
        weight = np.sqrt(trust) / (uncertainty * np.sqrt(fitted * variance))
        inverse = np.linalg.pinv(terms * weight[:, None])
        coefficients = inverse @ (variance * weight)
        fitted = np.maximum(terms @ coefficients, variance.min() * LEAST_REACH)
        z = np.log(variance / fitted) / uncertainty
        trust = 1 / (1 + z.clip(0) ** 2 / 4)
    chi_square = np.where(z > 0, 4 * np.log1p(z**2 / 4), z**2).sum()
    return CurveFit(Polynomial(coefficients, domain), unit, bins, float(chi_square), inverse @ inverse.T)


def simplest_fit(bins: Bins, strict: bool, most: int = 2) -> CurveFit:
    """Return the polynomial of the lowest degree that no higher one clearly improves on."""
    best = fit_polynomial(bins, 0, strict)
    if np.ptp(bins.intensity) <= LEAST_SPAN * best.unit or (
        strict and bins.texture_bias.min() > STRICT_TEXTURE
    ):
        return best
    for degree in range(1, min(most + 1, len(bins.scale))):
        fit = fit_polynomial(bins, degree, strict)
        change = np.abs(np.log(fit.scale(bins.intensity) / best.scale(bins.intensity))).max()
        needed = EVIDENCE if strict or degree > 1 else EXPECTED_EVIDENCE
        if best.chi_square - fit.chi_square > needed and change > MATERIAL:
            best = fit
    return best
