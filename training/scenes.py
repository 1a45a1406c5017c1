"""Clean scenes: generated ones, and crops of the public-domain and CC0 images that scikit-image ships.

A scene is three planes of values from 0 to 255. `camera` is left out, so that the tests can use it.
"""

import math
import string
from functools import cache

import numpy as np
from PIL import Image, ImageDraw
from scipy import fft
from skimage import data

from noiseest.arrays import Array
from noiseest.synthesis.camera import Dice
from noiseest.synthesis.filters import blur, resize

SIDE = 232
PHOTOGRAPHS = data.astronaut, data.chelsea, data.coffee, data.rocket, data.immunohistochemistry, data.coins
TEXTURES = data.grass, data.gravel, data.brick


@cache
def library() -> tuple[list[Image.Image], list[Image.Image]]:
    photographs, textures = (
        [Image.fromarray(load()).convert("RGB") for load in kind] for kind in (PHOTOGRAPHS, TEXTURES)
    )
    return photographs, textures


def crop(images: list[Image.Image], dice: Dice, least: float, most: float) -> Array:
    """Return a turned square that covers between these shares of a scene's side in one of the images."""
    image = images[dice.index(len(images))]
    side = min(SIDE * dice.factor(least, most), *image.size)
    left, top = (dice.between(0, length - side) for length in image.size)
    square = image.resize((SIDE, SIDE), Image.Resampling.LANCZOS, (left, top, left + side, top + side))
    return np.rot90(np.moveaxis(np.asarray(square, np.float32), -1, 0), dice.index(4), (1, 2))


def frequencies(side: int = SIDE) -> tuple[Array, Array]:
    return fft.fftfreq(side).astype(np.float32)[:, None], fft.rfftfreq(side).astype(np.float32)


def filtered(white: Array, response: Array) -> Array:
    """Filter white noise so that it keeps a variance of 1."""
    gain = math.sqrt(float(np.mean(response[:, 1:] ** 2))) + 1e-12
    return fft.irfft2(fft.rfft2(white) * (response / gain), white.shape[-2:])


def smooth_field(dice: Dice, cells: int) -> Array:
    return resize(dice.normal(1, cells, cells), (SIDE, SIDE), Image.Resampling.BICUBIC)[0]


def texture(dice: Dice) -> Array:
    """Return a pattern of variance 1: a photographed one, a weave, or a random field that may have edges."""
    if dice.chance(0.35):
        pattern = crop(library()[dice.chance(0.75)], dice, 0.6, 2.2)[1]
    else:
        y, x = frequencies()
        angle, stretch = dice.between(0, math.pi), dice.factor(1, 6) if dice.chance(0.4) else 1
        along, across = x * math.cos(angle) + y * math.sin(angle), y * math.cos(angle) - x * math.sin(angle)
        radius = np.hypot(stretch * along, across)
        response = (radius + dice.factor(0.005, 0.12)) ** -dice.between(0.7, 2)
        if dice.chance(0.2):
            peak = dice.factor(0.04, 0.4)
            response = response / response.max() + np.exp(
                -np.square(np.hypot(along, np.abs(across) - peak) / dice.factor(0.004, 0.04))
            )
        pattern = filtered(dice.normal(SIDE, SIDE), response)
        pattern = (pattern, np.tanh(2 * pattern), -np.abs(pattern), np.exp(pattern.clip(max=3) / 2))[
            dice.index(4)
        ]
        pattern = pattern * np.exp(dice.between(0, 0.7) * smooth_field(dice, int(dice.factor(4, 60))))
    return (pattern - pattern.mean()) / (pattern.std() + 1e-6)


