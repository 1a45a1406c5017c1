"""Images that are computed from other measurements: CT and MRI."""

import math

import numpy as np
from patterns import ACROSS, COLUMNS, DOWN, RADIUS, ROWS, SIDE, bowl, filtered, smooth_field
from scipy import fft
from shots import Shots, twice

from detectors.kinds import DETECTORS
from noiseest.arrays import Array
from noiseest.synthesis.camera import Dice
from noiseest.synthesis.filters import binomial, blur


@DETECTORS.kind(3.5)
def tomogram(scene: Array, dice: Dice) -> Shots:
    """Filtered back-projection: a ramp under a smooth kernel, loudest where the rays are longest."""
    section = blur(2 * scene[0], dice.factor(0.4, 1.5))
    section = np.where(np.abs(section - 1) < 0.5, 1 + (section - 1) * dice.factor(0.05, 1), section)
    window = np.exp(-((RADIUS / dice.factor(0.13, 0.6)) ** dice.between(1.5, 4)).clip(max=40))
    response = (RADIUS + 0.004) ** dice.between(0.1, 0.65) * window
    depth = blur(section[::8, ::8], dice.factor(2, 7)).repeat(8, 0).repeat(8, 1)
    scale = dice.factor(2, 70) * np.exp(dice.between(0.2, 1.6) * (binomial(binomial(depth, 2), 4) - 1))
    # Away from the centre the noise is drawn out into streaks, whose direction turns with the place.
    angles = (np.arange(3, dtype=np.float32) * math.pi / 3)[:, None, None]
    streaks = dice.between(0, 0.9) * np.hypot(ROWS, COLUMNS).clip(0, 1)
    shares = np.sqrt((1 + streaks * np.cos(2 * (np.arctan2(ROWS, COLUMNS) - angles))) / 3)
    sectors = response * np.abs(np.sin(np.arctan2(DOWN, ACROSS) - angles))
    floor, offset = -dice.between(1000, 1024) if dice.chance(0.35) else -math.inf, 1024 * dice.chance(0.4)

    def expose() -> Array:
        parts = zip(shares, sectors, strict=True)
        noise = sum(share * filtered(dice.normal(SIDE, SIDE), sector) for share, sector in parts)
        return np.rint(np.maximum(1000 * (section - 1) + scale * noise, floor) + offset)[None]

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


@DETECTORS.kind(7)
def magnitude(scene: Array, dice: Dice) -> Shots:
    """MRI: the size of a complex signal, from one coil or several, with a noise gain that may be uneven."""
    window = k_space_window(dice) if dice.chance(0.55) else None
    signal = scene[0] if window is None else fft.irfft2(fft.rfft2(scene[0]) * window)
    ghost = dice.factor(0.001, 0.03) * dice.chance(0.3) * np.roll(signal, SIDE // 2, dice.index(2))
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
            along, rest = dice.normal(SIDE, SIDE), dice.rng.chisquare(others, (SIDE, SIDE))
        else:
            along, *some = filtered(dice.normal(1 + min(others, 3), SIDE, SIDE), window)
            rest = others * (1 + (np.square(some).mean(axis=0) - 1) * math.sqrt(len(some) / others))
        return np.sqrt(np.square(signal + gain * along) + gain**2 * rest)[None]

    has_air = bool(np.mean(signal < gain / 2) > 0.1)
    return Shots(
        twice(expose) * dice.factor(1.5, 40), by_brightness=True, by_position=uneven, magnitude=has_air
    )
