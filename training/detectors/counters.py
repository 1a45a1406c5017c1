"""Noise that the signal brings with it: counted photons or electrons, and speckle."""

import numpy as np
from patterns import ACROSS, DOWN, SIDE, filtered
from shots import Shots, twice

from detectors.kinds import DETECTORS
from noiseest.arrays import Array
from noiseest.synthesis.camera import Dice
from noiseest.synthesis.filters import blur

# Photon noise with less skew than this is as good as Gaussian.
GAUSSIAN_SKEW = 0.2


def rates(scene: Array, dice: Dice, least: float, most: float) -> Array:
    """Return the expected count in each pixel, on a background, with a mean between these limits."""
    rate = scene ** (dice.between(1, 4.5) if dice.chance(0.45) else 1)
    rate = rate / (rate.max() + 1e-9) + dice.factor(0.002, 0.5) * dice.chance(0.75) + 1e-5
    return rate * (dice.factor(least, most) / rate.mean())


def counted(rate: Array, dice: Dice) -> Array:
    """Draw Poisson counts. Above a few hundred they are Gaussian, which is faster to draw."""
    if rate.min() > 300:
        return np.rint(rate + np.sqrt(rate) * dice.normal(*rate.shape))
    return dice.rng.poisson(rate).astype(np.float32)


def shared_with_neighbours(signal: Array, shares: list[float]) -> Array:
    """Charge that spreads, or an amplifier that lags behind the scan, mixes a pixel with the one before it."""
    for axis, share in zip((-2, -1), shares, strict=True):
        signal = signal + share / (1 + share) * (np.roll(signal, 1, axis) - signal) if share else signal
    return signal


@DETECTORS.kind(5)
def counter(scene: Array, dice: Dice) -> Shots:
    """Each photon is one step."""
    rate = rates(scene, dice, 0.04, 1500)
    pair = twice(lambda: counted(rate, dice))
    return Shots(
        pair, rate, linear=True, counts=True, by_brightness=True, finished=dice.chance(0.5), signal=rate
    )


@DETECTORS.kind(9)
def sensor(scene: Array, dice: Dice) -> Shots:
    """A CCD or CMOS sensor, with a gain, a pedestal and read noise, whose pixels may differ in response."""
    rate, read, gain = rates(scene, dice, 3, 8000), dice.factor(0.5, 10), dice.factor(0.1, 10)
    if dice.chance(0.3):  # the scene fills 8 bits
        gain = dice.factor(0.2, 4)
        rate = 255 * scene / gain + 1e-3
    pedestal = dice.factor(5, 300) * gain * dice.chance(0.6)
    response, rows = (
        dice.factor(0.003, 0.03) * dice.chance(0.12),
        read * dice.factor(0.1, 0.7) * dice.chance(0.1),
    )
    variance = rate + read**2 + rows**2 + (response * rate) ** 2

    def expose() -> Array:
        electrons = counted(rate, dice) + np.hypot(read, response * rate) * dice.normal(*rate.shape)
        return pedestal + gain * (electrons + rows * dice.normal(*rate.shape[:-3], 1, SIDE, 1))

    plain = rows**2 < 0.02 * variance.mean()
    return Shots(
        twice(expose),
        gain**2 * variance,
        student=bool(plain and np.mean(rate / variance**1.5) < GAUSSIAN_SKEW),
        linear=bool(plain and response**2 * rate.max() < 0.1),
        by_brightness=True,
        signal=pedestal + gain * rate,
    )


@DETECTORS.kind(4)
def machine_vision(scene: Array, dice: Dice) -> Shots:
    """A well-lit industrial camera in 8 bits. Its noise is a step or two, far below the scene's own grain."""
    full_well, read = dice.factor(2500, 40_000), dice.factor(0.1, 1.3)
    signal = 255 * dice.factor(0.3, 1.2) * blur(scene, dice.between(0, 0.9)) ** dice.between(1, 2.2)
    variance = signal * 255 / full_well + read**2
    black, gamma = dice.between(0, 16) * dice.chance(0.6), dice.between(0.45, 0.8) if dice.chance(0.25) else 1

    def expose() -> Array:
        values = black + signal + np.sqrt(variance) * dice.normal(*scene.shape)
        return np.rint(255 * (values.clip(0, 255) / 255) ** gamma)

    plain = gamma == 1 and variance.mean() > 0.5
    return Shots(twice(expose), student=plain, linear=plain, by_brightness=True, finished=dice.chance(0.65))


@DETECTORS.kind(6.5)
def multiplier(scene: Array, dice: Dice) -> Shots:
    """A photomultiplier or an EMCCD gives each photon a random size."""
    rate, shape, size = rates(scene, dice, 0.1, 150), dice.factor(0.8, 12), dice.factor(3, 100)
    read, pedestal = dice.factor(0.03, 0.7) * dice.chance(0.8), dice.factor(0.5, 20) * dice.chance(0.6)
    shares = [dice.between(0, 0.25) * dice.chance(0.12), dice.between(0, 0.35) * dice.chance(0.3)]

    def expose() -> Array:
        pulses = dice.rng.gamma(shape * counted(rate, dice), 1 / shape).astype(np.float32)
        return size * (pedestal + shared_with_neighbours(pulses, shares) + read * dice.normal(*rate.shape))

    variance = None if any(shares) else size**2 * (rate * (1 + 1 / shape) + read**2)
    return Shots(twice(expose), variance, linear=True, by_brightness=True)


@DETECTORS.kind(1.5)
def scintillator(scene: Array, dice: Dice) -> Shots:
    """X-rays or electrons that a screen spreads over several pixels, with white noise from the readout."""
    rate, read = rates(scene, dice, 2, 3000), dice.factor(0.03, 0.6)
    spread = (1 + (DOWN**2 + ACROSS**2) / dice.factor(0.1, 0.5) ** 2) ** -dice.between(0.7, 2)
    mean = rate.mean()
    pair = twice(lambda: filtered(counted(rate, dice), spread) + read * mean**0.5 * dice.normal(*rate.shape))
    return Shots(pair * dice.factor(0.5, 20), by_brightness=True)


@DETECTORS.kind(5.5)
def speckle(scene: Array, dice: Dice) -> Shots:
    """Radar, ultrasound or a laser, with one look or several, as an intensity, an amplitude or in decibels."""
    rate, looks = rates(scene, dice, 1, 1.01), dice.factor(1, 30) if dice.chance(0.65) else 1
    rate = rate + dice.factor(0.003, 0.1)
    down, across = (dice.factor(0.2, 0.7) for _ in range(2))
    aperture = np.exp(-((DOWN / down) ** 2) - (ACROSS / across) ** 2) if dice.chance(0.45) else None
    looks = looks if aperture is None else min(round(looks**0.5), 3)
    form = dice.between(0, 1)

    def expose() -> Array:
        if aperture is None:
            intensity = rate * dice.rng.gamma(looks, 1 / looks, rate.shape)
        else:
            waves = filtered(dice.normal(2 * int(looks), *rate.shape[:-3], 1, SIDE, SIDE), aperture)
            intensity = rate * np.square(waves).mean(axis=0)
        return (
            100 * intensity
            if form < 0.4
            else 100 * np.sqrt(intensity)
            if form < 0.75
            else 20 * np.log(intensity + 1e-9)
        )

    if form < 0.4:
        return Shots(twice(expose), (100 * rate) ** 2 / looks, by_brightness=True)
    return Shots(twice(expose), by_brightness=form < 0.75)
