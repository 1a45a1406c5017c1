"""The tails and the spectrum of a stack's noise. The single-image code measures them in the residuals."""

import math
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.field.field import NoiseField, Tail
from noiseest.field.level import Level
from noiseest.field.stripes import stripe_powers
from noiseest.network.lattice import BLOCK
from noiseest.network.prediction import capped_ratio
from noiseest.repeats.residuals.tail import LEAST_TAIL, level_variance
from noiseest.settings import Settings
from noiseest.single.measure import measure_plane
from noiseest.stack.features import StackFeatures
from noiseest.stack.reading import WindowReading
from noiseest.stack.tiles import FINE, MIDDLE, PATTERNS, RADIUS, StackTiles, power_in
from noiseest.survey.survey import survey_plane

# Planes are added to the image of the residuals until it has about this many tiles.
SHOWN_TILES = 256
# Residuals with less than this share of the variance have lost noise that the planes share.
LEAST_LEFT = 0.6
# If stripes hold this share of the variance, only one plane is used, so that its rows and columns stay whole.
LEAST_STRIPES = 0.03
# Residuals whose middle band has more than this many times the power of the fine one may hold edges of the scene.
MOST_WHITE_RATIO = 1.3


def residual_field(
    tiles: StackTiles, features: StackFeatures, reading: WindowReading, has_tails: bool, settings: Settings
) -> NoiseField:
    """Return the field of a window's residuals. Its level is the ratio of sigma to the network's level.

    Edges pass for heavy tails. So those are fitted only if the residuals are white, or if a plane alone `has_tails`.
    """
    planes = np.flatnonzero(tiles.present.any(axis=0))
    known, variance = tiles.present[:, planes] > 0, reading.variance[:, planes]
    for left in features.residuals:
        noise = left.coefficients[:, planes] / np.sqrt(variance)[..., None]
        if np.median(power_in(RADIUS > 0, noise)[known]) > LEAST_LEFT:
            break
    is_coarse = (power_in(MIDDLE, noise) > MOST_WHITE_RATIO * power_in(FINE, noise))[known].mean() >= 0.5
    settings = replace(settings, nu=math.inf) if is_coarse and not has_tails else settings
    # The noise of a tile's DC term is unknown. Another tile's lowest AC coefficient stands in for it.
    noise[..., 0] = np.roll(noise[..., 1], 1, axis=0)
    stripes = sum(stripe_powers(noise[:, len(planes) // 2].T, *np.nonzero(tiles.used)))
    count = 1 if stripes > LEAST_STRIPES else min(len(planes), math.ceil(SHOWN_TILES / len(noise)))
    shown = ((np.arange(count) + 0.5) * len(planes) / count).astype(int)
    pixels = (noise[:, shown] @ PATTERNS) * np.sqrt(tiles.present[:, planes[shown], None])
    live = as_image(tiles.live[:, None] & known[:, shown, None], tiles.used)
    survey = survey_plane(as_image(pixels, tiles.used), None if live.all() else live, None, None)
    field = measure_plane(survey, settings).field
    fourth_powers = float(np.square(left.shares[:, planes]).sum(axis=-1)[known].mean())
    whole = pixels[tiles.present[:, planes[shown]] >= np.median(tiles.present[:, planes][known])]
    tail = Tail() if settings.nu else tail_before_mixing(field.tail, fourth_powers, whole)
    # The network gives only a lower bound on the variance of heavier tails, so the residuals' own std may raise it.
    std = max(field.std(survey.cells), 1)
    scale = std * math.sqrt(1 - 2 / tail.nu) if tail.nu < 4 else 1 / capped_ratio(tail)
    return replace(field, level=Level.constant(scale), tail=tail, findings=(), is_magnitude=False)


def as_image(tiles: Array, used: Array) -> Array:
    """Lay out (tiles, planes, pixels) as the tiles lie, with each plane below the last."""
    grid = np.zeros((*used.shape, *tiles.shape[1:]), tiles.dtype)
    grid[used] = tiles
    squares = grid.reshape(*used.shape, -1, BLOCK, BLOCK)
    return squares.transpose(2, 0, 3, 1, 4).reshape(-1, used.shape[1] * BLOCK)


def tail_before_mixing(tail: Tail, fourth_powers: float, noise: Array) -> Tail:
    """Correct for a weighted sum's lighter tails. `noise` holds the sums that have this `tail`, as (tiles, pixels).

    A sum with weights a has sum(a^4) times the excess kurtosis of its terms. For a tail weight w = 1/nu, fits to
    simulated sums find w times sum(a^4)^(1 - 2w) instead, since the heaviest tails survive any sum.
    """
    if tail.nu == math.inf:
        return Tail(interval=tail.interval and (tail.interval[0] * fourth_powers, math.inf))
    # Varying levels within the tiles, and leftovers of edges, must not pass for heavy tails.
    mixing = 2 * level_variance(noise / (np.abs(noise).mean(axis=1, keepdims=True) + 1e-30))
    if 1 / tail.nu - mixing < max(LEAST_TAIL, mixing):
        return Tail(interval=(fourth_powers * tail.nu, math.inf))
    weights = np.linspace(0, 0.5, 51)
    of_sums = 1 / np.array([tail.nu, *(tail.interval or (tail.nu, tail.nu))]) - mixing
    weight, heaviest, lightest = np.interp(of_sums, weights * fourth_powers ** (1 - 2 * weights), weights)
    if weight >= 0.5:  # without a variance, a sum no longer has the noise of one plane
        raise NoEstimateError("The tails are too heavy for other planes to help.")
    # The rule above is good to about a tenth of the weight.
    interval = float(0.9 / heaviest), float(1.1 / lightest) if lightest else math.inf
    return Tail(float(1 / weight), interval, None, math.hypot(tail.sigma_error, weight / 10), tail.std_error)
