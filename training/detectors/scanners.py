"""Images that are computed from other measurements: CT and MRI."""

import math

import numpy as np
from patterns import ACROSS, COLUMNS, DOWN, RADIUS, ROWS, SIDE, bowl, filtered, smooth_field
from scipy import fft
from scipy.ndimage import gaussian_filter1d
from shots import Shots, twice

from detectors.kinds import DETECTORS
from noiseest.arrays import Array
from noiseest.synthesis.camera import Dice
from noiseest.synthesis.filters import blur

# The directions of a CT scanner's rays that are simulated.
VIEWS = np.linspace(0, math.pi, 12, endpoint=False, dtype=np.float32)


def ray_variances(section: Array, dice: Dice) -> Array:
    """Return the noise of the ray through each pixel in each view, as (views, SIDE, SIDE).

    It grows exponentially with the matter along the ray. A bow-tie filter adds matter to the outer rays.
    """
    attenuation, bow_tie = dice.between(0.4, 3.2), dice.between(0, 0.9) * dice.chance(0.6)
    across = np.cos(VIEWS)[:, None, None] * COLUMNS + np.sin(VIEWS)[:, None, None] * ROWS
    rays = (20 * (across + 1.5)).astype(int)  # strips of 5 pixels
    lengths = [gaussian_filter1d(np.bincount(ray.ravel(), section.ravel()), 0.7)[ray] for ray in rays]
    exponent = attenuation * (
        np.minimum(2 * np.array(lengths, np.float32) / (5 * SIDE), 2.5) + bow_tie * across**2
    )
    return np.exp(exponent - exponent[:, SIDE // 2, SIDE // 2].mean())


@DETECTORS.kind(5)
def tomogram(scene: Array, dice: Dice) -> Shots:
    """Filtered back-projection: a ramp under a smooth or a sharp kernel, with streaks along the longest rays."""
    section = blur(2 * scene[..., :1, :, :], dice.factor(0.4, 1.5))
    section = np.where(np.abs(section - 1) < 0.5, 1 + (section - 1) * dice.factor(0.05, 1), section)
    kernel = np.exp(-((RADIUS / dice.factor(0.13, 0.75)) ** dice.between(1.5, 4)).clip(max=40))
    lift = 1 + dice.factor(3, 40) * dice.chance(0.3) * RADIUS**2  # a kernel for bone or lungs
    response = (RADIUS + 0.004) ** dice.between(0.1, 0.65) * kernel * lift
    # Each view adds the frequencies that lie across its rays.
    distance = (np.arctan2(DOWN, ACROSS) - VIEWS[:, None, None] + math.pi / 2) % math.pi - math.pi / 2
    sectors = response * np.sqrt((1 - np.abs(distance) / VIEWS[1]).clip(0))
    levels = dice.factor(2, 70) * np.sqrt(
        ray_variances(section.reshape(-1, SIDE, SIDE).mean(axis=0), dice) / len(VIEWS)
    )
    section = fft.irfft2(fft.rfft2(section) * np.minimum(kernel * lift, 2) ** 0.5)
    floor = -dice.between(1000, 1024) if dice.chance(0.45) else -math.inf

    def expose() -> Array:
        parts = zip(levels, sectors, strict=True)
        noise = sum(level * filtered(dice.normal(*section.shape), sector) for level, sector in parts)
        return np.rint(np.maximum(1000 * (section - 1) + noise, floor))

    usable = np.hypot(ROWS, COLUMNS) < 1 if dice.chance(0.2) else None
    return Shots(
        twice(expose), by_brightness=True, by_position=True, finished=dice.chance(0.8), usable=usable
    )


def k_space_window(dice: Dice) -> Array:
    """Return how a scanner cuts off and filters its measurements, which makes edges ring."""
    cutoffs, steepness = np.minimum(dice.rng.uniform(0.22, 0.85, 2), 0.6).tolist(), dice.factor(0.005, 0.08)
    cutoffs = cutoffs[:1] * 2 if dice.chance(0.6) else cutoffs
    window = np.exp(-dice.between(0, 3) * dice.chance(0.4) * RADIUS**2)
    radial = [(RADIUS, dice.between(0.42, 0.6))] * dice.chance(0.4)
    for frequency, cutoff in [(np.abs(DOWN), cutoffs[0]), (ACROSS, cutoffs[1]), *radial]:
        window = window / (1 + np.exp(((frequency - cutoff) / steepness).clip(max=40)))
    return window


def truncated(plane: Array, dice: Dice) -> Array:
    """Return the plane as its frequencies up to the highest draw it: sharp edges ring from pixel to pixel."""
    down, across = dice.rng.uniform(0.15, 0.5, 2).tolist()
    shift = np.exp(2j * np.pi * (down * DOWN + across * ACROSS))
    return fft.irfft2(fft.rfft2(plane) * shift / (np.sinc(DOWN) * np.sinc(ACROSS))).astype(np.float32)


@DETECTORS.kind(8)
def magnitude(scene: Array, dice: Dice) -> Shots:
    """MRI: the size of a complex signal, from one coil or several, with a noise gain that may be uneven."""
    window = k_space_window(dice) if dice.chance(0.55) else None
    scene = scene[..., :1, :, :]
    signal = truncated(scene, dice) if dice.chance(0.5) else scene
    signal = signal if window is None else fft.irfft2(fft.rfft2(signal) * window)
    ghost = dice.factor(0.001, 0.03) * dice.chance(0.3) * np.roll(signal, SIDE // 2, dice.index(2) - 2)
    sensitivity = dice.between(0, 0.2) * smooth_field(dice, 3) - dice.between(0, 1.2) * dice.chance(
        0.3
    ) * bowl(dice)
    signal = (signal + ghost) * dice.factor(6, 600) * np.exp(sensitivity)
    uneven = dice.chance(0.5)
    gain = np.exp(
        uneven * (dice.between(0.2, 1.5) * bowl(dice) + dice.between(0, 0.25) * smooth_field(dice, 4))
    )
    others = 2 * int(dice.factor(1, 33)) - 1 if dice.chance(0.55) else 1

    def expose() -> Array:
        # One component of the noise lies along the signal. The others add their squares.
        if window is None:
            along, rest = dice.normal(*scene.shape), dice.rng.chisquare(others, scene.shape)
        else:
            along, *some = filtered(dice.normal(1 + min(others, 3), *scene.shape), window)
            rest = others * (1 + (np.square(some).mean(axis=0) - 1) * math.sqrt(len(some) / others))
        return np.sqrt(np.square(signal + gain * along) + gain**2 * rest)

    has_air = bool(np.mean(signal < gain / 2) > 0.1)
    return Shots(
        twice(expose) * dice.factor(1.5, 40), by_brightness=True, by_position=uneven, magnitude=has_air
    )
