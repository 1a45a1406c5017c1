"""What the network sees: for each block of the lattice, some 130 numbers about it and its surroundings.

How the pixels are stored changes none of them. Powers are logarithms, relative to a low quantile of the image's own.
Brightness counts from the image's own darkest pixels, in the direction in which the fine detail grows.
Every function here returns rows of features, with one column for each block.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from noiseest.arrays import Array
from noiseest.field.stripes import stripe_powers
from noiseest.network.lattice import BLOCK, Lattice, share_of
from noiseest.survey.basis import cosines

# The edges of the rings of frequencies, in half cycles per block: for brightness, for the colour differences,
# for each channel alone, and for the two coarser views.
RINGS = (0.5, 1.2, 2.3, 3.3, 4.6, 6.5, 9, 12, 15, 18, 30)
COLOUR_RINGS, CHANNEL_RINGS = (0.5, 2.3, 4.6, 6.5, 9, 13, 30), (2.3, 6.5, 12, 30)
COARSE_VIEW_RINGS, COARSE_COLOUR_RINGS = (1.2, 2.3, 3.3, 4.6, 6.5, 9, 30), (1.2, 3.3, 6.5, 30)
# Orthonormal: brightness, red against blue, and green against both.
OPPONENTS = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype(np.float32)
# The logarithms of powers are divided by this, which keeps the features near 1.
LOG_SCALE = 3
# The features start with this many that could each be the noise's variance. Three measures of the signal follow,
# which the variance may be a power of, and then a block's brightness from 0 to 1 within its image.
CANDIDATES = 17
PREDICTORS = BRIGHTNESS = CANDIDATES + 3
# A block with this share of clipped pixels counts half in telling which end is bright.
HALF_CLIPPED = 0.05


@dataclass(frozen=True, eq=False)
class Description:
    features: Array  # (blocks, features)
    unit: float  # of the coefficients, and of everything that the network returns
    coefficients: Array  # (channels, patterns, blocks): the DCT of each block, row by row
    sign: int  # -1 if the fine detail grows towards the low values, as in a negative, and else 1
    stripes: Array  # (channels, 2): the variance that whole rows share, and whole columns


@dataclass(frozen=True)
class LogPower:
    """Turns a power into a feature. Powers below the floor, which rounding or arithmetic sets, are all alike."""

    unit: float
    floor: float

    @staticmethod
    def of(power: Array, step: float) -> "LogPower":
        """Take the unit from the plainest fifth of the blocks. The floor is a quarter of the variance of rounding."""
        ordered, rounding = np.sort(power[power > 0] if power.any() else power), step**2 / 50
        unit = math.sqrt(float(ordered[len(ordered) // 5]) + rounding + 1e-12)
        return LogPower(unit, rounding + 1e-4 * unit**2)

    def __call__(self, power: Array) -> Array:
        flat = power.reshape(-1, power.shape[-1])
        return np.log((flat + self.floor) / self.unit**2) / LOG_SCALE


def describe(lattice: Lattice, step: float, tables: Array | None = None) -> Description:
    """Return the features of every block, and the transforms that they came from.

    `step` is that between the image's levels. `tables` are a JPEG file's quantisation steps, (2, 64).
    """
    step /= lattice.unit
    coefficients = transform(lattice.views[0])
    by_channel = rings(BLOCK, CHANNEL_RINGS) @ np.square(coefficients)
    log = LogPower.of(by_channel[:, :2].mean(axis=(0, 1)), step)
    unit = log.unit

    sign, light = light_of(lattice, LOG_SCALE * log(by_channel.mean(axis=0)))
    opponents, grey = to_opponents(coefficients), sign * to_opponents(lattice.views[0], 1)[0]
    power = np.square(opponents)
    by_ring, by_quarter = log(rings(BLOCK, RINGS) @ power[0]), quarters(grey, log)
    typical, shapes = pixel_statistics(grey, log)
    signal = light.mean(axis=0)
    counted, speckled = log(step * signal), log(signal**2 + power[0].mean(axis=0))
    on_a_line = log(rough_line(signal, by_channel[:, 2].mean(axis=0)))
    rows = [
        by_ring[3:], by_quarter[:3], typical, counted, speckled, on_a_line,  # the candidates
        *brightness(signal / unit),
        by_ring[:3], by_quarter[3:], shapes,
        np.tile(log(by_channel), (3 // len(by_channel), 1)),
        *in_colour(power, COLOUR_RINGS, log),
        *shared_with_colour(opponents, log),
        *directions(power[0], log),
        *surroundings(lattice, log),
        *display_colour(light, step, unit),
        *lattice.clipped[::sign], 1 - lattice.present,
    ]  # fmt: skip
    # The last features are the same for all blocks.
    stripes = stripes_of(opponents[:1], lattice) / unit**2
    whole = [
        len(coefficients) == 1,
        *storage(grey, unit, step, None if tables is None else tables / lattice.unit),
        *sorted(np.arcsinh(10 * stripes[0]) / 2),
    ]
    features = np.vstack(
        [*rows, np.outer(whole, np.ones(len(signal)))], dtype=np.float32, casting="same_kind"
    )
    stripes = stripes if len(coefficients) == 1 else stripes_of(coefficients, lattice) / unit**2
    return Description(
        np.ascontiguousarray(features.T),
        unit * lattice.unit,
        coefficients / np.float32(unit),
        sign,
        stripes.clip(0),
    )


def light_of(lattice: Lattice, log_powers: Array) -> tuple[int, Array]:
    """Return 1, or -1 for a negative, and each block's mean above black, as (channels, blocks).

    Noise seldom falls as the light grows, so bright is where the finest of the rings of `log_powers` is high.
    Black is about the darkest pixel of each channel. For counts, speckle and magnitudes that is their true zero.
    """
    means = (lattice.means - lattice.means[:, :1]) / lattice.unit
    # An edge raises that ring too, but the coarsest one far more, and so counts little.
    fine, tilt = log_powers[-1].astype(float), log_powers[0] - log_powers[-1]
    weight = np.exp(-(tilt - np.quantile(tilt, 0.2)).clip(0), dtype=float)
    # Saturation lowers it, which would pass for darkness. So clipped blocks count little too.
    weight /= 1 + np.square(lattice.clipped.sum(axis=0) / HALF_CLIPPED)
    bounded = np.tanh(fine - np.quantile(fine, 0.2))
    sign = 1 if (weight * means.mean(axis=0)) @ (bounded - np.average(bounded, weights=weight)) >= 0 else -1
    darkest = sign * (means + (np.min if sign > 0 else np.max)(lattice.views[0], axis=(1, 2)))
    black = np.sort(darkest)[:, len(fine) // 50, None]
    return sign, (sign * means - black).clip(0)


def stripes_of(coefficients: Array, lattice: Lattice) -> Array:
    return np.array([stripe_powers(channel, *np.nonzero(lattice.used)) for channel in coefficients])


def transform(squares: Array) -> Array:
    """Return the DCT of (..., side, side, blocks), as (..., side * side, blocks)."""
    *leading, side, _, count = squares.shape
    lines = cosines(side)
    down = (lines @ squares.reshape(*leading, side, -1)).reshape(squares.shape)
    return (lines @ down).reshape(*leading, side * side, count)


def to_opponents(channels: Array, count: int = 3) -> Array:
    if len(channels) == 1:
        return channels
    return (OPPONENTS[:count] @ channels.reshape(3, -1)).reshape(count, *channels.shape[1:])


def averaging(members: Array) -> Array:
    return (members / members.sum(axis=1, keepdims=True)).astype(np.float32)


@cache
def rings(size: int, edges: tuple[float, ...]) -> Array:
    """Return the matrix that averages the patterns of a block in each ring."""
    radius = np.hypot(*np.indices((size, size))).ravel()
    return averaging(np.digitize(radius, edges, right=True) == np.arange(1, len(edges))[:, None])


def block_means(values: Array) -> Array:
    flat = values.reshape(-1, values.shape[-1])
    return np.full(len(flat), 1 / len(flat), np.float32) @ flat


def quarters(grey: Array, log: LogPower) -> Array:
    """Return three bands of power in a block's four quarters, the plainest first. One may lie beside an edge."""
    half = BLOCK // 2
    parts = transform(grey.reshape(2, half, 2, half, -1).swapaxes(1, 2).reshape(4, half, half, -1))
    return log(np.sort(rings(half, (1.5, 3.2, 5.7, 11)) @ np.square(parts), axis=0))


