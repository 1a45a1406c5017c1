"""The network's prediction as a noise field. It is the result wherever no model holds."""

import math
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.field.blocks import BlockVariances
from noiseest.field.curve import CurveFit, simplest_fit
from noiseest.field.field import SHOWN_RESIDUALS, NoiseField, Residuals, Support, Tail, nu_interval
from noiseest.network.lattice import BLOCK
from noiseest.network.prediction import CAPPED_TAIL, Prediction, capped_ratio
from noiseest.single.tails import TailTest

# The network's tail weight 1/nu is off by about this much. Less than twice that is no tail.
TAIL_ERROR = 0.04
# Its variance for one block is off by about this share, and its level for a bin of intensity by the second.
BLOCK_ERROR, BIN_ERROR = 0.15, 0.02
# The standard error of the log of a slope, for each unit of log(1 + texture) in the blocks that it rests on, and for
# their share of clipped pixels.
TEXTURE_ERROR, CLIPPING_ERROR = 0.11, 1.0


def measure(prediction: Prediction, tails: TailTest | None, nu: float | None) -> NoiseField:
    """Return the field that the network gives alone. `nu` is the user's, if it is fixed."""
    tail = tail_of(prediction.tail, tails) if nu is None else Tail(nu, (nu, nu))
    to_scale = 1 / capped_ratio(tail)
    residuals = prediction.plainest_residuals(SHOWN_RESIDUALS // BLOCK**2).ravel()
    lattice = prediction.lattice
    return NoiseField(
        method="learned",
        level=prediction.level.scaled(to_scale),
        uncertainty=prediction.uncertainty,
        tail=tail,
        spectrum=prediction.spectrum,
        curve=curve_of(prediction).scaled(to_scale),
        support=Support(BLOCK, lattice.y, lattice.x, prediction.trust / prediction.trust.max()),
        residuals=Residuals.unclipped(residuals / to_scale),
    )


def curve_of(prediction: Prediction) -> CurveFit:
    traits = prediction.traits
    most = 0 if len(prediction.level.scale) == 1 else 1 if traits.linear > 0.5 else 2
    fit = fitted_curve(prediction.blocks, prediction.uncertainty.error, most)
    hidden = hidden_slope_error(prediction.blocks, prediction.texture, prediction.lattice.clipped.sum(axis=0))
    return replace(fit, hidden_error=hidden, may_be_line=traits.may_be_linear)


def fitted_curve(blocks: BlockVariances, error: float, most: int) -> CurveFit:
    """Fit a polynomial of at `most` this degree to a network's variances, whose log std has this `error` in all."""
    bins = replace(blocks, weight=blocks.weight / BLOCK_ERROR**2).bins()
    fit = simplest_fit(bins.blurred(math.hypot(BIN_ERROR, error / 2)), most)
    return replace(fit, gain_error=math.hypot(fit.gain_error, 3 * error))


def hidden_slope_error(blocks: BlockVariances, texture: Array, clipped: Array | float = 0) -> float:
    """Return the error in the log of the gain from blocks whose noise cannot be seen, so that the network infers it.

    A slope rests on the brightest and the darkest blocks, which are just those that hold stars or are clipped. Their
    errors are alike and do not average out. Each block counts by its leverage w (x - mean x)^2 in the regression.
    `texture` is its scene's power over its noise's, and `clipped` its share of clipped pixels.
    """
    weight, signal = blocks.regression_terms()
    hidden = np.hypot(TEXTURE_ERROR * np.log1p(texture), CLIPPING_ERROR * clipped)
    return float(np.average(hidden, weights=weight * np.square(signal) + 1e-300))


def tail_of(suggested: float, tails: TailTest | None) -> Tail:
    """Return the tail. The network suggests its weight 1/nu, and the pixels decide whether there is one."""
    if tails is None:
        weight = suggested if suggested > 2 * TAIL_ERROR else 0.0
    elif tails.is_heavy:
        # Correlation shortens a block's extremes, which the network allows for.
        weight = max(suggested, min(tails.weight, CAPPED_TAIL))
    else:
        weight = suggested if suggested > CAPPED_TAIL else 0.0
    if not weight:
        if tails is None or tails.is_skewed:
            return Tail()
        # The scene's own detail can mask a tail, so the interval leaves room for the one that was suggested.
        return Tail(interval=(nu_interval(suggested, TAIL_ERROR + tails.error)[0], math.inf))
    tail, passed_on = Tail(1 / weight, nu_interval(weight, TAIL_ERROR)), TAIL_ERROR / max(1 - 2 * weight, 0.1)
    # Up to the capped tail the network gives the std itself, and beyond it the scale. The other rests on nu.
    return (
        replace(tail, std_error=passed_on) if weight > CAPPED_TAIL else replace(tail, sigma_error=passed_on)
    )
