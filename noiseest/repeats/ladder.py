"""What several exposures tell together: which are saturated, whether one is dark, and whether they share a scale."""

import math

import numpy as np

from noiseest.field.field import NoiseField
from noiseest.repeats.exposure import Exposure

# Past the peak of the transfer curve, an exposure is saturated if it has less than this share of the peak's variance.
SATURATED_VARIANCE_SHARE = 0.9
# Dark current and stray light may give dark frames this share of their variance.
DARK_SIGNAL = 0.15
# The means of their blocks differ by less than this many times their noise, since they show no scene.
DARK_CONTRAST = 2.0
# Frames were rescaled if their means differ by this factor and their noise follows to within this share.
LEAST_RESCALING, PROPORTION_TOLERANCE = 1.5, 0.05


def unsaturated(exposures: list[Exposure]) -> list[Exposure]:
    """Leave out those that are mostly clipped, or lie where the variance has collapsed. The darkest comes first."""
    unit = exposures[0].sums.unit
    ordered = sorted(exposures, key=lambda exposure: exposure.sums.points(unit).pooled().intensity[0])
    kept, peak = ordered[:1], ordered[0].sums.points(unit).pooled().variance[0]
    for exposure in ordered[1:]:
        points = exposure.sums.points(unit)
        variance = points.pooled().variance[0]
        if (
            np.average(points.saturated, weights=points.pixels) < 0.5
            and variance > SATURATED_VARIANCE_SHARE * peak
        ):
            kept.append(exposure)
        peak = max(peak, variance)
    return kept


def read_noise(darkest: Exposure, field: NoiseField) -> float | None:
    """Return the std of the darkest frames if they are shown to be dark.

    With an unknown pedestal, mean and variance cannot tell a dim flat field from a dark frame. The skew can:
    photons add to the third moment their variance times the gain, and read noise adds nothing.
    """
    curve, unit = field.curve, darkest.sums.unit
    points = darkest.sums.points(unit)
    variance = float(points.pooled().variance[0])
    blocks = darkest.sums.blocks(unit, robust=False)  # whose means are nearly free of the fixed pattern
    span = np.ptp(np.quantile(blocks.intensity[blocks.usable > 0], [0.02, 0.98]))
    contrast = span / unit / math.sqrt(variance)
    if curve.variance.degree() != 1 or contrast > DARK_CONTRAST or curve.variance.coef[1] <= 0:
        return None
    if points.pooled().floored[0]:  # without a pedestal, clipping hides a part of the noise
        return None
    gain = curve.variance.deriv()(0) * curve.unit * (curve.unit / unit) * (field.tail.std_ratio or 1) ** 2
    all_photons = gain * variance * darkest.sums.count
    share, error = darkest.third_moment / all_photons, math.sqrt(darkest.third_error) / all_photons
    is_dark = share < DARK_SIGNAL + 2.5 * error and share + 2 * error < 1
    return unit * math.sqrt(variance) if is_dark else None


def look_rescaled(exposures: list[Exposure]) -> bool:
    """Tell whether the noise is in proportion to the mean throughout. More light only raises it as a root."""
    unit = exposures[0].sums.unit
    pooled = [exposure.sums.points(unit).pooled() for exposure in exposures]
    means = np.array([points.intensity[0] for points in pooled]) / unit
    if means.min() <= 0 or means.max() < LEAST_RESCALING * means.min():
        return False
    ratios = np.sqrt([points.variance[0] for points in pooled]) / means
    return bool(ratios.max() < (1 + PROPORTION_TOLERANCE) * ratios.min())
