"""The photon line: variance = gain * intensity + offset, from second moments. It assumes no law.

Counts are skewed and pile up on their lowest level, so that no Student-t describes them. Their variance is
still the mean power of a block's high frequencies, once those are corrected for the noise's own spectrum.
The fit starts from the network's level and texture, and then goes on from its own line.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial

from noiseest.arrays import Array
from noiseest.field.blocks import BlockVariances
from noiseest.field.curve import CurveFit, simplest_fit
from noiseest.field.field import SHOWN_RESIDUALS, NoiseField, Residuals, Support, Uncertainty
from noiseest.network.prediction import Prediction
from noiseest.single.fit import Fit, Misfit
from noiseest.studentt.special import log_density, survival
from noiseest.survey.basis import basis
from noiseest.survey.blocks import ABOVE, BELOW, HIGH_EDGE, SIZE, Blocks, bell

# A scene's sharpness is the share of its low band's texture that reaches the high band. It is near 0 under a
# microscope's blur, and up to this in a photograph.
MOST_SHARPNESS = 0.35
# The sharpness is read from blocks with more texture than this, which chance seldom gives.
ROUGH_TEXTURE = 0.5
# Texture, as a share of the noise's power, at which a block counts an eighth.
TEXTURE_TOLERANCE = 0.25
# The signal around a block is smoothed with this kernel, in which the block itself has the second figure's weight.
AROUND = bell(0.7)
OWN_WEIGHT = float(AROUND.max()) ** 2
# The line settles in this many rounds.
LINE_ROUNDS = 3
# No block is expected to have less than this share of the mean variance.
LEAST_VARIANCE = 0.003
# A block with this share of its pixels saturated has lost a good part of its noise.
SATURATED_SHARE = 0.05
# Unless this share of the blocks have no pixel at a limit, the slope may be that of the clipping, and is no gain.
LEAST_UNCLIPPED = 0.1
# A line that comes this near to 0 at black, in squared photons, counts from there and was not clipped.
MOST_VARIANCE_AT_BLACK = 0.04
# The error in log std that real detectors add, by their nonlinearity and their fixed pattern.
DETECTOR_ERROR = 0.012
# Counts whose variance equals their mean are taken for plain ones, unless the network gives that less chance.
LEAST_COUNTS_CHANCE = 0.05
# Blocks reach zero if they are expected to hold this many pixels without a photon.
LEAST_EXPECTED_ZEROS = 0.05
# The Fano factor is the variance over the mean. For plain counts it lies between these, in blocks that have fewer
# photons than the last figure.
DIM_FANO, DIM_PHOTONS = (0.65, 1.6), 2
# However uncertain the fit, a variance that falls short of a mean above one count by this share is no counter's.
MOST_SHORTFALL = 0.2


@dataclass(frozen=True, eq=False)
class BlockPowers:
    """Each block's signal and powers. Signals are in the blocks' unit above the lowest mean, powers in its square."""

    signal: Array
    around: Array  # the signal of the block's neighbourhood
    high: Array  # the power in the high band
    excess: Array  # that of the low band beyond it, which is the scene's
    expected: Array  # the variance so far
    texture: Array  # the excess to expect, as a share of that
    precision: Array  # 1 over the squared relative error of `high`, and less where texture may raise it
    sign: int  # of the gain, which is -1 in a negative


@dataclass(frozen=True, eq=False)
class VarianceLine:
    offset: float
    gain: float
    covariance: Array  # of the two

    def at(self, signal: Array | float) -> Array:
        return self.offset + self.gain * np.asarray(signal)

    def error_at(self, signal: float) -> float:
        """Return the standard error of the variance at this signal."""
        terms = np.array([1, signal])
        return math.sqrt(terms @ self.covariance @ terms)


def measure(prediction: Prediction) -> Fit:
    """Fit the variance as a straight line in the intensity, and tell whether the line describes it."""
    survey, blocks, spectrum = prediction.survey, prediction.survey.clear_blocks(), prediction.spectrum
    # Pixels that share some of their photons have less than their variance in the high band.
    in_high_band = basis(spectrum.size).radius / spectrum.size > math.sqrt(HIGH_EDGE) / SIZE
    kept = float(spectrum.power[in_high_band].mean()) if spectrum.correlated else 1.0
    powers, line = iterated_line(prediction, blocks, kept)
    spectrum_error = abs(math.log(kept)) / 4
    exact = poisson_line(blocks, powers) if may_be_counts(prediction) else None
    exact, untested = tested_line(exact, line, powers, blocks, spectrum_error) if exact else (None, 0.0)
    black = ((blocks.sensor.low if powers.sign > 0 else blocks.sensor.high) - blocks.mean.min()) / blocks.unit
    # A pile at black may be clipped read noise, or the counts of no photon. Those have no variance.
    photon = max(abs(line.gain), blocks.sensor.step / blocks.unit)
    at_black = float(line.at(black)) / photon**2 if math.isfinite(black) and not exact else 0.0
    can_tell = np.mean(blocks.clipped == 0) >= LEAST_UNCLIPPED
    # Clipping bends the variance towards 0 as well, so the line must be shown to end there, and not merely allow it.
    ends_at_black = (
        not math.isfinite(black) or abs(at_black) + line.error_at(black) / photon**2 < MOST_VARIANCE_AT_BLACK
    )
    if can_tell and at_black > MOST_VARIANCE_AT_BLACK:
        powers, line = before_clipping(powers, line, black)
    error, gain_error = errors_of(line, powers, spectrum_error)
    if exact:
        # That line has no error of its own, but it may be coincidence.
        line, doubt = exact, 1 - prediction.traits.counts
        error, gain_error = doubt * error, doubt * gain_error
    curve = curve_of(line, powers, blocks, math.hypot(gain_error, 2 * DETECTOR_ERROR))
    curve = replace(
        curve,
        gain_error=math.hypot(curve.gain_error, untested),
        may_be_line=bool(can_tell or exact or ends_at_black),
    )
    plainest = np.argsort(-powers.precision * powers.expected)[: SHOWN_RESIDUALS // SIZE**2]
    residuals = blocks.values[plainest] - ((blocks.mean - blocks.centre) / blocks.unit)[plainest, None]
    field = NoiseField(
        method="photon",
        level=curve.level(np.r_[survey.cells.intensity.ravel(), blocks.mean]),
        uncertainty=Uncertainty.of(error).plus(DETECTOR_ERROR),
        spectrum=replace(spectrum, correlated=False) if exact else spectrum,  # no two pixels count one photon
        curve=curve,
        support=Support(SIZE, *survey.places(blocks), powers.precision / powers.precision.max()),
        residuals=Residuals.unclipped((residuals / np.sqrt(powers.expected[plainest, None])).ravel()),
    )
    is_speckle = curve.bins.contrast() and simplest_fit(curve.bins).variance.degree() == 2
    is_line = exact or (curve.fits and not is_speckle)
    misfit = None if is_line else Misfit("no_line")
    return Fit(field, misfit, exact=bool(exact))


def errors_of(line: VarianceLine, powers: BlockPowers, spectrum_error: float) -> tuple[float, float]:
    """Return the standard errors of log std and of the log of the gain. `spectrum_error` is in log variance."""
    # How much of the line rests on the texture that was subtracted, and on that which may be left?
    least, most = (fit_line(powers, sharpness) for sharpness in (0, MOST_SHARPNESS))
    mean = float(powers.signal.mean())
    variance = max(float(line.at(mean)), 1e-12)
    sampling = line.error_at(mean) / variance
    texture = abs(float(least.at(mean) - most.at(mean))) / variance / 4
    gain_error = math.hypot(math.sqrt(line.covariance[1, 1]), (least.gain - most.gain) / 4)
    of_gain = gain_error / (abs(line.gain) or 1)
    return math.hypot(sampling, texture, spectrum_error) / 2, math.hypot(of_gain, spectrum_error)


def may_be_counts(prediction: Prediction) -> bool:
    """Tell whether the network allows plain counts, or the dimmest blocks' variance is their mean, to the step."""
    if prediction.traits.counts > LEAST_COUNTS_CHANCE:
        return True
    blocks, step = prediction.survey.overview.blocks, prediction.survey.sensor.step
    # These have too few photons to show the scene. A colour camera has some dark blocks too, but counts nothing.
    light = prediction.sign * (blocks.mean - darkest_level(blocks, prediction.sign))
    dim = (light > 0) & (light < DIM_PHOTONS * step)
    if dim.sum() < (SIZE if prediction.colour_correlation is None else np.count_nonzero(light) / 2 + 1):
        return False
    power = blocks.power[dim, -(SIZE**2) // 3 :].mean(axis=1, dtype=float)
    fano = np.median(power * (blocks.unit / step) * (blocks.unit / light[dim]))
    return bool(DIM_FANO[0] < fano < DIM_FANO[1])


def darkest_level(blocks: Blocks, sign: int) -> float:
    """Return the lowest pixel, or for a `sign` of -1 the highest."""
    return sign * float(
        np.min(sign * blocks.centre + blocks.unit * (sign * blocks.values).min(axis=1).astype(float))
    )


def iterated_line(prediction: Prediction, blocks: Blocks, kept: float) -> tuple[BlockPowers, VarianceLine]:
    """Return the blocks' powers and their line.

    `kept` is the noise's power in the high band, over its variance.
    """
    y, x = prediction.survey.places(blocks)
    signal = (blocks.mean - blocks.mean.min()) / blocks.unit
    around = blocks.smooth(signal[:, None], AROUND)[:, 0].astype(float)
    expected = np.square(prediction.level.at(blocks.mean.min() + blocks.unit * around, y, x) / blocks.unit)
    least = LEAST_VARIANCE * expected.mean()
    expected = np.maximum(expected, least)
    # The prediction's texture is that of frequencies between the two bands, and the low band has about twice as much.
    texture = np.nan_to_num(prediction.at(prediction.texture, y, x), nan=np.median(prediction.texture))
    scene = 2 * expected * texture
    gain = prediction.sign * np.ptp(expected) / np.ptp(around) if np.ptp(around) > 4 / SIZE else 0.0
    low, high = blocks.bands(blocks.power)
    # What the high band lacks, the low one has about as much more of.
    low, high = low / (2 - kept), high / kept
    powers = BlockPowers(
        signal, around, high, low - high, expected, scene / expected, np.ones(len(blocks)), prediction.sign
    )
    for _ in range(LINE_ROUNDS):
        powers = with_weights(powers, blocks, scene, gain)
        line = fit_line(powers, sharpness_of(powers))
        powers, gain = replace(powers, expected=np.maximum(line.at(around), least)), line.gain
    return powers, line


def before_clipping(
    powers: BlockPowers, line: VarianceLine, black: float
) -> tuple[BlockPowers, VarianceLine]:
    """Undo what clipping at black has done to the dark blocks' means and variances, and fit again.

    A Gaussian of mean z and std 1 that is cut off at 0 has the moments z Phi + phi and (z^2 + 1) Phi + z phi.
    """
    sign = powers.sign
    z = np.linspace(-2, 5, 71)
    cdf, pdf = survival(-z, 0), np.exp(log_density(z, 0))
    mean = z * cdf + pdf
    variance = (z * z + 1) * cdf + z * pdf - mean**2
    stored = powers
    for _ in range(2 * LINE_ROUNDS):
        # At z stds above black, std^2 = (variance at black) + gain * z * std.
        half = abs(line.gain) * z / 2
        std = half + np.sqrt(half**2 + max(float(line.at(black)), 1e-12))
        signal, around = (
            values + sign * np.interp(sign * (values - black), std * mean, std * (z - mean))
            for values in (stored.signal, stored.around)
        )
        kept = np.interp(sign * (stored.signal - black), std * mean, variance)
        powers = replace(
            stored, signal=signal, around=around, high=stored.high / kept, expected=stored.expected / kept
        )
        line = fit_line(powers, sharpness_of(stored))
    return powers, line


def with_weights(powers: BlockPowers, blocks: Blocks, scene: Array, gain: float) -> BlockPowers:
    """Give each block its texture and its precision. `scene` is the power of the prediction's texture."""
    expected = powers.expected
    # One large pulse in a dark block is no texture.
    ceiling = expected + (gain * (powers.signal - powers.around)).clip(0) + gain**2 / 8
    # A block's own low band shares its few photons with its high band, so that its neighbours' says more.
    own = np.arcsinh(powers.excess / ceiling)
    texture = np.maximum(np.arcsinh(scene / ceiling), blocks.beside(own))
    # Few photons make a block's power scatter by more than the Gaussian's 2 / n.
    sampling = 2 / np.sum(basis(SIZE).radius ** 2 > HIGH_EDGE) + gain**2 / (SIZE**2 * expected)
    saturated = np.mean(blocks.kinds == (ABOVE if powers.sign > 0 else BELOW), axis=1) / SATURATED_SHARE
    precision = (np.exp(-np.square(saturated)) + 1e-9) / sampling
    return replace(
        powers,
        texture=texture,
        precision=precision * ((1 + np.square(texture / TEXTURE_TOLERANCE)) ** -3 + 1e-12),
    )


def sharpness_of(powers: BlockPowers) -> float:
    """Return the share of the excess that reaches the high band, from the blocks that have much of it."""
    rough = (powers.texture - ROUGH_TEXTURE).clip(0, 1) / (powers.expected * np.cosh(powers.texture))
    beyond = rough @ (powers.high - powers.expected)
    return float(np.clip(beyond / (max(rough @ powers.excess, 0) + 3), 0, MOST_SHARPNESS))


def fit_line(powers: BlockPowers, sharpness: float) -> VarianceLine:
    """Fit by weighted least squares, with the mean z around each block as the instrumental variable.

    A block's own mean x shares its noise with its power v, which would bias the line. z shares little, so that
    gain = cov(z, v) / cov(z, x) is nearly free of that, unless all the blocks that count are equally bright.
    """
    weight, variance = powers.precision / powers.expected**2, powers.high - sharpness * powers.excess
    centre, mean = (float(np.average(values, weights=weight)) for values in (powers.signal, variance))
    leverage = weight * (powers.around - np.average(powers.around, weights=weight))
    span = float(leverage @ powers.signal)
    # Means that differ only by their own noise show no slope.
    if span <= 0 or np.var(powers.around) < 2 * powers.expected.mean() / SIZE**2:
        return VarianceLine(mean, 0.0, np.diag([1 / weight.sum(), 0]))
    gain = powers.sign * max(powers.sign * float(leverage @ variance) / span, 0.0)
    gain_variance = float(np.square(leverage) @ (1 / weight)) / span**2
    # If the share f of the span is noise, as on an even background with a few textured objects, the true slope
    # lies between this one and 1 / (1 - f) times as much.
    of_noise = min(OWN_WEIGHT * float(weight @ powers.expected) / SIZE**2 / span, 0.9)
    gain_variance += (gain * of_noise / (1 - of_noise) / 2) ** 2
    covariance = gain_variance * np.outer([centre, -1], [centre, -1]) + np.diag([1 / weight.sum(), 0])
    return VarianceLine(mean - gain * centre, gain, covariance)


def poisson_line(blocks: Blocks, powers: BlockPowers) -> VarianceLine | None:
    """Return the line variance = mean, in steps, if the blocks follow it. No photon is 0 or the darkest level."""
    step, sign = blocks.sensor.step / blocks.unit, powers.sign
    for zero, gain in ((0.0, step), (darkest_level(blocks, sign), sign * step)):
        counted = gain * (blocks.mean - zero) / blocks.unit
        # Under a bright sky the darkest pixel is no zero.
        is_seen = not zero or reaches_zero(counted / step**2)
        if is_seen and counted.min() > -1e-3 * step**2 and is_poisson(counted.clip(0), powers, step):
            return VarianceLine(float(counted[blocks.mean.argmin()]), gain, np.zeros((2, 2)))
    return None


def tested_line(
    exact: VarianceLine, fitted: VarianceLine, powers: BlockPowers, blocks: Blocks, spectrum_error: float
) -> tuple[VarianceLine | None, float]:
    """Return Poisson's line unless the pixels deny it, and the error that its log gain has for want of proof.

    Far from zero, read noise on a pedestal can equal the mean by coincidence. The `fitted` slope or the skew must then
    show that the noise is that of photons. If neither can tell, the gain's interval spans the fitted slope's.
    """
    departure = abs(math.log(max(fitted.gain / exact.gain, 1e-3)))
    slope_error = errors_of(fitted, powers, spectrum_error)[1]
    # A slope that is three standard errors from 0, and within one of the line's, confirms that line.
    if reaches_zero(exact.at(powers.signal) / exact.gain**2) or departure < slope_error < 1 / 3:
        return exact, 0.0
    skew, skew_error = relative_skew(exact, powers, blocks)
    if skew + 3 * skew_error < 1:
        return None, 0.0
    return exact, 0.0 if abs(skew - 1) < 2 * skew_error < 1 / 2 else slope_error + departure / 2


def relative_skew(line: VarianceLine, powers: BlockPowers, blocks: Blocks) -> tuple[float, float]:
    """Return the noise's third moment over that of photons, which is gain * variance, and its standard error.

    Read noise has none. A block's third moment has the sampling variance 6 variance^3 / n.
    """
    residuals, variance = blocks.residuals.astype(float), line.at(powers.around)
    centred, count = residuals - residuals.mean(axis=1, keepdims=True), SIZE**2
    ratios = np.sum(centred**3, axis=1) * count / ((count - 1) * (count - 2)) / (line.gain * variance)
    weight = powers.precision / variance
    mean = float(np.average(ratios, weights=weight))
    return mean, float(np.linalg.norm(weight * (ratios - mean)) / weight.sum())


def reaches_zero(photons: Array) -> bool:
    """Tell whether blocks with these means may hold a pixel without a photon, which has the chance exp(-mean)."""
    return bool(SIZE**2 * np.exp(-photons.clip(0)).sum() > LEAST_EXPECTED_ZEROS)


def is_poisson(counted: Array, powers: BlockPowers, step: float) -> bool:
    """Tell whether both the dark and the bright half of the blocks have a Fano factor of 1."""
    weight = powers.precision / powers.expected
    bright = powers.around > powers.around.mean()
    for half in (bright, ~bright) if bright.any() else (~bright,):
        # Below one count, a block's weight depends on its own few photons, so that plain sums tell more.
        sparse = counted[half].mean() < step**2
        own = half * (1.0 if sparse else weight)
        fano, excess = (own @ values / (own @ counted + 1e-300) for values in (powers.high, powers.excess))
        allowed = 3 * math.hypot((powers.precision @ half) ** -0.5, 3 * DETECTOR_ERROR)
        allowed += MOST_SHORTFALL * sparse
        shortfall = allowed if sparse else min(allowed, MOST_SHORTFALL)
        if own @ counted and not -shortfall < fano - 1 < allowed + MOST_SHARPNESS * max(excess, 0):
            return False
    return True


def curve_of(line: VarianceLine, powers: BlockPowers, blocks: Blocks, gain_error: float) -> CurveFit:
    origin, unit = float(blocks.mean.min()), blocks.unit
    variance = np.maximum(powers.high - sharpness_of(powers) * powers.excess, 0)
    bins = BlockVariances(
        blocks.used, SIZE, origin + unit * powers.signal, variance, powers.precision, unit
    ).bins(by=powers.around)
    coefficients = [line.offset, line.gain] if line.gain else [line.offset]
    polynomial = Polynomial(coefficients, [origin, origin + unit], [0, 1])
    return CurveFit(polynomial, unit, bins.blurred(gain_error / 2), 0.0, line.covariance, gain_error)
