"""Scenes without noise. A kind is a function from dice to one plane or three, with values from 0 to about 1."""

import numpy as np
from patterns import SIDE, blotches, bowl, smooth_field, texture, unit_range
from PIL import Image

from noiseest.arrays import Array
from noiseest.synthesis.camera import Dice
from noiseest.synthesis.filters import blur, resize
from scenes import drawings, outdoors, specimens
from scenes.kinds import SCENES

__all__ = ["SCENES", "drawings", "in_colour", "make_scene", "outdoors", "shrunk", "specimens"]


def make_scene(name: str, dice: Dice) -> Array:
    """Return a scene of this kind as planes, changed as lighting and optics might change any scene."""
    scene = np.asarray(SCENES.kinds[name](dice), np.float32).reshape(-1, SIDE, SIDE).clip(0)
    if dice.chance(0.08):  # a surface with a grain
        scene = scene * np.exp(dice.factor(0.005, 0.15) * texture(dice))
    if dice.chance(0.12):  # a part that is out of focus
        outside = blur(blotches(dice, 0.15, 0.8).astype(np.float32), 2)
        scene = scene + outside * (blur(scene, dice.factor(1.2, 5)) - scene)
    if dice.chance(0.2):  # uneven light, or a glow behind the scene
        light = bowl(dice) if dice.chance(0.5) else unit_range(smooth_field(dice, dice.factor(2, 8)))
        scene = scene * (1 - dice.between(0, 0.8) * (1 - light)) + dice.factor(
            0.01, 0.4
        ) * light * dice.chance(0.4)
    if dice.chance(0.07):  # absorption in place of emission
        scene = scene.max() * dice.between(1, 1.3) - scene
    return scene


def in_colour(scene: Array, dice: Dice) -> Array:
    """Tint a grey scene."""
    if scene.shape[-3] == 3:
        return scene
    tint = dice.between(0, 0.35) * (dice.normal(3, 1, 1) + dice.normal(3, 1, 1) * smooth_field(dice, 4) / 2)
    return np.exp(tint - tint.max() / 2) * scene ** np.exp(dice.between(0, 0.3) * dice.normal(3, 1, 1))


def shrunk(scene: Array, side: int) -> Array:
    """Put the whole scene into the top left corner, as a sensor with few pixels sees it, and repeat it."""
    small = resize(scene, (side, side), Image.Resampling.BICUBIC).clip(0)
    return np.pad(small, [(0, 0), (0, SIDE - side), (0, SIDE - side)], "symmetric")
