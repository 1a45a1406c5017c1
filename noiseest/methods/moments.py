"""What each block's second moments say about the local variance, and how far texture lets one trust it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array
from noiseest.methods.smoothing import Readings
from noiseest.studentt.special import log_density, survival
from noiseest.survey.basis import basis
from noiseest.survey.blocks import SIZE, Blocks, bell, row_means
from noiseest.survey.survey import Sample, Survey

# Squared frequencies that part the smooth scene, the low band and the high band.
LOW_EDGE, HIGH_EDGE = 4, 49
# Texture that falls as 1/f^2 has 0.25 of its low band's power in the high one. Most scenes fall faster.
TEXTURE_RATIO = 0.18
# Neighbourhoods count half once their low band exceeds their high band by this share.
WHITE_WIDTH = 1.2
# Even grass has this much more power in the low band than in the high one, as a share of the latter.
WHITEST_TEXTURE = 0.6
# A neighbourhood's two bands differ by up to this share by chance, and rarely by twice that.
CHANCE_TILT = 0.1
# Residuals are cut off at this many spreads, which tames any tail and costs a Gaussian 0.5 % of its variance.
TAMED = 3.0
# A neighbour whose log power differs by this much is another surface, and no witness to a block's texture.
ALIKE = 0.5
# The bulk of a block is all but this many pixels at either end. Tails and slight clipping lie outside it.
TRIMMED = 4


@dataclass(frozen=True, eq=False)
class Moments:
    """The blocks of a sample that are clear of blank areas. Variances are in their squared unit."""

    blocks: Blocks
    readings: Readings  # robust to tails, and so off by a factor that depends on them
    low: Array
    high: Array
    beyond: float  # the share of the pixels that were tamed
    scatter: float  # the relative standard error of `high`
    dispersion: float  # its square over that of Gaussian noise
    local: Array  # the high band around each block: an upper bound of its noise
    total: Array  # both bands around it
    whiteness: Array  # from 0 to 1
    unclipped: Array  # likewise

    @property
    def tilt(self) -> Array:
        """The low band over the high one, around each block."""
        return 2 * self.total / self.local - 1

    @property
    def least_tilt(self) -> float:
        """The tilt where the image is whitest."""
        return float(np.quantile(self.tilt, 0.1))

    def cautious(self) -> Readings:
        """Return readings whose excess over their surroundings is put down to texture wherever it can be."""
        low = 2 * self.total - self.local
        slack = (low - (1 + CHANCE_TILT) * self.local).clip(0) / WHITEST_TEXTURE
        return replace(self.readings, slack=slack)


def bands(power: Array) -> tuple[Array, Array]:
    """Return each block's power in the low band and in the high one.

    The latter comes from the mean amplitude, which the few strong patterns of an edge or a weave raise less.
    """
    low, high = (members / np.float32(members.sum()) for members in band_members())
    squared_mean = 2 / math.pi + (1 - 2 / math.pi) * high.max()  # of that many standard Gaussian amplitudes
    return (power @ low).astype(float), np.square(np.sqrt(power) @ high, dtype=float) / squared_mean


def band_members() -> tuple[Array, Array]:
    square = basis(SIZE).vertical ** 2 + basis(SIZE).horizontal ** 2
    return (square > LOW_EDGE) & (square <= HIGH_EDGE), square > HIGH_EDGE


def among_alike(blocks: Blocks, low: Array, high: Array) -> tuple[Array, Array]:
    """Average both bands over the neighbours of similar power."""
    kernel, (rows, columns) = bell(0.9) ** 0.5, blocks.used.shape
    reach = len(kernel) // 2
    grids = np.zeros((3, rows + 2 * reach, columns + 2 * reach), np.float32)
    grids[0] = 1e3
    own = grids[:, reach:-reach, reach:-reach]
    own[:, blocks.used] = np.log(low + high) / (ALIKE * 2**0.5), low, high
    sums = np.zeros((3, rows, columns), np.float32)
    for down, across in np.ndindex(len(kernel), len(kernel)):
        other = grids[:, down : down + rows, across : across + columns]
        weight = kernel[down] * kernel[across] * np.exp(-np.minimum(np.square(other[0] - own[0]), 60))
        sums[:2] += weight * other[1:]
        sums[2] += weight
    low, high, total = sums[:, blocks.used].astype(float)
    return low / total, high / total


def kept_variance(headroom: Array) -> Array:
    """Return the variance of a standard Gaussian that is clipped this far from its mean, on one side."""
    room = np.linspace(0, TAMED, 31)
    beyond, density = survival(room, 0), np.exp(log_density(room, 0))
    return np.interp(
        headroom, room, 1 - beyond - room * density + room**2 * beyond - (density - room * beyond) ** 2
    )


def read_moments(survey: Survey, sample: Sample) -> Moments:
    blocks = sample.blocks.subset(sample.clear)
    step = blocks.sensor.step / blocks.unit
    spread = np.maximum(blocks.spread, max(step, 1e-6))
    limit = (TAMED * spread[:, None]).astype(np.float32)
    low, high = (band + 1e-14 for band in bands(blocks.power_of(blocks.residuals.clip(-limit, limit))))
    room = [
        np.minimum(np.abs(end - blocks.centre) / blocks.unit / spread, TAMED)
        for end in (blocks.sensor.low, blocks.sensor.high)
    ]
    kept = kept_variance(room[0]) * kept_variance(room[1])
    low, high = low / kept, high / kept
    low_around, local = among_alike(blocks, low, high)
    tilt = (low_around / local).clip(1e-6, 1e6)
    # Nearer to a limit than its quartile, clipping narrows the spread itself.
    unclipped = (2 * np.minimum(*room) - 1).clip(0.01, 1) ** 2
    whiteness = unclipped / (1 + ((np.maximum(tilt, 1 / tilt) - 1) / WHITE_WIDTH) ** 2)
    # Under heavy tails the spread itself scatters, by about three times the share of pixels beyond the cut.
    beyond = float(np.average(row_means(np.abs(blocks.residuals) > limit), weights=whiteness**4))
    gaussian = math.sqrt(2 * (math.pi - 2) / band_members()[1].sum())
    scatter = math.hypot(gaussian, 3 * beyond)
    precision = whiteness / ((1 + TEXTURE_RATIO) * scatter) ** 2
    y, x = survey.places(sample, blocks)
    # Both bands bound the noise. Ringing and weaves raise the high one, and then the low one is read.
    ringing = ((1 - tilt) / (2 * CHANCE_TILT) - 1).clip(0, 1)
    variance, around = (
        ringing * lower + (1 - ringing) * (upper - TEXTURE_RATIO * (lower - upper))
        for lower, upper in ((low, high), (low_around, local))
    )
    readings = Readings(y, x, blocks.centre, variance, precision, survey.aspect, around)
    dispersion = (scatter / gaussian) ** 2
    return Moments(
        blocks,
        readings,
        low,
        high,
        beyond,
        scatter,
        dispersion,
        local,
        (low_around + local) / 2,
        whiteness,
        unclipped,
    )


def bulk_skewness(moments: Moments) -> tuple[float, float]:
    """Return the mean skewness of the blocks' bulks, and its standard error."""
    blocks = moments.blocks
    ordered = np.sort(blocks.residuals, axis=1)
    bulk = ordered.clip(ordered[:, TRIMMED, None], ordered[:, -1 - TRIMMED, None])
    bulk -= row_means(bulk)[:, None].astype(np.float32)
    bulk /= np.abs(bulk[:, :1]) + np.abs(bulk[:, -1:]) + 1e-20
    squares = bulk * bulk
    second = row_means(squares)
    skewness = row_means(squares * bulk) / (second + 1e-12) ** 1.5
    weight = moments.whiteness**2 * ((blocks.clipped <= TRIMMED / SIZE**2) & (second > 0))
    if np.count_nonzero(weight) < 8:
        return 0.0, math.inf
    weight /= weight.sum()
    mean = float(weight @ skewness)
    # A Gaussian block's skewness scatters by 0.15, however few blocks carry the weight.
    return mean, float(np.linalg.norm(weight * np.hypot(skewness - mean, 0.15)))
