"""The noise's spectrum: the network gives the power in each ring of frequencies, and the blocks its spread there."""

import numpy as np

from noiseest.arrays import Array
from noiseest.field.spectrum import Spectrum
from noiseest.network.features import rings
from noiseest.network.lattice import BLOCK
from noiseest.network.layers import SPECTRUM_RINGS
from noiseest.survey.basis import basis

# So many rings are coarse. Real cameras have this share of the power that the network expects there.
COARSE_RINGS, COARSE_SHARE = 3, 0.8
# In the other rings the power is a geometric mean, in which the blocks' own has this weight beside the network's.
MEASURED_SHARE = 0.3


def spectrum_of(power: Array, trust: Array, ring_powers: Array) -> Spectrum:
    """Join the network's `ring_powers` and the trusted blocks' own power into one spectrum.

    `power` is (patterns, blocks), row by row and over each block's variance.
    """
    weight = trust**2 / (1 + np.minimum(power[BLOCK + 2 :].mean(axis=0), 1e3) ** 4)
    measured = power @ weight / weight.sum() + 1e-9
    averaging = rings(BLOCK, SPECTRUM_RINGS)
    relative = averaging @ measured / ring_powers
    factors = relative**MEASURED_SHARE
    # In the coarse rings the scene adds much, so the blocks give only a ceiling. Their means show nothing at all.
    factors[:COARSE_RINGS] = COARSE_SHARE * np.minimum(relative[:COARSE_RINGS], 1)
    factors[0] = factors[1]
    spread = measured * ((factors / relative) @ (averaging > 0))
    return Spectrum(BLOCK, spread[basis(BLOCK).order] / spread.mean())
