"""What cameras, satellites and radars see."""

import math
import string
from functools import cache
from typing import Any

import numpy as np
from matplotlib import cbook
from patterns import (
    COLUMNS,
    RADIUS,
    ROWS,
    SIDE,
    as_scene,
    blotches,
    bowl,
    crop,
    drawing,
    filtered,
    library,
    smooth_field,
    texture,
    turned,
    unit_range,
)
from PIL import Image, ImageDraw

from noiseest.arrays import Array
from noiseest.synthesis.camera import Dice
from noiseest.synthesis.filters import blur
from scenes.kinds import SCENES


def through_a_lens(scene: Array, dice: Dice) -> Array:
    """Change the contrast, and then leave the scene sharp, sharpen it or blur it."""
    scene = scene.mean() + (scene - scene.mean()) * dice.between(0.5, 1.3)
    if dice.chance(0.65):
        scene = scene + dice.between(0, 1) * (scene - blur(scene, 0.8)) if dice.chance(0.3) else scene
    else:
        scene = blur(scene, dice.factor(0.4, 2))
    return scene.clip(0, 1)


def colours(dice: Dice, count: int) -> Array:
    """Return colours from a photograph, which may be made more varied."""
    photographs = library()["photographs"]
    photograph = photographs[dice.index(len(photographs))]
    pixels = (
        np.asarray(photograph.resize((32, 32), Image.Resampling.NEAREST), np.float32).reshape(-1, 3) / 255
    )
    chosen = pixels[dice.rng.integers(len(pixels), size=count)]
    return chosen + dice.between(0, 1) * dice.chance(0.5) * (
        dice.rng.random(chosen.shape, np.float32) - chosen
    )


