"""From the network's prediction to a noise field for each channel."""

import math
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.field.curve import pooled_bins, simplest_fit
from noiseest.field.field import Z95, NoiseField, Residuals, Support, Tail, nu_interval
from noiseest.field.level import Level, root_mean_square
from noiseest.field.spectrum import HIDDEN, Spectrum
from noiseest.methods.learned.features import BLOCK, MOST_BLOCKS, Lattice, describe, rings
from noiseest.methods.learned.network import Prediction, predict
from noiseest.methods.smoothing import Readings
from noiseest.survey.basis import PLANE, basis
from noiseest.survey.survey import Survey

# Real instruments differ from simulated ones. On real pairs the network's interval holds once it is this many
# times as wide, and at least this wide in log std: below the estimate, and above it.
WIDENING, LEAST_REACH = (1.1, 2.2), (0.04, 0.07)
# An image unlike any in training may be off by this much in log std.
NOVEL_REACH = 0.4
# The network's tail weight 1/nu is off by about this much, and by this share of it. Less than twice that is no tail.
TAIL_ERROR, TAIL_SHARE = 0.04, 0.12
# Intervals that reach further than this below the estimate, in log std, mean that texture may be what was read.
TEXTURED_REACH = 0.3
# If this many blocks make processed noise less likely than this, all of them hardly ever make it likely.
GLANCE, UNLIKELY = 64, 0.25
# A JPEG has rounded most of the noise to 0 if what is left is less than this share of its step.
ROUNDED_AWAY = 0.25
# The network's level for a bin of intensity is off by about this share, however many blocks it has.
BIN_ERROR = 0.03


@dataclass(frozen=True, eq=False)
class Reading:
    lattice: Lattice
    prediction: Prediction
    step: float  # a JPEG's mean quantisation step for coarse detail in brightness, or 0

    @property
    def std(self) -> float:
        return self.lattice.unit * math.sqrt(self.prediction.variance.mean())


