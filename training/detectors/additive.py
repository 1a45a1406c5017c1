"""Noise that is added to the scene: white, heavy-tailed, correlated or striped, at an even level or not."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from patterns import (
    ACROSS,
    COLUMNS,
    DOWN,
    RADIUS,
    ROWS,
    SIDE,
    blotches,
    bowl,
    filtered,
    smooth_field,
    turned,
    unit_range,
)
from scipy import fft
from shots import Shots, twice

from detectors.kinds import DETECTORS
from noiseest.arrays import Array
from noiseest.network.prediction import capped_variance
from noiseest.synthesis.camera import Dice
from noiseest.synthesis.laws import with_tails


def level_by_brightness(scene: Array, dice: Dice) -> Array:
    if dice.chance(0.75):
        return (scene + dice.factor(0.01, 0.7)) ** (dice.between(0.3, 1) if dice.chance(0.8) else -0.35)
    return np.exp(dice.between(0.15, 0.6) * np.sin(dice.factor(2, 9) * scene + dice.between(0, 7)))


def patch(dice: Dice) -> Array:
    """Return a small rectangle or a few spots, as of a pasted picture or a faulty part of a sensor."""
    if dice.chance(0.3):
        return blotches(dice, 0.02, 0.15)
    (down, across), half = dice.rng.uniform(-0.85, 0.85, 2).tolist(), dice.factor(0.13, 0.5)
    return (np.abs(ROWS - down) < half) & (np.abs(COLUMNS - across) < half * dice.factor(0.6, 1.6))


def level_by_position(dice: Dice) -> Array:
    kind, strength = dice.index(6), dice.factor(0.3, 1.6) * (1 if dice.chance(0.5) else -1)
    if kind == 5:
        return np.exp(dice.between(0.5, 1.8) * (1 if dice.chance(0.8) else -1) * patch(dice))
    if kind < 2:
        return np.exp(strength * (bowl(dice) if kind else unit_range(turned(dice)[0])))
    if kind == 2:
        return np.exp(
            strength * (blotches(dice, 0.12) if dice.chance(0.5) else turned(dice)[0] > dice.between(-60, 60))
        )
    return np.exp(strength / 3 * smooth_field(dice, dice.factor(2, 7)))


def added(scene: Array, dice: Dice, draw: Callable[[], Array], scale: float, tail: float = 0.0) -> Shots:
    """Add noise from `draw`, which has a scale of 1, to a scene that runs up to 255."""
    by_brightness, by_position = dice.chance(0.06), dice.chance(0.21)
    level = np.ones_like(scene)
    level *= level_by_brightness(scene, dice) if by_brightness else 1
    level *= level_by_position(dice) if by_position else 1
    level *= (
        scale
        / np.sqrt(np.mean(level**2))
        * np.exp(dice.chance(0.4) * 0.4 * dice.normal(scene.shape[-3], 1, 1))
    )
    pair = twice(lambda: 255 * scene + level * draw())
    variance = capped_variance(tail) * level**2
    return Shots(
        pair, variance, tail, by_brightness=by_brightness, by_position=by_position, signal=255 * scene
    )


def usual_scale(dice: Dice) -> float:
    return dice.factor(2.5, 55) if dice.chance(0.88) else dice.factor(0.2, 3)


def colour_noise(dice: Dice, shape: tuple[int, ...]) -> Callable[[], Array]:
    """Return how to draw white Gaussian noise, of which the channels may share a part."""
    shared = dice.between(0, 1) * dice.chance(0.4)
    if shape[-3] == 1 or not shared:
        return lambda: dice.normal(*shape)
    return lambda: (
        math.sqrt(1 - shared) * dice.normal(3, SIDE, SIDE) + math.sqrt(shared) * dice.normal(SIDE, SIDE)
    )


def white(shots: Shots) -> Shots:
    return replace(shots, student=True, linear=not (shots.by_brightness or shots.by_position or shots.tail))


@DETECTORS.kind(14)
def gaussian(scene: Array, dice: Dice) -> Shots:
    return white(added(scene, dice, colour_noise(dice, scene.shape), usual_scale(dice)))


@DETECTORS.kind(8)
def student(scene: Array, dice: Dice) -> Shots:
    tail = dice.factor(0.06, 0.35) if dice.chance(0.6) else dice.factor(0.3, 2.2)
    return white(
        added(
            scene,
            dice,
            lambda: dice.rng.standard_t(1 / tail, scene.shape).clip(-1e9, 1e9),
            usual_scale(dice),
            tail,
        )
    )


@DETECTORS.kind(3)
def faint(scene: Array, dice: Dice) -> Shots:
    """Next to no noise, in 8 bits, so that all that looks like noise is the scene."""
    scale = dice.factor(0.3, 2) if dice.chance(0.75) else dice.factor(0.01, 0.3)
    shots = white(added(scene, dice, colour_noise(dice, scene.shape), scale))
    return replace(shots, pair=np.rint(shots.pair).clip(0, 255), finished=dice.chance(0.6))


@DETECTORS.kind(1.5)
def other_law(scene: Array, dice: Dice) -> Shots:
    """Independent noise that no Student-t law describes: flat-topped or skewed."""
    if dice.chance(0.35):
        shots = added(
            scene, dice, lambda: dice.rng.uniform(-(3**0.5), 3**0.5, scene.shape), usual_scale(dice)
        )
    else:
        shape, sign = dice.factor(0.7, 10), 1 if dice.chance(0.6) else -1
        shots = added(
            scene,
            dice,
            lambda: sign * (dice.rng.gamma(shape, 1, scene.shape) - shape) / shape**0.5,
            usual_scale(dice),
        )
    return replace(white(shots), student=False)


@DETECTORS.kind(1.2)
def other_tails(scene: Array, dice: Dice) -> Shots:
    """Independent noise whose tails are heavy, but end sooner than a Student-t law's: Laplace's, or two Gaussians."""
    share, louder, mixed = dice.factor(0.02, 0.3), dice.factor(2, 6), dice.chance(0.6)

    def draw() -> Array:
        if not mixed:
            return dice.rng.laplace(0, 0.5**0.5, scene.shape)
        levels = np.where(dice.rng.random(scene.shape) < share, louder, 1)
        return levels * dice.normal(*scene.shape) / math.sqrt(1 + share * (louder**2 - 1))

    return white(replace(added(scene, dice, draw, usual_scale(dice)), tail=math.nan))


def response_of(dice: Dice) -> Array:
    """Return the spectrum that a blur, a resampling, a sharpening or a slow amplifier gives to white noise."""
    kind = dice.between(0, 1)
    if kind < 0.66:
        widths = (dice.factor(0.38, 1.3) if dice.chance(0.7) else dice.factor(1.3, 2.8)) * np.array(
            [1, dice.factor(0.15, 1) if dice.chance(0.2) else 1]
        )
        down, across = (
            np.exp(-0.5 * (fft.fftfreq(SIDE, 1 / SIDE) / w) ** 2) for w in dice.rng.permutation(widths)
        )
        response = fft.fft(down).real[:, None] * fft.rfft(across).real
    elif kind < 0.76:
        width = dice.factor(1.2, 4)
        response = np.abs(np.sinc(width * DOWN) * np.sinc(width * ACROSS)) ** (1 + dice.index(2))
    elif kind < 0.86:
        frequency = RADIUS if dice.chance(0.5) else np.maximum(np.abs(DOWN), ACROSS)
        response = 1 / (1 + (frequency / dice.factor(0.12, 0.45)) ** dice.factor(3, 20))
    elif kind < 0.91:
        frequency = np.abs(DOWN) + 0 * ACROSS if dice.chance(0.3) else ACROSS + 0 * DOWN
        response = 1 / np.abs(1 - dice.between(0.15, 0.75) * np.exp(2j * np.pi * frequency))
    elif kind < 0.95:
        response = (RADIUS + dice.factor(0.06, 0.25)) ** -dice.between(0.4, 1.1)
    else:
        response = 1 + dice.factor(0.4, 3) * (1 - np.exp(-20 * (dice.between(0.6, 1.5) * RADIUS) ** 2))
    floor = dice.between(0, 0.6) * dice.chance(0.2)
    return np.sqrt(response**2 / np.mean(response**2) + floor**2).astype(np.float32)


@DETECTORS.kind(13)
def correlated(scene: Array, dice: Dice) -> Shots:
    response, normal = response_of(dice), colour_noise(dice, scene.shape)
    scale = dice.factor(4, 45)
    if dice.chance(0.9):
        return added(scene, dice, lambda: filtered(normal(), response), scale)
    tail, ranks = dice.factor(0.1, 1), np.linspace(-5.5, 5.5, 256)
    table = with_tails(ranks, 1 / tail)
    return added(scene, dice, lambda: np.interp(filtered(normal(), response), ranks, table), scale, tail)


@DETECTORS.kind(3.5)
def striped(scene: Array, dice: Dice) -> Shots:
    """Rows, columns or both share an offset, as in line scanners, CMOS sensors and thermal cameras."""
    rows = dice.factor(0.15, 1.3) * dice.chance(0.6)
    columns = dice.factor(0.15, 1.3) * (not rows or dice.chance(0.3))
    normal, total = colour_noise(dice, scene.shape), math.sqrt(1 + rows**2 + columns**2)
    response = response_of(dice) if dice.chance(0.15) else None

    def draw() -> Array:
        pixels = normal() if response is None else filtered(normal(), response)
        down, across = (dice.normal(*scene.shape[:-3], 1, *line) for line in ((SIDE, 1), (1, SIDE)))
        return (pixels + rows * down + columns * across) / total

    return added(scene, dice, draw, usual_scale(dice))
