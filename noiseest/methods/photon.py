"""Photon noise, from second moments: variance = gain * intensity + offset. It assumes no law.

Counts are skewed and pile up on their lowest level, so that no Student-t describes them. Their variance is
still the mean power of a block's high frequencies, once those are corrected for the noise's own spectrum.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.field.curve import line_through, pooled_bins, simplest_fit
from noiseest.field.field import TEXTURED, NoiseField, Residuals, Support
from noiseest.field.level import Level, root_mean_square
from noiseest.field.spectrum import Spectrum, fit_short_range
from noiseest.methods.smoothing import Readings, fit_level
from noiseest.survey.basis import basis
from noiseest.survey.blocks import SIZE, Blocks, bell
from noiseest.survey.survey import Survey

# Squared frequencies that part the smooth scene, the band that shows texture, and the band that is read.
LOW_EDGE, HIGH_EDGE = 8, 33
# A scene's sharpness is the share of its low band's texture that reaches the high band. It is near 0 under a
# microscope's blur and up to the second figure in a photograph. Above the first, bright blocks
# are too textured to correct the line.
SHARP, SHARPEST = 0.15, 0.4
# A block's own excess of the low band counts as texture beyond this, which is three times what chance gives.
OWN_CHANCE = 1.0
# The spectrum is read where the texture is below about this share of the noise.
CALM = 0.25
# No block is expected to have less than this share of the mean variance.
LEAST_VARIANCE = 0.003
# A block this many standard errors above the line holds a hot pixel or a cosmic ray, and counts half.
OUTLIER = 12.0
# The spectrum is read in these rounds: once the line is roughly known, and again once the sharpness is.
ROUNDS, SPECTRUM_ROUNDS = 7, (1, 4)
# The line gives way to a free level if that moves the variance by more than this, relatively.
LINE_TOLERANCE = 0.12
# However uncertain the fit, a variance that exceeds the mean by more than this share is no counter's.
# Without dark blocks to show that the line passes through 0, it is a quarter of that.
MOST_FANO = 0.4
# The error in log std that real detectors add, by their nonlinearity and their fixed pattern.
MODEL_ERROR = 0.015


@dataclass(frozen=True, eq=False)
class Line:
    """variance = offset + gain * signal, with the signal in the blocks' unit above their lowest mean."""

    blocks: Blocks
    offset: float
    gain: float
    fitted: Array
    variance: Array  # each block's reading
    precision: Array
    texture: Array  # what was subtracted from it
    sharpness: float
    spectrum: Spectrum
    spectrum_error: float  # of the log variance
    poisson: bool = False  # whether each photon is one step


