"""Random fields, textures and crops of real pictures, from which scenes and detectors are built.

The pictures are the public-domain and CC0 ones that scikit-image and matplotlib ship, and any folder of photographs.
scikit-image's `camera`, `moon`, `text` and `stereo_motorcycle` are left out, for the tests and the calibration.
"""

import math
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib import cbook
from PIL import Image, ImageDraw
from scipy import fft
from skimage import data

from noiseest.arrays import Array
from noiseest.synthesis.camera import Dice
from noiseest.synthesis.filters import blur, resize

# The side of all that is simulated. Stacks have many planes, so the scripts that make them set a smaller one.
SIDE = int(os.environ.get("NOISEEST_SIMULATED_SIDE", 200))
# Each pixel's place, from -1 to 1, and the frequencies of a real FFT in cycles per pixel.
ROWS, COLUMNS = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j].astype(np.float32)
DOWN, ACROSS = fft.fftfreq(SIDE).astype(np.float32)[:, None], fft.rfftfreq(SIDE).astype(np.float32)
RADIUS = np.hypot(DOWN, ACROSS)


@cache
def library() -> dict[str, list[Image.Image]]:
    def pictures(*loaders: Callable[[], Array]) -> list[Image.Image]:
        return [Image.fromarray(load()).convert("RGB") for load in loaders]

    portrait = Image.open(str(cbook.get_sample_data("grace_hopper.jpg", asfileobj=False))).convert("RGB")
    retina = Image.fromarray(data.retina()).reduce(2)
    return {
        "photographs": [
            portrait,
            *pictures(data.astronaut, data.chelsea, data.coffee, data.rocket, data.coins),
        ],
        "textures": pictures(data.grass, data.grass, data.gravel, data.brick),
        "specimens": [retina, *pictures(data.immunohistochemistry, data.cell, data.hubble_deep_field)],
    }


def add_photographs(paths: list[Path]) -> None:
    """Put these files on the library's shelf of photographs, for all that this process simulates."""
    for path in paths:
        with Image.open(path) as image:
            library()["photographs"].append(image.convert("RGB"))


def use_unseen_photographs() -> None:
    """Replace the library's photographs by those that the training leaves out."""
    unseen = data.camera(), data.moon(), *data.stereo_motorcycle()[:2]
    library()["photographs"] = [Image.fromarray(pixels).convert("RGB") for pixels in unseen]


def crop(shelf: str, dice: Dice, least: float, most: float) -> Array:
    """Return a turned square of one of the pictures, from 0 to 1. It covers between these multiples of `SIDE`."""
    image = library()[shelf][dice.index(len(library()[shelf]))]
    side = min(SIDE * dice.factor(least, most), *image.size)
    left, top = (dice.between(0, length - side) for length in image.size)
    square = image.resize((SIDE, SIDE), Image.Resampling.LANCZOS, (left, top, left + side, top + side))
    return np.rot90(np.moveaxis(np.asarray(square, np.float32), -1, 0), dice.index(4), (1, 2)) / 255


def gaussian_response(width: float) -> Array:
    """Return the frequency response of a Gaussian blur with this standard deviation in pixels."""
    return np.exp(-2 * np.square(np.pi * width * RADIUS).clip(max=30))


def filtered(white: Array, response: Array) -> Array:
    """Filter white noise so that it keeps a variance of 1."""
    gain = math.sqrt(float(2 * np.sum(response**2) - np.sum(response[:, [0, -1]] ** 2))) / SIDE + 1e-12
    return fft.irfft2(fft.rfft2(white) * (response / gain), white.shape[-2:])


def smooth_field(dice: Dice, cells: float) -> Array:
    """Return a field with a variance of about 1 that changes over this many cells along each side."""
    count = max(int(cells), 2)
    return resize(dice.normal(1, count, count), (SIDE, SIDE), Image.Resampling.BICUBIC)[0]


def band_field(dice: Dice, period: float, width: float = 0.5) -> Array:
    """Return a field of variance 1 whose waves have about this period in pixels, within a relative `width`."""
    return filtered(dice.normal(SIDE, SIDE), np.exp(-np.square((RADIUS * period - 1) / width).clip(max=50)))


def blotches(dice: Dice, least: float = 0.01, most: float = 0.55) -> Array:
    """Return a few areas that cover between these shares of the scene."""
    field = smooth_field(dice, dice.factor(2, 12))
    return field > np.quantile(field[::4, ::4], 1 - dice.factor(least, most))


def bowl(dice: Dice) -> Array:
    """Return 1 near the centre, falling towards the corners, as vignetting or a receiver coil does."""
    down, across = (dice.between(0, 0.5) * dice.normal(2)).tolist()
    return np.exp(-((ROWS - down) ** 2 + (COLUMNS - across) ** 2) / dice.factor(0.15, 3))


