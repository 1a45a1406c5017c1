"""MRI magnitudes: the Gaussian noise of one receiver channel, from the air and from the tissue.

With N coils, M / sigma follows a noncentral chi law of 2N degrees of freedom. In the air E[M^2] = 2 N sigma^2,
whatever the noise's correlation. Elsewhere var(M) = xi * sigma^2, where xi rises to 1 with E[M] / sigma.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from noiseest.arrays import Array
from noiseest.field.curve import pooled_bins, simplest_fit
from noiseest.field.field import NoiseField, Tail
from noiseest.field.level import Level
from noiseest.methods.moments import Moments
from noiseest.methods.smoothing import fit_level, weighted_quantile
from noiseest.survey.blocks import SIZE, Blocks, bell
from noiseest.survey.survey import Survey

# Fewer blocks of air than this are no background.
LEAST_AIR = 12
# Air has its theoretical variance over squared mean to within this share. Faint signal has less.
AIR_TOLERANCE = 0.03
# Ringing and texture make tissue read up to this much more than the air, in log scale, under the same noise.
TISSUE_TOLERANCE = 0.08
# The error in log sigma that is left in the air by ghosts, and in the tissue by texture.
AIR_ERROR, TISSUE_ERROR = 0.003, 0.015
# The hint is given for backgrounds that cover this share of an image, and that look like at most this many coils.
HINT_SHARE, MOST_COILS = 0.1, 40
RAYLEIGH_SKEW = 0.631


@cache
def chi_moments(coils: int) -> tuple[Array, Array]:
    """Return E[M] / sigma and xi, from the air up to a strong signal."""
    from scipy import special

    signal = np.r_[0:8:0.05, np.geomspace(8, 60, 20)] * coils**0.25
    mean = math.sqrt(2) * special.poch(coils, 0.5) * special.hyp1f1(-0.5, coils, -(signal**2) / 2)
    return np.r_[mean, 20 * mean[-1]], np.r_[2 * coils + signal**2 - mean**2, 1]


@dataclass(frozen=True, eq=False)
class Background:
    """The darkest plateau of an image, and the moments of its pixels over their mean."""

    members: Array
    mean_square: float  # in the blocks' squared unit
    variance: float
    skewness: float

    def is_air(self, coils: int) -> bool:
        expected = coils * math.exp(2 * (math.lgamma(coils) - math.lgamma(coils + 0.5))) - 1
        chance = 3 * math.sqrt(2 / self.members.sum()) / SIZE
        return -AIR_TOLERANCE - chance < self.variance / expected - 1 < 5 * AIR_TOLERANCE + chance


def darkest_plateau(blocks: Blocks) -> Background | None:
    """Blocks are chosen by their surroundings, so that choosing does not bias their own mean."""
    if blocks.centre.min() < 0 or len(blocks) < LEAST_AIR:
        return None
    own, kernel = blocks.mean / blocks.unit, bell(1.0)
    around = blocks.smooth(np.minimum(own, 3 * np.quantile(own, 0.05))[:, None], kernel)[:, 0].astype(float)
    floor = np.quantile(around, 0.03)
    # Correlated noise scatters more than white, by a factor that the floor's own blocks show.
    lowest = around <= np.quantile(around, 0.15)
    spread = 1.48 * np.median(np.abs(own - around)[lowest])
    members = (around < floor + 2 * spread) & (own < floor + 5 * spread) & (blocks.present == 1)
    if members.sum() < LEAST_AIR:
        return None
    values = blocks.values[members] + (blocks.centre[members, None] / blocks.unit)
    mean, variance = float(values.mean()), float(values.var())
    if mean <= 0 or variance <= 0:
        return None
    skewness = float(np.mean((values - mean) ** 3)) / variance**1.5
    rounding = (blocks.sensor.step / blocks.unit) ** 2 / 12
    return Background(members, mean**2 + variance - rounding, (variance - rounding) / mean**2, skewness)


def is_rayleigh(blocks: Blocks) -> bool:
    """Tell whether the darkest pixels are the air of one coil, whose skew would pass for that of counts."""
    found = darkest_plateau(blocks)
    fine = found and found.variance * found.mean_square > (3 * blocks.sensor.step / blocks.unit) ** 2
    return bool(found and fine and found.is_air(1) and abs(found.skewness - RAYLEIGH_SKEW) < 0.08)


def looks_like_magnitude(survey: Survey) -> bool:
    """Tell whether the background has the variance and the skew of a chi law, beside a far brighter object."""
    blocks = survey.overview.blocks.subset(survey.overview.clear) if survey.overview.clear.any() else None
    # The air's standard deviation is at least a fourteenth of its mean, which rules out most images at once.
    if blocks is None or np.quantile(blocks.centre, 0.98) < 3 * np.quantile(blocks.centre, HINT_SHARE / 2):
        return False
    found = darkest_plateau(blocks)
    if not found or found.members.mean() < HINT_SHARE or not 1 / (4 * MOST_COILS) < found.variance < 0.35:
        return False
    # The skewness of a chi law is about its standard deviation over its mean, and a fifth more for one coil.
    expected, error = 1.1 * math.sqrt(found.variance), math.sqrt(6 / found.members.sum()) / SIZE
    return found.skewness > 3 * error and abs(found.skewness - expected) < 0.3 * expected + 2 * error


def per_channel(field: NoiseField, moments: Moments, coils: int) -> NoiseField:
    """Turn the field of a magnitude's own noise into that of one receiver channel."""
    blocks, readings = moments.blocks, moments.readings
    place = blocks.mean, readings.y, readings.x
    # Correlated noise has less than its share in the high band. The field's spectrum says how much less.
    # A scanner's image is band-limited, so only half as much texture as in a photograph reaches that band.
    variance = (readings.variance + moments.high) / 2 / (
        field.spectrum.high_share() if field.correlated else 1
    ) - (blocks.sensor.step / blocks.unit) ** 2 / 12
    air = darkest_plateau(blocks)
    # A mix of tissues can have the air's spread, but not in its highest frequencies.
    if air and not (
        air.is_air(coils)
        and variance[air.members].mean() > 0.7 * air.variance * air.mean_square / (1 + air.variance)
    ):
        air = None
    if not air:  # the field itself allows for texture better than the blocks' readings do
        own = np.square(field.level.at(*place) / blocks.unit)
        variance = variance / np.average(variance / own, weights=readings.score(own)[1])
    tissue = ~air.members if air else np.ones(len(blocks), bool)
    means, variances = chi_moments(coils)
    mean = blocks.mean / blocks.unit

    def gaussian(sigma: Array | float) -> Array:
        return variance / np.interp(mean / sigma, means, variances)

    # No mean can be less than that of air, which bounds sigma from above.
    smooth = blocks.smooth(mean[:, None], bell(1.0))[:, 0]
    sigma = float(np.sqrt(np.maximum(np.average(variance, weights=readings.precision), 1e-12)))
    for _ in range(40):
        weight = replace(readings, variance=gaussian(sigma)).score(np.full(len(mean), sigma**2))[1] * (
            tissue + 1e-6
        )
        sigma = math.sqrt(max(np.average(gaussian(sigma), weights=weight), 1e-12))
    # Near the air's level an error in sigma changes xi by nearly as much, and so comes back many times over.
    feedback = math.log(np.average(gaussian(1.02 * sigma), weights=weight) / sigma**2 + 1e-12) / (
        2 * math.log(1.02)
    )
    error = math.hypot(
        0.5 / math.sqrt(weight.sum()) / max(1 - feedback, 0.1), TISSUE_ERROR, field.error * field.correlated
    )
    texture = abs(np.average(moments.high - readings.variance, weights=weight)) / sigma**2 / 2
    local = replace(readings, intensity=smooth * blocks.unit, variance=gaussian(sigma))
    if air:
        local = replace(
            local,
            variance=np.where(tissue, local.variance, np.square(mean / means[0])),
            precision=np.where(tissue, local.precision, local.precision.max()),
        )
    shape, shape_error = fit_level(
        local, moments.local / np.interp(mean / sigma, means, variances), most_cells=150
    )
    scales = shape.at(local.intensity, *place[1:])
    from_air = math.sqrt(air.mean_square / (2 * coils)) if air else sigma
    # The blocks on an object's edge are few and far too loud, so the spread is taken from quantiles.
    ends = weighted_quantile(
        np.log(scales), readings.precision * moments.whiteness**4, np.array([0.05, 0.95])
    )
    even = np.ptp(ends) / 3.3 < TISSUE_TOLERANCE
    if not even or abs(math.log(sigma / from_air)) > TISSUE_TOLERANCE + 2 * math.hypot(error, texture):
        level, error = shape.scaled(blocks.unit), math.hypot(error, shape_error, 2 * TISSUE_ERROR)
    else:
        level = Level.constant(blocks.unit * from_air)
        error = math.hypot(0.7 / SIZE / math.sqrt(coils * air.members.sum()), AIR_ERROR) if air else error
    bins = pooled_bins(local, blocks.unit)
    return replace(
        field,
        level=level,
        error=error,
        std_error=error,
        alternatives=(),
        tail=Tail(),
        curve=simplest_fit(bins, strict=True),
        misfit=None,
        textured=False,
    )