def fit_line(survey: Survey) -> Line:
    """Fit by reweighted least squares, with the mean around each block as the instrumental variable.

    A block's own mean shares its noise with its power, which would steepen the line.
    """
    blocks = survey.overview.blocks.subset(survey.overview.clear)
    square = basis(SIZE).vertical ** 2 + basis(SIZE).horizontal ** 2
    bands = np.array([(square > LOW_EDGE) & (square <= HIGH_EDGE), square > HIGH_EDGE])
    means = (bands / bands.sum(axis=1, keepdims=True)).T
    signal = (blocks.mean - blocks.mean.min()) / blocks.unit
    around = blocks.smooth(signal[:, None], bell(0.7))[:, 0].astype(float)
    low, high = (blocks.power @ means).T
    least = max(LEAST_VARIANCE * float(np.mean(np.minimum(high, 100 * np.quantile(high, 0.99)))), 1e-12)
    fitted = expected = running_mean(np.minimum(high, np.quantile(high, 0.995)), around) + least
    unsaturated = np.exp(-np.square(blocks.clipped * (signal > np.median(signal)) / 0.05)) + 1e-6
    gain = offset = sharpness = spectrum_error = 0.0
    spectrum = Spectrum.white(SIZE)
    for round_ in range(ROUNDS):
        # One large pulse in a dark block is neither texture nor an outlier.
        ceiling = np.maximum(fitted, expected) + gain**2 / 8
        excess = np.arcsinh((low - high) / ceiling)
        nearby = neighbours_of(blocks, excess)
        # Until the spectrum is known, the noise's own correlation would pass for sharp texture.
        if round_ > SPECTRUM_ROUNDS[0]:
            rough = (
                (nearby - OWN_CHANCE / 2).clip(0, 1)
                * unsaturated
                / np.maximum(low / 5, ceiling * np.cosh(nearby))
            )
            sharpness = float(np.clip(rough @ (high - fitted) / (rough @ (low - high) + 3), 0, SHARPEST))
        # Few photons make a block's power scatter by more than the Gaussian's 2 / n.
        sampling = 2 / bands[1].sum() + gain**2 / (SIZE**2 * expected)
        standard = (high / ceiling - 1).clip(0, 1e9) / np.sqrt(sampling)
        sound = unsaturated / sampling / (1 + (standard / OUTLIER) ** 6) + 1e-12
        # Blocks with next to no photons show only the read noise, and say little of the gain.
        lit = np.square(1 - expected.min() / expected) + 0.02
        # Texture grows faster with brightness than photon noise does, so brightness predicts it too.
        by_brightness = running_mean(nearby, around)
        texture = np.maximum(nearby, excess - OWN_CHANCE).clip(0) + by_brightness.clip(0)
        precision = sound * calm_weights(texture, (0.1 + 3 * sharpness) * excess, sound * lit)
        weight = precision / expected**2
        # Where texture would explain more than half of what is read, its law is no guide.
        tilt = np.average((low - high) / ceiling, weights=precision) / np.average(
            high / ceiling + 1e-9, weights=precision
        )
        variance = high - min(sharpness, 0.5 / max(tilt, 0.1)) * (low - high)
        leverage = weight * (around - np.average(around, weights=weight))
        gain = max(float(leverage @ variance / (leverage @ signal)), 0.0) if leverage @ signal > 0 else 0.0
        offset = float(np.average(variance - gain * signal, weights=weight))
        fitted, expected = (np.maximum(offset + gain * level, least) for level in (signal, around))
        if round_ in SPECTRUM_ROUNDS:
            # The noise's own correlation raises the low band everywhere, so texture counts from the least.
            texture = (nearby - by_brightness.min()).clip(0) + by_brightness - by_brightness.min()
            spectrum, spectrum_error = read_spectrum(blocks, expected, sound * lit, texture, sharpness)
            low, high = (blocks.power / spectrum.power @ means).T
    line = Line(
        blocks,
        offset,
        gain,
        fitted,
        variance,
        precision,
        high - variance,
        sharpness,
        spectrum,
        spectrum_error,
    )
    return as_poisson(line, precision * lit / expected, float(precision @ lit) ** -0.5)


def as_poisson(line: Line, weight: Array, error: float) -> Line:
    """A counter's variance equals its mean, in steps. Take that as known if the fit allows it."""
    blocks = line.blocks
    step = blocks.sensor.step / blocks.unit
    poisson = step * blocks.mean / blocks.unit
    if poisson.min() < 0 or not 0.7 * step < line.gain < 2.5 * step:
        return line
    fano, texture = (float(weight @ values / (weight @ poisson)) for values in (line.variance, line.texture))
    allowed = 2 * math.hypot(error, line.spectrum_error, 2 * MODEL_ERROR)
    most = MOST_FANO if poisson.min() < 4 * step**2 else MOST_FANO / 4
    if not -min(allowed, most / 2) < fano - 1 < min(allowed + texture, most):
        return line
    fitted = np.maximum(poisson, line.fitted.min() / 10)
    return replace(line, gain=step, offset=float(poisson.min()), fitted=fitted, poisson=True)


def calm_weights(predicted: Array, seen: Array, precision: Array) -> Array:
    """Weigh by predicted texture, with the tolerance that gives the least error of sampling and texture together.

    The bias that a tolerance lets in is judged by what is `seen` in the blocks themselves.
    """
    weights = (1 + np.square(predicted / np.geomspace(0.1, 6, 9)[:, None], dtype=np.float32)) ** -3 + 1e-12
    total = weights @ precision
    bias = (weights @ (precision * seen) / total).clip(0)
    return weights[np.argmin(weights**2 @ precision / total**2 + bias**2)].astype(float)


def neighbours_of(blocks: Blocks, values: Array) -> Array:
    """Return the mean of the values around each block, without its own."""
    kernel = bell(0.9)
    own = float(kernel.max()) ** 2
    return (blocks.smooth(values[:, None], kernel)[:, 0] - own * values) / (1 - own)


