"""Training samples: two exposures of one scene by a simulated instrument, which give the true variance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scenes import SIDE, body, filtered, frequencies, natural, smooth_field
from scipy import fft

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.methods.learned.features import BLOCK, describe
from noiseest.survey.sensor import histogram, inspect_sensor
from noiseest.synthesis import filters
from noiseest.synthesis.camera import TO_YCC, Camera, Dice, Tone, mix
from noiseest.synthesis.noise import with_tails

# What is left of a scene once a random margin has moved the JPEG's grid.
KEPT = SIDE // BLOCK * BLOCK
BLOCKS = (KEPT // BLOCK) ** 2


@dataclass
class Shots:
    """Two exposures, each of one or three planes."""

    pair: Array
    processed: bool = True
    compressed: bool = False
    tail: float = 0.0
    scale: Array | None = None  # the Student-t scale, which for heavy tails replaces the pair's variance
    usable: Array | None = None
    tables: list[list[int]] | None = None


def twice(shoot: Callable[[], Array]) -> Array:
    return np.array([shoot(), shoot()], np.float32)


def grey(planes: Array, dice: Dice) -> Array:
    return mix(TO_YCC[:1], planes) if dice.chance(0.7) else planes[dice.index(3), None]


def store(shots: Shots, dice: Dice) -> Shots:
    """Keep the values as they are, or clip them to 0..255 and round them to 8 bits or finer."""
    if dice.chance(0.8):
        fineness = 1 if dice.chance(0.8) else dice.factor(0.4, 256)
        shots.pair = np.rint(shots.pair.clip(0, 255) * fineness)
        shots.scale = None if shots.scale is None else shots.scale * fineness
    return shots


def compress(pair: Array, tables: list[list[int]], subsampling: int) -> Shots:
    after = np.array([filters.jpeg(planes, tables, subsampling) for planes in pair])
    return Shots(
        after, compressed=np.var(after[0] - after[1]) < 0.4 * np.var(pair[0] - pair[1]), tables=tables
    )


def blotches(dice: Dice) -> Array:
    """Return a few areas that cover from a hundredth to half of the scene."""
    field = smooth_field(dice, int(dice.factor(2, 12)))
    return field > np.quantile(field[::4, ::4], 1 - dice.factor(0.01, 0.55))


def photograph(dice: Dice) -> Shots:
    camera, scene, linear = Camera.draw(dice), natural(dice, 0.15), dice.chance(0.08)
    if linear:  # a colour camera on a microscope
        sensor = replace(camera.sensor, matrix=np.eye(3), gain=dice.factor(1e-3, 5e-2), row_noise=0.0)
        camera = replace(
            camera, sensor=sensor, tone=Tone(1, 0.01, 0), denoiser=None, sharpening=(0, 1, 0), tables=None
        )
        scene = filters.blur(scene, dice.between(0.5, 2))
    scene = scene * (dice.between(0.1, 0.6) if dice.chance(0.2) else 1)
    if dice.chance(0.25):  # a sky, a window or a lamp that blows out
        bright = filters.blur(blotches(dice).astype(np.float32), dice.factor(0.5, 5))
        scene = scene + dice.factor(150, 900) * bright * np.exp(dice.between(0, 0.2) * dice.normal(3, 1, 1))
    light = camera.light(scene)
    pair = twice(lambda: camera.develop(light, scene.shape[1:], dice))
    if dice.chance(0.6 if linear else 0.14):
        pair = grey(np.concatenate(list(pair), axis=1), dice).reshape(2, 1, SIDE, SIDE)
    if camera.tables:
        return compress(pair, camera.tables, camera.subsampling)
    return Shots(np.rint(pair)) if dice.chance(0.7) else store(Shots(pair), dice)


def level_of(scene: Array, dice: Dice) -> Array:
    """Return a relative noise level: mostly even, or else growing with brightness or changing with position."""
    level = np.ones_like(scene)
    if dice.chance(0.2):
        level *= (scene / 128 + dice.factor(0.02, 2)) ** dice.between(-0.2, 0.6)
    if dice.chance(0.12):
        field = smooth_field(dice, 2 + dice.index(3))
        level *= np.exp(dice.between(0.1, 0.5) * (np.sign(field) if dice.chance(0.3) else field))
    return level / np.sqrt(np.mean(level**2))


def response_of(dice: Dice) -> Array:
    """Return the spectrum that a blur, a resampling, a sharpening or a line readout gives to white noise."""
    y, x = frequencies()
    radius, kind = np.hypot(y, x), dice.between(0, 1)
    if kind < 0.6:
        widths = dice.factor(0.42, 3) * np.array([1, dice.factor(0.2, 1) if dice.chance(0.2) else 1])
        kernels = [
            np.exp(-0.5 * (fft.fftfreq(SIDE, 1 / SIDE) / width) ** 2)
            for width in dice.rng.permutation(widths)
        ]
        response = fft.fft(kernels[0]).real[:, None] * fft.rfft(kernels[1]).real
    elif kind < 0.75:
        width, order = dice.factor(1.2, 4), 1 + dice.index(2)
        response = np.abs(np.sinc(width * y) * np.sinc(width * x)) ** order
    elif kind < 0.87:
        response = 1 / (
            1
            + ((radius if dice.chance(0.5) else np.maximum(np.abs(y), x)) / dice.factor(0.12, 0.45))
            ** dice.factor(3, 20)
        )
    elif kind < 0.94:
        response = (radius + dice.factor(0.03, 0.2)) ** -dice.between(0.4, 1.2)
    else:
        response = 1 + dice.factor(0.4, 3) * (1 - np.exp(-20 * (dice.between(0.6, 1.5) * radius) ** 2))
    response = response / np.sqrt(np.mean(response**2))
    stripes = (
        dice.factor(3, 12)
        * dice.chance(0.08)
        * ((y == 0) * (x > 0) if dice.chance(0.5) else (x == 0) * (y != 0))
    )
    return np.sqrt(response**2 + dice.between(0, 0.6) ** 2 * dice.chance(0.25) + stripes**2).astype(
        np.float32
    )


def synthetic(dice: Dice, white: bool) -> Shots:
    scene = natural(dice, 0.75)
    scene = scene.mean() + (scene - scene.mean()) * (dice.between(0, 0.1) if dice.chance(0.06) else 1)
    scene = grey(scene, dice) if dice.chance(0.8) else scene
    scale = (
        dice.factor(1.5 if white else 3, 35)
        * level_of(scene, dice)
        * np.exp(dice.chance(0.3) * 0.5 * dice.normal(len(scene), 1, 1))
    )
    if dice.chance(0.04):  # something drawn over it
        drawn = blotches(dice)
        scene, scale = (
            np.where(drawn, dice.between(0, 255) + 10 * smooth_field(dice, 2), scene),
            scale * (~drawn + 0.01),
        )
    response, shared = response_of(dice), dice.between(0, 1) * dice.chance(0.4)
    tail = dice.between(0.05, 1) ** 1.5 * dice.chance(0.45 if white else 0.15)
    ranks = np.linspace(-5.5, 5.5, 2048)
    table = with_tails(ranks, 1 / tail if tail else math.inf).astype(np.float32)

    def shoot() -> Array:
        noise = dice.normal(*scene.shape)
        if len(scene) > 1:
            noise = math.sqrt(1 - shared) * noise + math.sqrt(shared) * dice.normal(SIDE, SIDE)
        noise = noise if white else filtered(noise, response)
        return scene + scale * (
            table[((noise + 5.5) * (2047 / 11) + 0.5).clip(0, 2047).astype(int)] if tail else noise
        )

    if not tail and dice.chance(0.08):
        return compress(twice(shoot), filters.jpeg_tables(int(dice.between(50, 96))), dice.index(3))
    return store(Shots(twice(shoot), not white, tail=tail, scale=scale if tail else None), dice)


def counts(dice: Dice) -> Shots:
    """Photon noise that neighbours share a little of at most, which the photon method reads."""
    scene = natural(dice, 0.3)
    scene = filters.blur(grey(scene, dice) if dice.chance(0.85) else scene, dice.factor(0.2, 3))
    rate = (scene / 255 + 0.02) ** dice.between(1, 4)
    rate *= dice.factor(0.3, 500) / rate.mean()
    shared = dice.between(0, 0.3) * dice.chance(0.4) * (rate.mean() < 30) * np.array([dice.chance(0.5), 1])
    pulses, pedestal, read = dice.chance(0.4), 100 * dice.chance(0.6), dice.factor(0.1, 3) * dice.chance(0.6)
    gain = dice.factor(1, 20) if pulses or read else 1

    def shoot() -> Array:
        signal = dice.rng.poisson(rate)
        signal = (dice.rng.gamma(2 * signal, 0.5) if pulses else signal).astype(np.float32)
        for axis, share in zip((1, 2), shared.tolist(), strict=True):
            signal = signal + share / (1 + share) * (np.roll(signal, 1, axis) - signal)
        return np.rint(pedestal + gain * (signal + read * dice.normal(*rate.shape) / 3)).clip(0)

    return Shots(twice(shoot), False)


def tomogram(dice: Dice) -> Shots:
    """Filtered back-projection: a ramp under a smooth kernel, loudest where the rays are longest."""
    section = filters.blur(body(dice, 2 * SIDE), dice.factor(1, 4))[::2, ::2]
    section = 1 + 0.03 * (section - 1).clip(-1, 1) if dice.chance(0.2) else section
    y, x = frequencies()
    radius, cutoff = np.hypot(y, x), dice.factor(0.13, 0.6)
    response = (radius + 0.004) ** dice.between(0.1, 0.65) * np.exp(
        -((radius / cutoff) ** dice.between(1.5, 4))
    )
    depth = filters.blur(section[::8, ::8], dice.factor(2, 7)).repeat(8, 0).repeat(8, 1)
    scale = dice.factor(2, 60) * np.exp(
        dice.between(0.2, 1.6) * (filters.binomial(filters.binomial(depth, 2), 4) - 1)
    )
    rows, columns = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
    # Away from the centre the noise is drawn out into streaks, whose direction turns with the place.
    angles, streaks = np.arange(3) * math.pi / 3, dice.between(0, 0.9) * np.hypot(rows, columns).clip(0, 1)
    shares = np.sqrt(
        (1 + streaks * np.cos(2 * (np.arctan2(rows, columns) - angles[:, None, None]))) / 3
    ).astype(np.float32)
    sectors = [
        response * np.abs(np.cos(np.arctan2(y, x) - angle + math.pi / 2)).astype(np.float32)
        for angle in angles
    ]
    floor, offset = -dice.between(1000, 1024) if dice.chance(0.3) else -math.inf, 1024 * dice.chance(0.3)

    def shoot() -> Array:
        noise = sum(
            share * filtered(dice.normal(SIDE, SIDE), sector)
            for share, sector in zip(shares, sectors, strict=True)
        )
        return np.rint(np.maximum(1000 * (section - 1) + scale * noise, floor) + offset)[None]

    return Shots(twice(shoot), usable=np.hypot(rows, columns) < 1 if dice.chance(0.3) else None)


def magnitude(dice: Dice) -> Shots:
    """MRI: truncated and filtered k-space with its ringing, several coils, and an uneven noise gain."""
    frequency, section = np.abs(fft.fftfreq(SIDE)).astype(np.float32), body(dice, 2 * SIDE)
    cutoffs, steepness = np.minimum(dice.rng.uniform(0.22, 0.85, 2), 0.6), dice.factor(0.005, 0.08)
    cutoffs = cutoffs[[0, 0]] if dice.chance(0.6) else cutoffs
    window = np.outer(
        *(1 / (1 + np.exp(((frequency - c) / steepness).clip(max=40))) for c in cutoffs.tolist())
    )
    if dice.chance(0.4):
        window /= 1 + np.exp(
            ((np.hypot(frequency[:, None], frequency) - dice.between(0.42, 0.6)) / 0.02).clip(max=40)
        )
    window *= np.exp(-dice.between(0, 3) * dice.chance(0.4) * (frequency[:, None] ** 2 + frequency**2))
    inside = np.r_[: SIDE // 2, -SIDE // 2 : 0]
    signal = fft.ifft2(fft.fft2(section)[np.ix_(inside, inside)] * window).real / 4
    signal += dice.factor(0.001, 0.02) * dice.chance(0.4) * np.roll(signal, SIDE // 2, dice.index(2))
    rows, columns = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
    bowl = np.exp(-(rows**2 + columns**2) / dice.factor(0.15, 1.5)).astype(np.float32)
    signal *= dice.factor(5, 800) * np.exp(
        dice.between(0, 0.2) * smooth_field(dice, 3) - dice.between(0, 1.2) * dice.chance(0.4) * bowl
    )
    gain = np.exp(
        dice.between(0, 1.6) * dice.chance(0.5) * bowl
        + dice.between(0, 0.25) * smooth_field(dice, 3) * dice.chance(0.4)
    )
    components, step, zeroed = (
        2 * int(dice.factor(1, 9)) if dice.chance(0.6) else 2,
        dice.factor(0.03, 0.9),
        dice.chance(0.1),
    )
    response = window[:, : SIDE // 2 + 1]

    def shoot() -> Array:
        # Of all components only one lies along the signal. The rest add their squares, here in up to three parts.
        noise = filtered(dice.normal(min(components, 4), SIDE, SIDE), response)
        rest = np.square(noise[1:]).mean(axis=0)
        rest = (components - 1) * (1 + (rest - 1) * math.sqrt((len(noise) - 1) / (components - 1)))
        size = np.sqrt(np.square(signal + gain * noise[0]) + gain**2 * rest)
        return np.rint(size / step * ((section[::2, ::2] > 0) if zeroed else 1))[None]

    return Shots(twice(shoot))


def clean(dice: Dice) -> Shots:
    """A scene with no noise beyond a dither of its rounding."""
    scene = natural(dice, 0.6)
    scene = grey(scene, dice) if dice.chance(0.6) else scene
    return Shots(
        np.rint(twice(lambda: scene + dice.factor(0.05, 0.5) * dice.normal(*scene.shape)).clip(0, 255))
    )


# Each instrument, and its share of the samples.
INSTRUMENTS: dict[str, tuple[Callable[[Dice], Shots], float]] = {
    "camera": (photograph, 0.45),
    "correlated": (lambda dice: synthetic(dice, False), 0.25),
    "white": (lambda dice: synthetic(dice, True), 0.13),
    "counts": (counts, 0.04),
    "CT": (tomogram, 0.05),
    "MRI": (magnitude, 0.06),
    "clean": (clean, 0.02),
}


def sample(seed: tuple[int, ...]) -> dict[str, Array]:
    """Return the features and the targets of one image. Blocks without data are replaced by copies of others."""
    dice = Dice(np.random.default_rng(seed))
    while True:
        kind = dice.rng.choice(len(INSTRUMENTS), p=[share for _, share in INSTRUMENTS.values()])
        shots = list(INSTRUMENTS.values())[kind][0](dice)
        top, left = dice.rng.integers(SIDE - KEPT, size=2) * dice.chance(0.4)
        part = np.s_[..., top : top + KEPT, left : left + KEPT]
        first, second = shots.pair[part]
        sensor = inspect_sensor(*histogram(first.reshape(-1, KEPT)[::2], None), first.dtype, None, None)
        known = shots.tables is not None and not top and not left and dice.chance(0.6)
        try:
            lattice = describe(
                list(first),
                None if shots.usable is None else shots.usable[part],
                sensor,
                np.array(shots.tables) if known else None,
            )
        except NoEstimateError:
            continue
        if len(lattice.y) > BLOCKS // 5:
            break
    squares = np.square(first - second) / 2 if shots.scale is None else np.square(shots.scale[part])
    variance = (
        squares.reshape(len(first), KEPT // BLOCK, BLOCK, -1, BLOCK).mean(axis=(2, 4))[:, lattice.used].T
    )
    variance = np.tile(variance + sensor.step**2 / 100, 3 // len(first)) / lattice.unit**2 + 1e-4
    order = np.resize(dice.rng.permutation(len(variance)), BLOCKS)
    return {
        "features": lattice.features[order].astype(np.float16),
        "places": np.column_stack([lattice.y, lattice.x])[order].astype(np.float16),
        "log_variance": np.log(variance[order]).astype(np.float16),
        "labels": np.array([shots.tail, shots.processed, shots.compressed, kind], np.float32),
    }