def turned(dice: Dice) -> tuple[Array, Array]:
    """Return coordinates in pixels along and across a random direction, which is often an axis."""
    angle = dice.between(0, math.pi) if dice.chance(0.7) else math.pi / 2 * dice.index(2)
    cosine, sine = SIDE / 2 * math.cos(angle), SIDE / 2 * math.sin(angle)
    return cosine * COLUMNS + sine * ROWS, cosine * ROWS - sine * COLUMNS


def unit_range(values: Array) -> Array:
    return (values - values.min()) / (np.ptp(values) + 1e-12)


def drawing(fineness: int = 2) -> tuple[Image.Image, ImageDraw.ImageDraw, int]:
    """Return an empty canvas that is finer than a scene, its pen, and its side."""
    canvas = Image.new("F", (fineness * SIDE, fineness * SIDE))
    return canvas, ImageDraw.Draw(canvas), fineness * SIDE


def as_scene(canvas: Image.Image) -> Array:
    return np.asarray(canvas.reduce(canvas.width // SIDE))


def standardised(pattern: Array) -> Array:
    return (pattern - pattern.mean()) / (pattern.std() + 1e-6)


def fractal(dice: Dice) -> Array:
    """Return a random field with a falling spectrum, which may have a direction, a weave, or edges."""
    angle, stretch = dice.between(0, math.pi), dice.factor(1, 6) if dice.chance(0.4) else 1
    along = ACROSS * math.cos(angle) + DOWN * math.sin(angle)
    across = DOWN * math.cos(angle) - ACROSS * math.sin(angle)
    response = (np.hypot(stretch * along, across) + dice.factor(0.005, 0.12)) ** -dice.between(0.7, 2)
    if dice.chance(0.2):
        from_peak = np.hypot(along, np.abs(across) - dice.factor(0.04, 0.4)) / dice.factor(0.004, 0.04)
        response = response / response.max() + np.exp(-np.square(from_peak).clip(max=50))
    field = filtered(dice.normal(SIDE, SIDE), response)
    shapes: list[Callable[[Array], Array]] = [
        lambda values: values,
        lambda values: np.tanh(2 * values),
        lambda values: -np.abs(values),
        lambda values: np.exp(values.clip(max=3) / 2),
    ]
    return shapes[dice.index(4)](field) * np.exp(
        dice.between(0, 0.7) * smooth_field(dice, dice.factor(4, 60))
    )


def strokes(dice: Dice) -> Array:
    """Return many short marks on top of one another: blades of grass, fur, twigs, pebbles or leaves."""
    canvas, pen, side = drawing()
    length, lean, scatter = dice.factor(4, 40), dice.between(0, math.pi), dice.factor(0.1, 3)
    round_, width = dice.chance(0.4), int(dice.factor(1, 5))
    count = int(min(dice.factor(0.1, 2) * side**2 / (length * (length if round_ else width)), 2500))
    for x, y, shade, size, turn in dice.rng.random((count, 5)).tolist():
        reach, angle = length * (0.2 + 0.5 * size), lean + scatter * turn
        x, y, dx, dy = x * side, y * side, reach * math.cos(angle), reach * math.sin(angle)
        if round_:
            pen.ellipse((x - reach, y - reach * (1 - turn / 2), x + reach, y + reach), shade - 0.3, -0.5)
        else:
            pen.line((x - dx, y - dy, x + dx, y + dy), shade - 0.3, width)
    return as_scene(canvas)


def masonry(dice: Dice) -> Array:
    """Return bricks, tiles, cobbles or a weave, which may shrink into the distance."""
    along, across = turned(dice)
    depth = 1 / (1 + dice.between(0, 0.55) * dice.chance(0.5) * ROWS)
    wobble = dice.factor(0.01, 1.5) * smooth_field(dice, dice.factor(4, 40))
    period = dice.factor(3, 24)
    course = (across + wobble) * depth / period
    place = (along - wobble) * depth / (period * dice.factor(1, 3)) + np.floor(course) * dice.between(0, 1)
    shades = dice.normal(64, 64)[np.floor(course).astype(int) % 64, np.floor(place).astype(int) % 64]
    faces = np.abs(np.sin(np.pi * course) * np.sin(np.pi * place)) ** dice.factor(0.2, 2)
    return blur(faces + dice.factor(0.02, 0.4) * shades, dice.between(0.3, 0.7))


def texture(dice: Dice) -> Array:
    """Return a fine pattern with a variance of 1."""
    choice = dice.between(0, 1)
    if choice < 0.42:
        return standardised(crop("textures" if choice < 0.27 else "photographs", dice, 0.7, 2.6)[1])
    return standardised((fractal if choice < 0.76 else strokes if choice < 0.88 else masonry)(dice))
