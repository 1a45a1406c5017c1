"""What people draw: pages, screens and test charts."""

import string

import numpy as np
from patterns import SIDE, as_scene, drawing, turned
from PIL import Image, ImageDraw

from noiseest.arrays import Array
from noiseest.synthesis.camera import Dice
from noiseest.synthesis.filters import blur
from scenes.kinds import SCENES

LETTERS = list(3 * string.ascii_lowercase + string.ascii_uppercase + string.digits + 22 * " ")


def lettering(dice: Dice) -> Array:
    """Return lines of text, 1 where the ink is. Each shows another part of one long line."""
    size = int(dice.factor(8, 32))
    line = Image.new("L", (3 * SIDE, int(size * dice.factor(1.25, 2.6))))
    ImageDraw.Draw(line).text(
        (0, 0), "".join(dice.rng.choice(LETTERS, 7 * SIDE // size)), 255, font_size=size
    )
    starts = dice.rng.integers(2 * SIDE, size=SIDE // line.height + 2)
    ink = np.vstack([np.asarray(line, np.float32)[:, start : start + SIDE] for start in starts]) / 255
    ink = ink[dice.index(line.height) :][:SIDE]
    ink[:, : int(dice.between(0, 40) * dice.chance(0.5))] = 0
    return ink


@SCENES.kind(3)
def page(dice: Dice) -> Array:
    ink = lettering(dice)
    ink = ink.T if dice.chance(0.1) else ink
    paper = dice.between(0.6, 1)
    return blur(paper - ink * paper * dice.between(0.5, 1), dice.between(0, 1.3))


@SCENES.kind(1.5)
def screen(dice: Dice) -> Array:
    """Panels of plain colour, with rules, plotted lines and text."""
    canvas = Image.new("RGB", (SIDE, SIDE), 3 * (dice.index(256),))
    pen = ImageDraw.Draw(canvas)
    for _ in range(int(dice.factor(1, 25))):
        colour = tuple(dice.rng.integers(256, size=3).tolist())
        if dice.chance(0.7):
            pen.rectangle(
                np.sort(dice.rng.integers(-30, SIDE + 30, (2, 2)), axis=0).ravel().tolist(), colour, "black"
            )
        else:
            pen.line(dice.rng.integers(SIDE, size=8).tolist(), colour, 1 + dice.index(3))
    scene = np.moveaxis(np.asarray(canvas, np.float32), -1, 0) / 255
    return scene + dice.chance(0.7) * lettering(dice) * (float(scene.mean() < 0.4) - scene)


@SCENES.kind(1.5)
def chart(dice: Dice) -> Array:
    """A grey wedge, a chequerboard, or bars that grow finer."""
    along, across = turned(dice)
    period, kind = dice.factor(5, 60), dice.index(3)
    if kind == 0:
        scene = np.floor((along + SIDE) / (2 * period)) % 8 / 8
    elif kind == 1:
        scene = (np.floor(along / period) + np.floor(across / period)) % 2
    else:
        scene = np.cos(np.square(along + SIDE) / (period * SIDE / 2) * np.sign(across + 20.5).clip(0.5)) > 0
    canvas, pen, side = drawing()
    pen.rectangle((dice.between(-50, side / 3), dice.between(-50, side / 3), side, side), 1)
    margin = as_scene(canvas)
    return blur(margin * scene + (1 - margin) * dice.between(0, 1), dice.factor(0.3, 2))