def read(surveys: list[Survey], tables: Array | None, most_blocks: int = MOST_BLOCKS) -> Reading:
    """Look at one grey plane, or at three of colour together."""
    masks = [survey.usable for survey in surveys if survey.usable is not None]
    usable = np.logical_and.reduce(masks) if masks else None
    blank = np.logical_and.reduce([survey.cells.blank for survey in surveys])
    lattice = describe(
        [survey.pixels for survey in surveys],
        usable,
        surveys[len(surveys) // 2].sensor,
        tables,
        blank,
        most_blocks,
    )
    step = 0.0 if tables is None else float(tables[0] @ rings(8, (0.5, 3.2))[:, 0])
    return Reading(lattice, predict(lattice.features, lattice.y, lattice.x), step)


def plainly_unprocessed(surveys: list[Survey], tables: Array | None) -> bool:
    """Tell at a glance, which spares most white noise the full look."""
    if surveys[0].pixels.size < 2 * GLANCE * BLOCK**2 or any(survey.cells.blank.any() for survey in surveys):
        return False
    return read(surveys, tables, GLANCE).prediction.processed < UNLIKELY


def measure(survey: Survey, reading: Reading, channel: int, nu: float | None, forced: bool) -> NoiseField:
    """If `forced`, the user has said that the noise is correlated."""
    lattice, prediction = reading.lattice, reading.prediction
    grey = lattice.means.shape[1] == 1
    variance = prediction.variance.mean(axis=1) if grey else prediction.variance[:, channel]
    intensity, cells = lattice.means[:, channel].astype(float), survey.cells
    scale = lattice.unit * math.sqrt(variance.mean())
    if nu is not None and nu > 2 and prediction.tail < 0.5:  # another law of the same variance
        scale *= math.sqrt((1 - 2 / nu) / (1 - 2 * prediction.tail))
    if scale < 0.25 * survey.sensor.step:
        raise NoEstimateError("The image shows no noise: its flat parts are smooth to within their rounding.")
    bins = pooled_bins(
        Readings(lattice.y, lattice.x, intensity, variance, np.full(len(variance), 30.0), 1),
        lattice.unit,
        BLOCK,
    )
    level = split_level(lattice, Level(bins.intensity, bins.scale), variance, intensity)
    level = level.scaled(scale / root_mean_square(level.at(cells.intensity, cells.y, cells.x), cells.weight))

    patterns = basis(BLOCK).patterns
    coefficients = (
        lattice.values[:, channel].reshape(len(variance), -1) @ patterns.T / np.sqrt(variance)[:, None]
    )
    # Blocks with no more power than their predicted noise hold nothing else.
    weights = 1 / (1 + np.minimum(np.square(coefficients[:, PLANE:]).mean(axis=1), 1e6) ** 4)
    spectrum = spectrum_of(np.square(coefficients), weights)
    residuals = (coefficients[np.argsort(-weights)[:160], PLANE:] @ patterns[PLANE:]).ravel()

    novel = prediction.novelty > 1
    below, above = (
        math.hypot(widening * reach, least, NOVEL_REACH * novel)
        for widening, reach, least in zip(
            WIDENING, (prediction.below, prediction.above), LEAST_REACH, strict=True
        )
    )
    error = min(below, above) / Z95
    tail = tail_of(prediction.tail) if nu is None else Tail(nu, (nu, nu))
    from_tail = TAIL_ERROR / (1 - 2 / tail.nu) if 2 < tail.nu < math.inf else 0
    return NoiseField(
        method="learned",
        level=level,
        error=error,
        std_error=math.hypot(error, from_tail),
        alternatives=(math.exp(-min(below, 5)), math.exp(min(above, 5))),
        tail=tail,
        spectrum=spectrum,
        correlated=forced or spectrum.is_correlated(),
        curve=simplest_fit(bins.blurred(BIN_ERROR), strict=False),
        support=Support(BLOCK, lattice.y, lattice.x, weights / weights.max()),
        residuals=Residuals.unclipped(residuals),
        textured=below > TEXTURED_REACH and not novel,
        novel=novel,
        compressed=prediction.compressed > 0.5 or reading.std < ROUNDED_AWAY * reading.step,
    )


def split_level(lattice: Lattice, curve: Level, variance: Array, intensity: Array) -> Level:
    """Put what the curve in intensity leaves of the blocks' variances into the factor on position."""
    sums = np.zeros((2, *lattice.used.shape))
    sums[:, lattice.used] = variance, np.square(curve.by_intensity(intensity) / lattice.unit)
    for axis in (1, 2):
        wide = np.moveaxis(np.pad(sums, [(int(each == axis),) * 2 for each in range(3)]), axis, 0)
        sums = np.moveaxis(wide[:-2] + 2 * wide[1:-1] + wide[2:], 0, axis)
    prior = 1e-6 * sums[1].mean()
    return Level(curve.intensity, curve.scale, np.sqrt((sums[0] + prior) / (sums[1] + prior)))


def spectrum_of(power: Array, weights: Array) -> Spectrum:
    """The scene hides the lowest frequencies. They get what the others leave of the predicted variance."""
    measured, radius = weights @ power / weights.sum() + 1e-9, basis(BLOCK).radius
    # Faint texture adds little power, but stands out at the frequencies where the noise is weak.
    for _ in range(2):
        excess = (power[:, PLANE:] / measured[PLANE:]).mean(axis=1).clip(max=1e6)
        calm = weights / (1 + (excess / 1.5) ** 8)
        measured = calm @ power / calm.sum() + 1e-9
    hidden, nearest = radius < HIDDEN, measured[(radius >= HIDDEN) & (radius < 2 * HIDDEN)].mean()
    full = np.where(
        hidden, np.clip((BLOCK**2 - measured[~hidden].sum()) / hidden.sum(), nearest, 4 * nearest), measured
    )
    return Spectrum(BLOCK, full / full.mean(), measured / full.mean())


def tail_of(weight: float) -> Tail:
    if weight < 2 * TAIL_ERROR:
        return Tail()
    reach = Z95 * (TAIL_ERROR + TAIL_SHARE * weight)
    return Tail(1 / weight, nu_interval(weight, reach))
