"""The network's prediction as a noise field. It is the result wherever no refinement's model fits."""

import math
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.field.blocks import smoothed
from noiseest.field.curve import CurveFit, simplest_fit
from noiseest.field.field import Z95, NoiseField, Residuals, Support, Tail, nu_interval
from noiseest.field.spectrum import Spectrum
from noiseest.network.features import rings
from noiseest.network.lattice import BLOCK
from noiseest.network.layers import SPECTRUM_RINGS
from noiseest.network.prediction import TAMED_TAIL, Prediction, tamed_variance
from noiseest.survey.basis import PLANE, basis

# The network's tail weight 1/nu is off by about this much, and by this share of it. Less than twice that is no tail.
TAIL_ERROR, TAIL_SHARE = 0.04, 0.12
# Its variance for one block is off by about this share, and its level for a bin of intensity by the second.
BLOCK_ERROR, BIN_ERROR = 0.15, 0.02
# A trait with less chance than this is ruled out.
RULED_OUT = 0.02
# So many rings are coarse. Real cameras have this share of the power that the network expects there.
COARSE_RINGS, COARSE_SHARE = 3, 0.8
# In the other rings the blocks have this much say beside the network.
MEASURED_SHARE = 0.3
# The residuals of this many blocks are kept for the histograms.
SHOWN_BLOCKS = 160


def measure(prediction: Prediction, nu: float | None) -> NoiseField:
    """`nu` is the user's, if it is fixed. The field's errors are only those that the tail adds to the prediction's."""
    tail = tail_of(prediction.tail) if nu is None else Tail(nu, (nu, nu))
    to_scale = tamed_variance(1 / tail.nu) ** -0.5
    # Up to the tamed tail the network reads the std itself, and beyond it the scale. The other rests on nu.
    tail_error = 0.0 if nu or tail.nu == math.inf else TAIL_ERROR + TAIL_SHARE / tail.nu
    from_tail, heavy = tail_error / max(1 - 2 / tail.nu, 0.1), 1 / tail.nu > TAMED_TAIL
    coefficients = prediction.coefficients / np.sqrt(prediction.blocks.variance).astype(np.float32)
    spectrum = spectrum_of(np.square(coefficients), prediction)
    calmest = coefficients[:, np.argsort(-prediction.trust)[:SHOWN_BLOCKS]][by_frequency()[PLANE:]]
    return NoiseField(
        method="learned",
        level=prediction.level.scaled(to_scale),
        error=0.0 if heavy else from_tail,
        std_error=from_tail if heavy else 0.0,
        tail=tail,
        spectrum=spectrum,
        correlated=spectrum.without_stripes(*prediction.stripe_shares).is_correlated(),
        curve=curve_of(prediction).scaled(to_scale),
        support=Support(
            BLOCK, prediction.lattice.y, prediction.lattice.x, prediction.trust / prediction.trust.max()
        ),
        residuals=Residuals.unclipped((calmest.T @ basis(BLOCK).patterns[PLANE:]).ravel() / to_scale),
    )


def without_ringing(prediction: Prediction) -> Prediction:
    """Let no block that is full of the scene be louder than the trusted blocks beside it.

    A scanner's image rings at sharp edges, which looks like a level that rises there. Cameras are exempt, since
    they do leave more noise at edges.
    """
    if (
        prediction.traits.by_position < 0.5
        or prediction.colour_correlation is not None
        or prediction.jpeg_step
    ):
        return prediction
    blocks, trust = prediction.blocks, prediction.trust
    grids = np.zeros((2, *blocks.used.shape), np.float32)
    grids[:, blocks.used] = trust * blocks.variance, trust
    total, weight = smoothed(grids, 1.0)[:, blocks.used]
    excess = (blocks.variance - (total + 1e-20 * blocks.variance) / (weight + 1e-20)).clip(0)
    return replace(prediction, blocks=replace(blocks, variance=blocks.variance - (1 - trust) * excess))


def by_frequency() -> Array:
    """Return the order that sorts a block's DCT, which is stored row by row, as `basis` sorts its patterns."""
    return basis(BLOCK).vertical * BLOCK + basis(BLOCK).horizontal


def curve_of(prediction: Prediction) -> CurveFit:
    blocks, traits, error = prediction.blocks, prediction.traits, sum(prediction.reach) / (2 * Z95)
    bins = (
        replace(blocks, weight=blocks.weight / BLOCK_ERROR**2)
        .bins()
        .blurred(math.hypot(BIN_ERROR, error / 2))
    )
    most = 0 if len(prediction.level.scale) == 1 else 1 if traits.linear > 0.5 else 2
    fit = simplest_fit(bins, most)
    return replace(
        fit, gain_error=math.hypot(fit.gain_error, 3 * error), may_be_line=traits.linear > RULED_OUT
    )


def spectrum_of(power: Array, prediction: Prediction) -> Spectrum:
    """The network says how much power each ring of frequencies has, and the blocks how it is spread in the ring."""
    weight = prediction.trust**2 / (1 + np.minimum(power[BLOCK + 2 :].mean(axis=0), 1e3) ** 4)
    measured = power @ weight / weight.sum() + 1e-9
    averaging = rings(BLOCK, SPECTRUM_RINGS)
    shown = averaging @ measured
    relative = shown / prediction.ring_powers
    factors = relative**MEASURED_SHARE
    # In the coarse rings the scene adds much, so the blocks give only a ceiling. Their means show nothing at all.
    factors[:COARSE_RINGS] = COARSE_SHARE * np.minimum(relative[:COARSE_RINGS], 1)
    factors[0] = factors[1]
    spread = measured * ((factors / relative) @ (averaging > 0))
    return Spectrum(BLOCK, spread[by_frequency()] / spread.mean())


def tail_of(weight: float) -> Tail:
    if weight < 2 * TAIL_ERROR:
        return Tail()
    return Tail(1 / weight, nu_interval(weight, Z95 * (TAIL_ERROR + TAIL_SHARE * weight)))