def pixel_statistics(grey: Array, log: LogPower) -> tuple[Array, Array]:
    """Return the power of typical differences between pixels, which tails hardly raise, and their shape."""
    centre = grey[1:-1, 1:-1]
    around = (grey[:-2, 1:-1] + grey[2:, 1:-1] + grey[1:-1, :-2] + grey[1:-1, 2:]) / 4
    further = (grey[:-4, 2:-2] + grey[4:, 2:-2] + grey[2:-2, :-4] + grey[2:-2, 4:]) / 4
    # Second differences along both axes cancel the curvature of a star, and any edge along an axis.
    bent = grey[1:-1] - (grey[:-2] + grey[2:]) / 2
    finest = bent[:, 1:-1] - (bent[:, :-2] + bent[:, 2:]) / 2
    least, typical, shapes = np.float32(math.sqrt(log.floor) / 2), [], []
    for difference in (grey[2:-2, 2:-2] - further, centre - around, finest):
        size = np.abs(difference) + least
        mean, square, geometric = (
            block_means(size),
            block_means(size * size),
            np.exp(block_means(np.log(size))),
        )
        typical.append(2.5 * geometric**2)
        skew = block_means(difference * size) / square
        shapes += [2 * np.log(square / mean**2) - 1, 4 * np.log(mean / geometric) - 1.5, 3 * skew]
    # Within the block, does the finest noise grow with brightness, or towards edges?
    smooth = (centre + 4 * around) / 5
    smooth -= block_means(smooth)
    contrast = block_means(smooth * smooth) + log.floor
    slope = np.abs(grey[2:, 1:-1] - grey[:-2, 1:-1]) + np.abs(grey[1:-1, 2:] - grey[1:-1, :-2]) + least
    flatness = 1 / (slope + block_means(slope) / 4)
    typical.append(np.square(block_means(size * flatness) / block_means(flatness)))
    shapes += [
        3 * block_means(size * smooth) / (mean * np.sqrt(contrast)),
        3 * np.log(block_means(size * slope) / (mean * block_means(slope))),
        2 * block_means(smooth * np.abs(smooth)) / contrast,
        np.log(np.ptp(grey, axis=(0, 1)) ** 2 / contrast + 1) - 4,
        4 * share_of(grey[1:, 1:] == grey[:-1, 1:]) + 4 * share_of(grey[1:, 1:] == grey[1:, :-1]),
    ]
    return log(np.array(typical)), np.array(shapes)