def running_mean(values: Array, key: Array) -> Array:
    """Return the mean of the values in each block's class of the key."""
    classes = np.searchsorted(np.quantile(key, np.arange(1, 16) / 16), key)
    return np.bincount(classes, values)[classes] / np.bincount(classes)[classes]


def read_spectrum(
    blocks: Blocks, expected: Array, precision: Array, texture: Array, sharpness: float
) -> tuple[Spectrum, float]:
    """Weigh each block by its neighbours' `texture` and its own slope, which leaves its spectrum unbiased."""
    slope = np.arcsinh(np.square(blocks.surface[:, 1:], dtype=float).mean(axis=1) / expected)
    weight = precision / (1 + ((texture + 0.1 * slope) / CALM) ** 2) ** 3 + 1e-12
    power = weight / expected @ blocks.power / weight.sum()
    return fit_short_range(power, weight.sum() ** 2 / (weight @ weight), SIZE, 0.03 + sharpness)


def correct(line: Line, readings: Readings) -> tuple[Level, float]:
    """Return the factor on the line's level that the blocks call for, and the error of its log.

    Dark blocks fix the line, but bright ones make the headline. A background that was subtracted, or a flat
    field that was divided out, breaks the line altogether.
    """
    precision = line.precision * np.minimum(line.fitted / line.fitted.mean(), 1)
    if line.sharpness > SHARP:
        return Level.constant(1), float(precision.sum()) ** -0.5
    relative = replace(readings, variance=line.variance / line.fitted, precision=precision)
    correction, error = fit_level(relative, np.ones(len(precision)), most_cells=36)
    factor = correction.at(readings.intensity, readings.y, readings.x)
    if math.sqrt(np.average(np.log(factor**2) ** 2, weights=line.fitted)) > LINE_TOLERANCE:
        return fit_level(relative, factor**2)
    return Level.constant(1 if line.poisson else root_mean_square(factor, line.fitted)), error


def measure(survey: Survey, line: Line) -> NoiseField:
    blocks, origin = line.blocks, float(line.blocks.mean.min())
    if line.fitted.max() <= 1e-12:
        raise NoEstimateError("The image shows no noise: its flat parts are smooth to within their rounding.")
    y, x = survey.places(survey.overview, blocks)
    readings = Readings(y, x, blocks.mean, line.variance, line.precision, survey.aspect)
    # The line is a law of physics, so it holds for every intensity in the image, down to a variance of 0.
    ends = survey.cells.intensity.min(), max(survey.cells.intensity.max(), blocks.mean.max())
    knots = np.unique([*ends, origin - blocks.unit * line.offset / (line.gain or math.inf)])
    variance = line.offset + line.gain * (knots - origin) / blocks.unit
    level = Level(knots, blocks.unit * np.sqrt(np.maximum(variance, 1e-6 * line.fitted.mean())))
    correction, error = correct(line, readings)
    factor = correction.at(blocks.mean, y, x)
    weight = line.precision * line.fitted
    texture = 0.0 if line.poisson else abs(float(weight @ (line.texture / line.fitted) / weight.sum())) / 2
    error = math.hypot(0 if line.poisson else error, texture, line.spectrum_error / 2, MODEL_ERROR)
    calmest = np.argsort(-weight)[:600]
    standard = blocks.values[calmest] - ((blocks.mean - blocks.centre) / blocks.unit)[calmest, None]
    values = (standard / (np.sqrt(line.fitted) * factor)[calmest, None]).ravel()
    bins = pooled_bins(readings, blocks.unit)
    curve = line_through(bins, blocks.unit, origin, line.offset, line.gain)
    # Speckle, or gains that differ between pixels, bend the line upwards.
    if not line.poisson and (free := simplest_fit(bins, strict=True)).variance.degree() == 2:
        curve = free if free.variance.coef[2] > 0 else curve
    return NoiseField(
        method="photon",
        level=level.times(correction),
        error=error,
        std_error=error,
        spectrum=line.spectrum,
        curve=curve,
        support=Support(SIZE, y, x, line.precision / line.precision.max()),
        residuals=Residuals.unclipped(values),
        textured=texture > TEXTURED,
    )
