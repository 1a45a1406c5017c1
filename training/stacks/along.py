"""What sets a stack's noise apart from that of its single planes: levels that differ, sharing, and fixed patterns."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from catalogue import Catalogue
from detectors.additive import response_of
from patterns import SIDE, blotches, filtered, gaussian_response, turned
from shots import Shots

from noiseest.arrays import Array
from noiseest.synthesis.camera import Dice
from stacks.changes import courses

# A kind is a function from a number of planes and dice to the matrix that makes each new plane of the old ones.
MIXINGS: Catalogue[Callable[[int, Dice], Array]] = Catalogue()
# These are filters, which may as well act on the noise alone, where the scene has changed faster still.
FILTERS = "lingering", "smoothed", "sharpened"


def lags(count: int) -> Array:
    return np.arange(count)[:, None] - np.arange(count)


@MIXINGS.kind(4)
def lingering(count: int, dice: Dice) -> Array:
    """A recursive filter, or a detector that lags. Its first plane has the variance of all the earlier ones."""
    kept = dice.between(0.1, 0.95)
    weights = (1 - kept) * kept ** np.abs(lags(count)) * (lags(count) >= 0)
    weights[:, 0] /= math.sqrt(1 - kept**2)
    return weights


@MIXINGS.kind(8)
def smoothed(count: int, dice: Dice) -> Array:
    """Slices that overlap, or a running mean. Fourier interpolation makes neighbours of the two ends."""
    distance = np.abs(lags(count))
    distance = np.minimum(distance, count - distance) if dice.chance(0.35) else distance
    if dice.chance(0.15):
        weights = 1.0 * ((lags(count) >= 0) & (distance < dice.factor(2, 5)))
    else:
        weights = np.exp(
            -0.5 * np.square(distance / (dice.factor(0.38, 0.9) if dice.chance(0.8) else dice.factor(0.9, 2)))
        )
    return weights / weights.sum(axis=1, keepdims=True)


@MIXINGS.kind(3.5)
def sharpened(count: int, dice: Dice) -> Array:
    taken = dice.factor(0.1, 0.6) if dice.chance(0.6) else 1
    return np.eye(count) - taken * (lags(count) == 1)


@MIXINGS.kind(1.5)
def resampled(count: int, dice: Dice) -> Array:
    places = dice.between(0, 1) + dice.factor(0.35, 1) * np.arange(count)
    return (1 - np.abs(places.clip(max=count - 1)[:, None] - np.arange(count))).clip(0)


@MIXINGS.kind(4)
def repeated(count: int, dice: Dice) -> Array:
    """Frames that come twice, a loop, or a bad band that was replaced by the mean of its neighbours."""
    planes, kind = np.arange(count), dice.index(4)
    if kind == 0:
        return np.eye(count)[(planes / dice.rng.choice([1.25, 2, 2])).astype(int)]
    if kind == 1:
        return np.eye(count)[planes % max(int(count * dice.between(0.4, 1)), 2)]
    weights = np.eye(count)
    for plane in 1 + dice.rng.integers(count - 2, size=1 + dice.index(2)):
        weights[plane] = weights[plane - 1] if kind == 2 else (weights[plane - 1] + weights[plane + 1]) / 2
    return weights


@MIXINGS.kind(3.5)
def detrended(count: int, dice: Dice) -> Array:
    """Each pixel's mean or slow trend was subtracted."""
    trends = np.vander(np.linspace(-1, 1, count), 1 + dice.chance(0.4) * dice.index(1 + count // 8))
    return np.eye(count) - trends @ np.linalg.pinv(trends) * (1 if dice.chance(0.7) else dice.between(0.3, 1))


def uneven(count: int, dice: Dice) -> Array:
    """Return a factor for each plane: one that wanders, rises steadily, or is 1 in all but a few."""
    kind = dice.between(0, 1)
    if kind < 0.52:
        return np.exp(dice.factor(0.08, 0.8) * courses(np.arange(count), dice.factor(0.3, 8), dice))
    if kind < 0.65:
        return np.exp(dice.factor(0.2, 3) * np.linspace(-0.5, 0.5, count)[:: dice.rng.choice([-1, 1])])
    factors = np.ones(count)
    factors[dice.rng.integers(count, size=1 + dice.index(2))] = dice.factor(1.15, 5) ** dice.rng.choice(
        [-1, 1, 1]
    )
    return factors


def recombined(shots: Shots, weights: Array, noise_only: bool) -> Shots:
    """Make new planes as weighted sums of the old ones, whose noise must not be shared yet."""
    weights = weights.astype(np.float32)
    kept = shots.signal if noise_only and shots.signal is not None else np.float32(0)
    pair = kept + (weights @ (shots.pair - kept).reshape(2, len(weights), -1)).reshape(shots.pair.shape)
    variance = None if shots.variance is None else np.tensordot(np.square(weights), shots.true_variance(), 1)
    signal = shots.signal if noise_only or shots.signal is None else np.tensordot(weights, shots.signal, 1)
    return replace(shots, pair=pair, variance=variance, signal=signal, counts=False, finished=False)


def shared(shots: Shots, dice: Dice) -> Shots:
    name = MIXINGS.draw(dice)
    weights, noise_only = MIXINGS.kinds[name](shots.pair.shape[1], dice), name in FILTERS and dice.chance(0.6)
    if noise_only and shots.signal is not None:
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    mixed = recombined(shots, weights, noise_only)
    if name == "repeated" and dice.chance(0.3):  # compression leaves the copies a little apart
        return with_further_noise(
            mixed, dice.factor(0.05, 0.4) * shots.std() * dice.normal(*shots.pair.shape)
        )
    return mixed


def with_further_noise(shots: Shots, noise: Array) -> Shots:
    """Add noise of (2, planes or 1, SIDE, SIDE), whose level is even within each plane."""
    variance = None if shots.variance is None else shots.variance + noise.var(axis=(0, 2, 3))[:, None, None]
    return replace(shots, pair=shots.pair + noise, variance=variance, counts=False, finished=False)


def with_blotches(shots: Shots, dice: Dice) -> Shots:
    """Coarse noise on top of the rest, as from warm air, a body's pulse or a camera's processing."""
    noise = filtered(dice.normal(*shots.pair.shape), gaussian_response(dice.factor(1, 5)))
    return with_further_noise(shots, dice.factor(0.2, 1.3) * shots.std() * noise)


def with_odd_plane(shots: Shots, dice: Dice) -> Shots:
    """One band has coarser noise than the others."""
    noise = np.zeros_like(shots.pair)
    noise[:, dice.index(noise.shape[1])] = filtered(dice.normal(2, SIDE, SIDE), response_of(dice))
    return with_further_noise(shots, dice.factor(0.7, 4) * shots.std() * noise)


def with_burst(shots: Shots, dice: Dice) -> Shots:
    """A plane or two are noisier in some of their rows or in patches, as from interference during the readout."""
    level = np.zeros(shots.pair.shape[1:], np.float32)
    for plane in dice.rng.integers(len(level), size=1 + dice.index(2)):
        rows = np.abs(np.arange(SIDE) - dice.index(SIDE))[:, None] < dice.factor(4, SIDE / 2)
        struck = rows if dice.chance(0.7) else blotches(dice, 0.1, 0.6)
        level[plane] = dice.factor(0.6, 8) * shots.std() * struck
    pair = shots.pair + level * dice.normal(*shots.pair.shape)
    variance = None if shots.variance is None else shots.variance + np.square(level)
    return replace(shots, pair=pair, variance=variance, counts=False, finished=False)


def realigned(shots: Shots, dice: Dice) -> Shots:
    """Motion correction moves each plane by another fraction of a pixel, and so smooths its noise by another amount."""
    pair, reach = shots.pair, dice.factor(0.3, 3)
    for axis in (-2, -1):
        fraction = (reach * dice.normal(pair.shape[1], 1, 1)) % 1
        # The scene is blurred as the noise is, but stays in place.
        weight = (1 - np.sqrt(1 - 3 * fraction * (1 - fraction))) / 3
        pair = (1 - 2 * weight) * pair + weight * (np.roll(pair, 1, axis) + np.roll(pair, -1, axis))
    return replace(shots, pair=pair, variance=None, signal=None, counts=False, finished=False)


def pattern(dice: Dice) -> Array:
    """Return a sensor's fixed pattern with a variance of 1: offsets of single pixels, and perhaps of whole columns."""
    columns = dice.factor(0.2, 2) * dice.chance(0.3)
    return (dice.normal(SIDE, SIDE) + columns * dice.normal(SIDE)) / math.hypot(1, columns)


def ripple(count: int, dice: Dice) -> Array:
    """Return one wave with a variance of 1 in the planes that have it. It is counted apart, and not in the truth."""
    phases = dice.rng.uniform(0, 2 * math.pi, count) * dice.chance(0.8)
    struck = dice.rng.random(count) < (1 if dice.chance(0.6) else dice.between(0.1, 0.7))
    waves = np.sin(dice.factor(0.5, 3) * turned(dice)[0] + phases[:, None, None].astype(np.float32))
    return math.sqrt(2) * struck[:, None, None] * waves


def usable_pixels(shots: Shots, dice: Dice) -> list[Array | None]:
    """Return each plane's mask. Some planes may lack pixels that the others have."""
    masks = [shots.usable] * shots.pair.shape[1]
    if dice.chance(0.04):
        for plane in np.flatnonzero(dice.rng.random(len(masks)) < dice.factor(0.1, 1)):
            holes = blotches(dice, 0.01, 0.3) if dice.chance(0.7) else dice.rng.random((SIDE, SIDE)) < 0.003
            masks[plane] = ~holes if shots.usable is None else shots.usable & ~holes
    return masks
