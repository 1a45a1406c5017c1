"""The photon line: variance = gain * intensity + offset, from second moments. It assumes no law.

Counts are skewed and pile up on their lowest level, so that no Student-t describes them. Their variance is
still the mean power of a block's high frequencies, once those are corrected for the noise's own spectrum.
The fit starts from the prediction's level and texture, and then goes on from its own line.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial

from noiseest.arrays import Array
from noiseest.field.blocks import BlockVariances
from noiseest.field.curve import CurveFit
from noiseest.field.field import NoiseField, Residuals, Support
from noiseest.field.spectrum import Spectrum, fit_short_range
from noiseest.network.prediction import Prediction
from noiseest.survey.basis import basis
from noiseest.survey.blocks import ABOVE, SIZE, Blocks, bell

# Squared frequencies, in half cycles per block, that part the smooth scene, the low band and the band that is read.
LOW_EDGE, HIGH_EDGE = 8, 40
# A scene's sharpness is the share of its low band's texture that reaches the high band. It is near 0 under a
# microscope's blur, and up to this in a photograph.
SHARPEST = 0.35
# A block's own excess in the low band counts as texture beyond this, which is three times what chance gives.
OWN_CHANCE = 1.0
# Texture, as a share of the noise's power, at which a block counts half. The best of these is taken.
TOLERANCES = np.geomspace(0.05, 6, 9)
# The line settles in this many rounds.
ROUNDS = 3
# No block is expected to have less than this share of the mean variance.
LEAST_VARIANCE = 0.003
# A block this many standard errors above the line holds a hot pixel or a cosmic ray, and counts half.
OUTLIER = 12.0
# A block with this share of its pixels saturated has lost a good part of its noise.
SATURATED = 0.05
# The error in log std that real detectors add, by their nonlinearity and their fixed pattern.
MODEL_ERROR = 0.012
# Counts whose variance equals their mean are taken for plain ones, unless the network gives that less chance.
LEAST_CHANCE = 0.05
# For plain counts, the variance over the mean lies between these in blocks with fewer photons than the last figure.
DIM_FANO, DIM = (0.65, 1.6), 2
# However uncertain the fit, a variance that falls short of a mean above one count by this share is no counter's.
MOST_SHORTFALL = 0.2
# If it equals the mean by coincidence, the line is off by about this much in log std.
COINCIDENCE = 0.05
# The residuals of this many blocks are kept for the histograms.
SHOWN_BLOCKS = 600


@dataclass(frozen=True, eq=False)
class Powers:
    """What each block says of the variance. Signals are in the blocks' unit above the lowest mean."""

    signal: Array
    around: Array  # the signal of the block's neighbourhood
    high: Array  # the power in the high band
    excess: Array  # that of the low band beyond it, which is the scene's
    expected: Array  # the variance so far
    texture: Array  # the excess to expect, as a share of that
    precision: Array  # 1 over the squared relative error of `high`, and less where texture may raise it


@dataclass(frozen=True, eq=False)
class Line:
    offset: float
    gain: float
    covariance: Array  # of the two

    def at(self, signal: Array) -> Array:
        return self.offset + self.gain * signal


def measure(prediction: Prediction) -> NoiseField:
    survey, blocks = prediction.survey, prediction.survey.clear_blocks()
    powers, line, spectrum, spectrum_error = settled_line(prediction, blocks)
    # How much of the line rests on the texture that was subtracted, and on that which may be left?
    raw, harsh = (fit_line(powers, sharpness) for sharpness in (0, SHARPEST))
    mean = np.array([1, powers.signal.mean()])
    variance = max(float(line.at(mean[1])), 1e-12)
    texture_error = abs(float(raw.at(mean[1]) - harsh.at(mean[1]))) / variance / 8
    error = math.hypot(
        math.sqrt(mean @ line.covariance @ mean) / variance / 2, texture_error, spectrum_error / 2
    )
    gain_error = math.hypot(math.sqrt(line.covariance[1, 1]), (raw.gain - harsh.gain) / 4) / (line.gain or 1)
    exact = poisson_line(blocks, powers, spectrum_error) if may_be_counts(prediction) else None
    if exact:
        # That line has no error of its own, but it may be coincidence.
        line, doubt = exact, 1 - prediction.traits.counts
        error, gain_error, spectrum_error = (
            doubt * min(error, COINCIDENCE),
            doubt * min(gain_error, 2 * COINCIDENCE),
            doubt * spectrum_error,
        )
    curve = curve_of(line, powers, blocks, math.hypot(gain_error, spectrum_error, 2 * MODEL_ERROR))
    calmest = np.argsort(-powers.precision * powers.expected)[:SHOWN_BLOCKS]
    residuals = blocks.values[calmest] - ((blocks.mean - blocks.centre) / blocks.unit)[calmest, None]
    return NoiseField(
        method="photon",
        level=curve.level(np.r_[survey.cells.intensity.ravel(), blocks.mean]),
        error=math.hypot(error, MODEL_ERROR),
        std_error=math.hypot(error, MODEL_ERROR),
        spectrum=spectrum,
        curve=curve,
        explained=float(np.average(powers.texture < OWN_CHANCE / 2, weights=powers.expected))
        * bool(exact or curve.fits),
        support=Support(SIZE, *survey.places(blocks), powers.precision / powers.precision.max()),
        residuals=Residuals.unclipped((residuals / np.sqrt(powers.expected[calmest, None])).ravel()),
    )


