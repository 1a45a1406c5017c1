"""What one image cannot assign to the noise or to the scene: an even grain, and a ripple.

The fits and the calibration know of neither. Here they are counted, and the interval is widened to hold both readings.
"""

import math
from dataclasses import replace

from noiseest.field.field import NoiseField
from noiseest.field.finding import Finding
from noiseest.field.ripples import Ripple
from noiseest.network.lattice import BLOCK
from noiseest.network.prediction import Prediction
from noiseest.single.grain import even_grain

# An even grain counts as noise if it raises the variance by up to the first factor. Up to the second it may be either.
MOST_COUNTED_GRAIN, MOST_DOUBTFUL_GRAIN = 1.2, 2.0
# A ripple that raises std by this factor deserves a doubt.
NOTABLE_RIPPLE = 1.05


def with_grain(field: NoiseField, prediction: Prediction) -> NoiseField:
    """Give a field of independent noise the spectrum and the variance that its plainer blocks show evenly."""
    if (grain := even_grain(field, prediction)) is None:
        return field
    power, pixels = grain
    excess = float(power.mean())
    if excess > MOST_DOUBTFUL_GRAIN:
        return field
    if excess > MOST_COUNTED_GRAIN:
        # A grain has more in the shading than is seen, so the interval reaches a little beyond the root of the excess.
        uncertainty = field.uncertainty.widened(1, excess**0.6)
        return replace(field, uncertainty=uncertainty).with_findings(Finding("grain"))
    spectrum = replace(field.spectrum, size=BLOCK, power=power / excess, by_chance=False)
    spectrum = replace(spectrum, correlated=spectrum.is_correlated(pixels))
    field = replace(field.scaled(math.sqrt(excess)), spectrum=spectrum)
    return field.reaching(excess**-0.5 * math.exp(-field.uncertainty.below))


def with_ripple(field: NoiseField, ripple: Ripple, variance: float) -> NoiseField:
    """Count a ripple that has this `variance` over that of the field's noise."""
    total = 1 + variance
    field = replace(
        field.scaled(math.sqrt(total)),
        spectrum=field.spectrum.with_ripples((replace(ripple, share=variance / total),)),
        uncertainty=field.uncertainty.widened(total**-0.5, 1),
    )
    return field.with_findings(Finding("ripple")) if total > NOTABLE_RIPPLE**2 else field