def leaves(dice: Dice) -> Array:
    """Return overlapping discs, bars and letters of all sizes, with shading and with texture on some."""
    photographs = library()[0]
    palette = np.asarray(photographs[dice.index(len(photographs))]).reshape(-1, 3)
    colours = palette[dice.rng.integers(len(palette), size=256)].astype(np.float32)
    if dice.chance(0.5):
        colours += dice.between(0, 1) * (dice.rng.uniform(0, 255, colours.shape).astype(np.float32) - colours)
    labels, side = Image.new("P", (2 * SIDE, 2 * SIDE)), 2 * SIDE
    draw, count = ImageDraw.Draw(labels), int(dice.factor(1, 900))
    radii = np.sort(np.minimum(dice.factor(3, 60) / np.sqrt(dice.rng.uniform(1e-4, 1, count)), 350))[::-1]
    radii[dice.rng.integers(count, size=dice.index(4))] = dice.between(50, 250)
    for radius, (x, y, kind, turn) in zip(radii, dice.rng.random((count, 4)), strict=True):
        x, y, label = x * side, y * side, dice.index(256)
        if kind < 0.45:
            draw.ellipse((x - radius, y - radius, x + radius, y + radius), label)
        else:
            dx, dy = radius * math.cos(9 * turn), radius * math.sin(9 * turn)
            draw.line((x - dx, y - dy, x + dx, y + dy), label, int(1 + 5 * radius * (kind - 0.45) ** 2))
    if dice.chance(0.12):
        size, label = int(dice.factor(16, 120)), dice.index(256)
        rows = (
            "".join(dice.rng.choice(list(string.ascii_letters + 9 * " "), 2 * side // size))
            for _ in range(1 + dice.index(side // size))
        )
        draw.text((0, dice.between(0, side / 2)), "\n".join(rows), label, font_size=size, spacing=size // 2)
    index = np.asarray(labels)
    labels.putpalette(colours.clip(0, 255).astype(np.uint8).tobytes())
    scene = np.moveaxis(np.asarray(labels.convert("RGB").reduce(2), np.float32), -1, 0)
    shading = dice.factor(0.01, 0.4) * smooth_field(dice, int(dice.factor(2, 14)))
    coverage = dice.between(0, 1.3)
    for _ in range(1 + dice.index(2)):
        strengths = (
            dice.factor(0.01, 0.3)
            * np.exp(0.7 * dice.normal(256)).clip(max=2)
            * (dice.rng.random(256) < coverage)
        )
        shading = shading + strengths[index[::2, ::2]] * texture(dice)
    tint = 1 + dice.factor(0.02, 0.4) * dice.normal(3, 1, 1)
    return scene * np.exp(shading * tint) + dice.between(0, 6) * smooth_field(dice, 5) * dice.normal(3, 1, 1)


def natural(dice: Dice, sharp: float) -> Array:
    """Return a scene that no lens has blurred, with the probability `sharp`."""
    if dice.chance(0.62):
        scene = leaves(dice)
    elif dice.chance(0.8):
        scene = crop(library()[0], dice, 0.3 + 0.9 * sharp, 2.4)
        scene = scene[dice.rng.permutation(3)] if dice.chance(0.5) else scene
    else:
        scene = crop(library()[1], dice, 0.4 + 0.6 * sharp, 2.2) * dice.rng.uniform(
            0.4, 1.2, (3, 1, 1)
        ).astype(np.float32)
    scene = scene.mean() + (scene - scene.mean()) * dice.between(0.5, 1.3)
    if dice.chance(sharp):
        return (scene + dice.between(0, 1) * dice.chance(0.3) * (scene - blur(scene, 0.8))).clip(0, 255)
    return blur(scene, dice.factor(0.5, 2.6)).clip(0, 255)


def body(dice: Dice, side: int) -> Array:
    """Return the section of a phantom or a patient, with values around 1, in air of 0."""
    image = Image.new("F", (side, side))
    draw, centre = ImageDraw.Draw(image), side * dice.rng.normal(0.5, 0.03, 2)
    half = side * dice.between(0.22, 0.62) * np.array([1, dice.between(0.7, 1)])
    wall = dice.between(0.5, 2) if dice.chance(0.5) else 1
    shape = draw.ellipse if dice.chance(0.85) else draw.rectangle
    shape((*centre - half, *centre + half), 1.0, wall, int(dice.factor(2, 20)))
    for _ in range(int(dice.factor(1, 40)) * dice.chance(0.65)):
        place, radii = (
            centre + half * dice.rng.uniform(-0.55, 0.55, 2),
            half * dice.factor(0.02, 0.4) * dice.rng.uniform(0.5, 1, 2),
        )
        draw.ellipse((*place - radii, *place + radii), max(1 + dice.factor(0.005, 1) * dice.rng.normal(), 0))
    section = np.asarray(image)
    if dice.chance(0.4):
        tissue = resize(texture(dice)[None].astype(np.float32), section.shape, Image.Resampling.BICUBIC)[0]
        section = section * np.exp(dice.factor(0.005, 0.3) * tissue)
    return section