def rough_line(signal: Array, power: Array) -> Array:
    """Return the variance as a straight line in the signal, from the darkest blocks and through the plainer others."""
    order = np.argsort(signal)
    dark, lit = order[: len(order) // 12 + 1], order[len(order) // 4 :]
    origin, floor = signal[dark].mean(), np.sort(power[dark])[len(dark) // 2]
    slopes = np.sort((power[lit] - floor) / (signal[lit] - origin + math.sqrt(floor) / 2 + 1e-9))
    return np.maximum(floor + max(slopes[len(lit) // 4], 0) * (signal - origin), floor / 2)


def brightness(signal: Array) -> list[Array]:
    """Return each block's mean, in units of the noise: above the darkest, below the brightest, and above black."""
    ordered = np.sort(signal)
    low, high = ordered[len(signal) // 100], ordered[-1 - len(signal) // 100]
    rank, span = np.searchsorted(ordered, signal) / len(signal), high - low
    above, below, size = (
        np.arcsinh(values).clip(-3, 12) / LOG_SCALE for values in (signal - low, high - signal, signal)
    )
    within = (((signal - low) / (span + 4)).clip(0, 1) + rank * span / (span + 4)) / 2
    return [above, below, size, within, np.tanh(signal / 4)]


def display_colour(means: Array, step: float, unit: float) -> Array:
    """Return the colour that each block has on a display, where a camera's tone curve shapes the noise."""
    white = max(255 * step, means.max(), unit)
    return 3 * np.tile(means / white, (3 // len(means), 1)) - 1


def in_colour(power: Array, edges: tuple[float, ...], log: LogPower) -> Array:
    """Return the rings of both colour differences, or zeros for grey."""
    if len(power) == 1:
        return np.zeros((2 * (len(edges) - 1), power.shape[-1]))
    return log(rings(BLOCK, edges) @ power[1:])


def shared_with_colour(opponents: Array, log: LogPower) -> Array:
    """Return the correlation of brightness and colour, which a scene's detail has and noise has not."""
    if len(opponents) == 1:
        return np.zeros((2, opponents.shape[-1]))
    middle = rings(BLOCK, (2.3, 9))[0]
    spread = np.sqrt(middle @ np.square(opponents) + log.floor)
    return 3 * np.abs(middle @ (opponents[1:] * opponents[0])) / (spread[1:] * spread[0])


@cache
def sectors() -> Array:
    """Return the matrix that averages five regions of frequencies, each across, down, and between the two."""
    down, across = np.indices((BLOCK, BLOCK)).reshape(2, -1)
    radius, wedge = np.hypot(down, across), np.digitize(np.arctan2(down, across), [0.3, math.pi / 2 - 0.3])
    middle, high, last = (radius > 2.3) & (radius <= 8), (radius > 8) & (radius <= 15), BLOCK - 2
    regions = [
        *([band & (wedge == 0), band & (wedge == 2), band & (wedge == 1)] for band in (middle, high)),
        # Stripes lie on the axes, and a mosaic or a resampling marks the highest frequencies.
        [
            (down == 0) & (across > 3),
            (across == 0) & (down > 3),
            (np.minimum(down, across) == 2) & (radius > 4),
        ],
        [
            (across >= last) & (down < 6),
            (down >= last) & (across < 6),
            (down >= last - 1) & (across >= last - 1),
        ],
    ]
    return averaging(np.concatenate(regions))


def directions(power: Array, log: LogPower) -> list[Array]:
    """Return how the power differs between directions, and how evenly it is spread among the patterns."""
    across, down, between = LOG_SCALE * log(sectors() @ power).reshape(-1, 3, power.shape[-1]).swapaxes(0, 1)
    bands = rings(BLOCK, CHANNEL_RINGS)
    # For Gaussian noise the mean of the logarithms lies 1.3 below the logarithm of the mean.
    evenness = LOG_SCALE * (bands @ log(power) - log(bands @ power)) + 1.3
    return [np.abs(across - down), np.maximum(across, down) - between, evenness]


def surroundings(lattice: Lattice, log: LogPower) -> list[Array]:
    """Return the powers in the two coarser views, which show blotches that are larger than a block."""
    rows = []
    for view in lattice.views[1:]:
        opponents = to_opponents(view)
        power = np.square(transform(opponents))
        rows += [
            log(rings(BLOCK, COARSE_VIEW_RINGS) @ power[0]),
            quarters(opponents[0], log)[:3],
            in_colour(power, COARSE_COLOUR_RINGS, log),
        ]
    return rows


def storage(grey: Array, unit: float, step: float, tables: Array | None) -> list[float]:
    """Return the rounding, the seams of an 8x8 grid, and the steps of a JPEG file against the noise."""
    seams = 0.0
    for turned in (grey, grey.swapaxes(0, 1)):
        jumps = np.abs(turned[1:] - turned[:-1]).mean(axis=1)
        profile = (jumps / (jumps.mean(axis=0) + 1e-9)).mean(axis=1)
        seams += float(profile.max() - np.median(profile))
    steps = np.zeros(4) if tables is None else np.log(rings(8, (0.5, 3.2, 11)) @ tables.T / unit).ravel() / 2
    return [math.log(step / unit + 0.03) / 2, min(4 * seams, 3), tables is not None, *steps]
