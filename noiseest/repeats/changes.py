"""Signs that the differences hold a changing scene and not noise alone: in their spectrum, and beside one frame."""

import math

import numpy as np

from noiseest.field.field import NoiseField
from noiseest.field.spectrum import Spectrum
from noiseest.survey.basis import QUADRATIC
from noiseest.survey.survey import Survey

# The spectrum ends in a white floor if it falls by less than this factor from band to band,
FLAT_BAND_RATIO = 1.25
# or at the last step by less than this power of the step before,
LEVELLING_EXPONENT = 0.3
# and if the floor is this many times what rounding gives.
FLOOR_OVER_ROUNDING = 4.0
# Coarse changes raise the lowest frequencies this far above the floor. Pixels that share their charge raise them less.
HUMP_OVER_FLOOR = 3.0
# Changes that raise std by this factor are so strong that they spill into the first band.
SPILLING_EXCESS = 2.5
# The curve may exceed the finest noise of a frame's brightest blocks by this factor in variance, beyond chance.
MOST_OVER_FINEST = 1.1


def excess_over_floor(spectrum: Spectrum, step: float) -> float:
    """Return std over that of the white floor in which the spectrum ends, or 1 if it has none above the rounding.

    Filtered noise falls all the way instead. `step` is that between levels, in units of std.
    """
    fine, finer, floor = spectrum.band_powers()
    # A strong hump spills into the second band too, but the fall then slows down, as that of filtered noise does not.
    levels_off = finer / floor < max(FLAT_BAND_RATIO, (fine / finer) ** LEVELLING_EXPONENT)
    if not levels_off or floor <= FLOOR_OVER_ROUNDING * step**2 / 12:
        return 1.0
    return math.sqrt(max(1 - sum(spectrum.stripes or ()), 0) / floor)


def is_hump(spectrum: Spectrum, excess: float) -> bool:
    """Tell whether the `excess` over the floor lies at low frequencies, as that of a scene does."""
    fine, finer, floor = spectrum.band_powers()
    return (fine < FLAT_BAND_RATIO * finer or excess > SPILLING_EXCESS) and spectrum.power[
        :QUADRATIC
    ].mean() > HUMP_OVER_FLOOR * floor


def exceeds_finest_noise(field: NoiseField, frame: Survey) -> bool:
    """Tell whether the curve promises more than the highest frequencies hold in the brightest tenth of one `frame`."""
    blocks = frame.clear_blocks()
    bright = (blocks.mean >= np.quantile(blocks.mean, 0.9)) & (blocks.clipped == 0)
    if not bright.any():
        return False
    finest = blocks.power[bright, -(blocks.size**2) // 3 :]
    variance = np.square(field.curve.scale(blocks.mean[bright]) / blocks.unit).mean()
    allowed = MOST_OVER_FINEST + 3 * math.sqrt(2 / finest.size)
    return bool(variance * field.spectrum.band_powers()[-1] > allowed * finest.mean())
