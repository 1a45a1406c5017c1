"""The signs in a spectrum that noise is correlated, and not white on texture."""

import numpy as np

from noiseest.methods.spectrum import Spectrum

# In log power: falls that white noise on texture does not reach, from the middle band to the top and from
# the low band to the middle, and a rise to the top that it never has.
STEEPEST, STEEPEST_EARLY, SHARPENED = 2.8, 2.1, 0.25
# Slopes that exceed the low band by this much are a smooth scene, whose leakage is all that rolls off.
SHADING = 4.0
# The fall to the top band that shows that even the blocks chosen for white noise have no plateau.
NO_PLATEAU = 0.7


def has_plateau(spectrum: Spectrum) -> bool:
    return bool(np.log(spectrum.band(0.2, 0.32) / spectrum.band(0.45, 1)) < NO_PLATEAU)


def rolls_off(spectrum: Spectrum) -> bool:
    """Tell correlated noise from white noise on texture.

    Texture on white noise is steep at low frequencies and level at high ones. Shared noise is the reverse.
    """
    low, middle, top = (np.log(spectrum.band(*ends)) for ends in [(0.07, 0.14), (0.14, 0.25), (0.4, 1)])
    if np.log(spectrum.band(0, 0.04)) - low > SHADING:
        return False
    fall, early_fall = middle - top, max(low - middle, 0)
    return bool(
        not -SHARPENED < fall < 0.15 + 1.5 * early_fall or fall > STEEPEST or early_fall > STEEPEST_EARLY
    )