def may_be_counts(prediction: Prediction) -> bool:
    """Tell whether the network allows plain counts, or the dimmest blocks' variance is their mean, to the step."""
    if prediction.traits.counts > LEAST_CHANCE:
        return True
    blocks, step = prediction.survey.overview.blocks, prediction.survey.sensor.step
    # These have too few photons to show the scene. A colour camera has some dark blocks too, but counts nothing.
    dim = (blocks.mean > 0) & (blocks.mean < DIM * step)
    if blocks.mean.min() < 0 or dim.sum() < (
        SIZE if prediction.colour_correlation is None else np.count_nonzero(blocks.mean) / 2 + 1
    ):
        return False
    power = blocks.power[dim, -(SIZE**2) // 3 :].mean(axis=1, dtype=float)
    fano = np.median(power * (blocks.unit / step) * (blocks.unit / blocks.mean[dim]))
    return bool(DIM_FANO[0] < fano < DIM_FANO[1])


def settled_line(prediction: Prediction, blocks: Blocks) -> tuple[Powers, Line, Spectrum, float]:
    """Return the blocks' powers, the line, the noise's spectrum, and the error that this adds to the log variance."""
    y, x = prediction.survey.places(blocks)
    signal = (blocks.mean - blocks.mean.min()) / blocks.unit
    around = blocks.smooth(signal[:, None], bell(0.7))[:, 0].astype(float)
    expected = np.square(prediction.level.at(blocks.mean.min() + blocks.unit * around, y, x) / blocks.unit)
    least = LEAST_VARIANCE * expected.mean()
    expected = np.maximum(expected, least)
    # The prediction's texture is that of frequencies between the two bands, and the low band has about twice as much.
    scene = (
        2
        * expected
        * np.nan_to_num(prediction.at(prediction.texture, y, x), nan=np.median(prediction.texture))
    )
    gain = np.ptp(expected) / np.ptp(around) if np.ptp(around) > 4 / SIZE else 0.0
    weight = np.minimum(expected / expected.mean(), 1) / (1 + (scene / expected / 0.2) ** 2) ** 2
    mean_power = weight / np.maximum(expected, blocks.power.mean(axis=1) / 4) @ blocks.power / weight.sum()
    texture_left = 0.03 + float(np.average(scene / expected, weights=weight))
    spectrum, spectrum_error = fit_short_range(
        mean_power, weight.sum() ** 2 / (weight @ weight), SIZE, texture_left
    )
    square = basis(SIZE).radius ** 2
    bands = np.array([(square > LOW_EDGE) & (square <= HIGH_EDGE), square > HIGH_EDGE])
    low, high = bands / bands.sum(axis=1, keepdims=True) @ (blocks.power / spectrum.power).T
    powers = Powers(signal, around, high, low - high, expected, scene / expected, np.ones(len(blocks)))
    # Even where the counts are too few to show a slope, one of them is a whole step.
    least_gain = blocks.sensor.step / blocks.unit * may_be_counts(prediction)
    for _ in range(ROUNDS):
        powers = weighed(powers, blocks, scene, max(gain, least_gain))
        line = fit_line(powers, sharpness_of(powers))
        powers, gain = replace(powers, expected=np.maximum(line.at(around), least)), line.gain
    return powers, line, spectrum, spectrum_error


def weighed(powers: Powers, blocks: Blocks, scene: Array, gain: float) -> Powers:
    """Give each block its texture and its precision. `scene` is the power of the prediction's texture."""
    expected = powers.expected
    # One large pulse in a dark block is neither texture nor an outlier.
    ceiling = expected + gain * (powers.signal - powers.around).clip(0) + gain**2 / 8
    # A block's own low band shares its few photons with its high band, so that its neighbours' says more.
    own = np.arcsinh(powers.excess / ceiling)
    texture = np.maximum.reduce([np.arcsinh(scene / ceiling), blocks.beside(own), own - OWN_CHANCE])
    # Few photons make a block's power scatter by more than the Gaussian's 2 / n.
    sampling = 2 / np.sum(basis(SIZE).radius ** 2 > HIGH_EDGE) + gain**2 / (SIZE**2 * expected)
    standard = (powers.high / ceiling - 1).clip(0, 1e6) / np.sqrt(sampling)
    saturated = np.mean(blocks.kinds == ABOVE, axis=1) / SATURATED
    precision = (np.exp(-np.square(saturated)) + 1e-9) / sampling / (1 + (standard / OUTLIER) ** 6)
    # Blocks with next to no photons show only the read noise, and say little of the gain.
    lit = np.square(1 - expected.min() / expected) + 0.02
    return replace(powers, texture=texture, precision=precision * calm_weights(texture, precision * lit))


def calm_weights(texture: Array, precision: Array) -> Array:
    """Weigh by texture, with the tolerance that gives the least error of sampling and texture together."""
    weights = (1 + np.square(texture / TOLERANCES[:, None])) ** -3 + 1e-12
    total = weights @ precision
    bias = SHARPEST / 2 * weights @ (precision * texture) / total
    return weights[np.argmin(weights**2 @ precision / total**2 + bias**2)]


def sharpness_of(powers: Powers) -> float:
    """Return the share of the excess that reaches the high band, from the blocks that have much of it."""
    rough = (powers.texture - OWN_CHANCE / 2).clip(0, 1) / (powers.expected * np.cosh(powers.texture))
    beyond = rough @ (powers.high - powers.expected)
    return float(np.clip(beyond / (max(rough @ powers.excess, 0) + 3), 0, SHARPEST))


def fit_line(powers: Powers, sharpness: float) -> Line:
    """Fit by weighted least squares, with the mean around each block as the instrumental variable.

    A block's own mean shares its noise with its power, which would steepen the line.
    """
    weight, variance = powers.precision / powers.expected**2, powers.high - sharpness * powers.excess
    centre, mean = (float(np.average(values, weights=weight)) for values in (powers.signal, variance))
    leverage = weight * (powers.around - np.average(powers.around, weights=weight))
    span = float(leverage @ powers.signal)
    # Means that differ only by their own noise show no slope.
    if span <= 0 or np.var(powers.around) < 2 * powers.expected.mean() / SIZE**2:
        return Line(mean, 0.0, np.diag([1 / weight.sum(), 0]))
    gain = max(float(leverage @ variance) / span, 0.0)
    gain_variance = float(np.square(leverage) @ (1 / weight)) / span**2
    covariance = gain_variance * np.outer([centre, -1], [centre, -1]) + np.diag([1 / weight.sum(), 0])
    return Line(mean - gain * centre, gain, covariance)


def poisson_line(blocks: Blocks, powers: Powers, spectrum_error: float) -> Line | None:
    """A counter's variance equals its mean, in steps. Return that line if the dark and the bright half allow it."""
    step = blocks.sensor.step / blocks.unit
    counted, weight = step * blocks.mean / blocks.unit, powers.precision / powers.expected
    if counted.min() < 0:
        return None
    bright = powers.around > powers.around.mean()
    for half in (bright, ~bright) if bright.any() else (~bright,):
        # Below one count, a block's weight depends on its own few photons, so that plain sums tell more.
        sparse = counted[half].mean() < step**2
        own = half * (1.0 if sparse else weight)
        fano, excess = (own @ values / (own @ counted + 1e-300) for values in (powers.high, powers.excess))
        allowed = 3 * math.hypot((powers.precision @ half) ** -0.5, spectrum_error, 2 * MODEL_ERROR)
        allowed, shortfall = (
            (allowed + MOST_SHORTFALL,) * 2 if sparse else (allowed, min(allowed, MOST_SHORTFALL))
        )
        if own @ counted and not -shortfall < fano - 1 < allowed + SHARPEST * max(excess, 0):
            return None
    return Line(float(counted.min()), step, np.zeros((2, 2)))


def curve_of(line: Line, powers: Powers, blocks: Blocks, gain_error: float) -> CurveFit:
    origin, unit = float(blocks.mean.min()), blocks.unit
    variance = np.maximum(powers.high - sharpness_of(powers) * powers.excess, 0)
    bins = BlockVariances(blocks.used, SIZE, blocks.mean, variance, powers.precision, unit).bins(
        by=powers.around
    )
    coefficients = [line.offset, line.gain] if line.gain else [line.offset]
    polynomial = Polynomial(coefficients, [origin, origin + unit], [0, 1])
    return CurveFit(polynomial, unit, bins.blurred(gain_error / 2), 0.0, line.covariance, gain_error)