def overlapping_shapes(dice: Dice) -> Image.Image:
    """Return discs, bars and letters of all sizes, each with a label, at twice the scene's size."""
    side = 2 * SIDE
    labels = Image.new("P", (side, side))
    pen, count = ImageDraw.Draw(labels), int(dice.factor(1, 700))
    radii = np.sort(np.minimum(dice.factor(3, 60) / np.sqrt(dice.rng.uniform(1e-4, 1, count)), 350))[::-1]
    radii[dice.rng.integers(count, size=dice.index(4))] = dice.between(50, 250)
    for radius, (x, y, kind, turn, label) in zip(
        radii.tolist(), dice.rng.random((count, 5)).tolist(), strict=True
    ):
        x, y, label = x * side, y * side, int(256 * label)
        if kind < 0.45:
            pen.ellipse((x - radius, y - radius, x + radius, y + radius), label)
        else:
            dx, dy = radius * math.cos(9 * turn), radius * math.sin(9 * turn)
            pen.line((x - dx, y - dy, x + dx, y + dy), label, int(1 + 5 * radius * (kind - 0.45) ** 2))
    if dice.chance(0.08):
        size, letters = int(dice.factor(24, 120)), list(string.ascii_letters + 9 * " ")
        rows = (
            "".join(dice.rng.choice(letters, 2 * side // size)) for _ in range(1 + dice.index(side // size))
        )
        pen.text((0, dice.between(0, side / 2)), "\n".join(rows), dice.index(256), font_size=size)
    return labels


@SCENES.kind(11)
def objects(dice: Dice) -> Array:
    """Things that hide one another, with shading, and with texture on some."""
    labels = overlapping_shapes(dice)
    index = np.asarray(labels)[::2, ::2]
    labels.putpalette((255 * colours(dice, 256)).astype(np.uint8).tobytes())
    scene = np.moveaxis(np.asarray(labels.convert("RGB").reduce(2), np.float32), -1, 0) / 255
    shading, coverage = dice.factor(0.01, 0.4) * smooth_field(dice, dice.factor(2, 14)), dice.between(0, 1.3)
    for _ in range(1 + dice.index(2)):
        strengths = dice.factor(0.01, 0.3) * np.exp(0.7 * dice.normal(256)).clip(max=2)
        shading = shading + (strengths * (dice.rng.random(256) < coverage))[index] * texture(dice)
    tint = 1 + dice.factor(0.02, 0.4) * dice.normal(3, 1, 1)
    haze = dice.between(0, 0.025) * smooth_field(dice, 5) * dice.normal(3, 1, 1)
    return through_a_lens(scene * np.exp(shading * tint) + haze, dice)


@SCENES.kind(42)
def photograph(dice: Dice) -> Array:
    """Shrinking or enlarging makes a photograph's own grain too faint or too smooth to count."""
    scene = (
        crop("photographs", dice, 1.15, 5)
        if dice.chance(0.85)
        else blur(crop("photographs", dice, 0.4, 1), 1)
    )
    return through_a_lens(scene[dice.rng.permutation(3)] if dice.chance(0.5) else scene, dice)


@SCENES.kind(7)
def landscape(dice: Dice) -> Array:
    """Fine texture under a plain sky, with things in front of both."""
    sky, ground, thing = colours(dice, 3)[..., None, None]
    sky = (sky + 0.3) * 0.75 * np.exp(dice.factor(0.005, 0.12) * smooth_field(dice, dice.factor(2, 16)))
    grain = dice.factor(0.03, 0.5) * texture(dice) * np.exp(dice.between(0, 1) * (ROWS - 1) / 2)
    ground = (0.8 * ground + 0.1) * np.exp(
        grain + dice.factor(0.02, 0.3) * smooth_field(dice, dice.factor(3, 20))
    )
    horizon = dice.between(-0.85, 0.4) + dice.factor(0.005, 0.3) * smooth_field(dice, dice.factor(3, 40))
    scene = np.where(horizon > ROWS, sky, ground)
    if dice.chance(0.6):
        front = (
            crop("photographs", dice, 1.4, 2.6)
            if dice.chance(0.5)
            else thing * np.exp(smooth_field(dice, 9) / 8)
        )
        scene = np.where(blotches(dice, 0.05, 0.5), front, scene)
    return through_a_lens(np.rot90(scene, dice.index(4), (1, 2)), dice)


@SCENES.kind(4)
def surface(dice: Dice) -> Array:
    """Texture from edge to edge: fabric, gravel, foliage, a pavement."""
    relief = dice.factor(0.02, 0.5) * texture(dice) + dice.factor(0.02, 0.3) * smooth_field(
        dice, dice.factor(2, 12)
    )
    tint = 1 + dice.factor(0.02, 0.4) * dice.normal(3, 1, 1)
    return through_a_lens((0.1 + 0.7 * colours(dice, 1)[0, :, None, None]) * np.exp(relief * tint), dice)


@SCENES.kind(5)
def plain(dice: Dice) -> Array:
    """A wall, a sky or a flat field: even, sloped, or with a step or a disc."""
    shading = (turned(dice)[0] / SIDE, bowl(dice), smooth_field(dice, dice.factor(2, 8)))[dice.index(3)]
    shading = unit_range(shading) * dice.factor(0.005, 1) * dice.chance(0.75)
    if dice.chance(0.35):
        shading = shading + dice.between(0, 0.5) * (
            bowl(dice) > 0.6 if dice.chance(0.5) else blotches(dice, 0.1)
        )
    return shading + dice.between(0.02, 0.9) * max(1 - float(shading.max()), 0.02)


@cache
def elevations() -> Image.Image:
    stored: Any = cbook.get_sample_data("jacksboro_fault_dem.npz")
    return Image.fromarray(stored["elevation"].astype(np.float32))


@SCENES.kind(3)
def terrain(dice: Dice) -> Array:
    """Heights, or their shading in low sun, with lakes."""
    if dice.chance(0.4):
        side = dice.factor(60, 340)
        left, top = dice.between(0, 400 - side), dice.between(0, 344 - side)
        box = left, top, left + side, top + side
        height = blur(np.asarray(elevations().resize((SIDE, SIDE), Image.Resampling.BICUBIC, box)), 0.6)
    else:
        height = filtered(dice.normal(SIDE, SIDE), (RADIUS + 0.01) ** -dice.between(1.6, 2.8))
        height = -np.abs(height) if dice.chance(0.5) else height
    height = np.maximum(height, np.quantile(height[::4, ::4], dice.between(0, 0.4) * dice.chance(0.5)))
    return unit_range(np.gradient(height, axis=dice.index(2)) if dice.chance(0.6) else height)


@SCENES.kind(4)
def parcels(dice: Dice) -> Array:
    """Fields, roads and roofs from above, or the grains of a metal."""
    spread, size = dice.between(0.15, 1.2), dice.factor(8, 70)
    along, across = turned(dice)
    bend = dice.factor(0.1, 12) * dice.chance(0.6) * smooth_field(dice, dice.factor(3, 12))
    row = np.floor((across + bend) / size).astype(int) % 64
    column = np.floor((along - bend) / (size * np.exp(dice.normal(64) / 3))[row] + dice.chance(0.6) * row / 3)
    shade, grain = dice.normal(2, 64, 64)[:, row, column.astype(int) % 64]
    scene = np.exp(
        spread * shade + dice.factor(0.005, 0.25) * grain.clip(0) * texture(dice) * dice.chance(0.6)
    )
    if dice.chance(0.5):
        canvas, pen, side = drawing()
        for ends in (side * dice.rng.random((int(dice.factor(1, 15)), 4))).tolist():
            pen.line(ends, dice.between(-2, 1.5), int(dice.factor(1, 8)))
        for x, y in (side * dice.rng.random((int(dice.factor(1, 80)), 2))).tolist():
            pen.rectangle((x, y, x + dice.factor(2, 14), y + dice.factor(2, 14)), dice.between(0, 2.5))
        scene = scene * np.exp(as_scene(canvas) + dice.between(-0.3, 0.3) * COLUMNS)
    return blur(scene / np.quantile(scene[::3, ::3], 0.995), dice.between(0, 1))
