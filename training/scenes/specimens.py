"""What microscopes, telescopes and scanners see."""

import math

import numpy as np
from patterns import (
    COLUMNS,
    RADIUS,
    ROWS,
    SIDE,
    as_scene,
    band_field,
    blotches,
    crop,
    drawing,
    gaussian_response,
    smooth_field,
    texture,
    turned,
    unit_range,
)
from scipy import fft

from noiseest.arrays import Array
from noiseest.synthesis.camera import Dice
from noiseest.synthesis.filters import blur
from scenes.kinds import SCENES


def through_optics(scene: Array, dice: Dice, least: float = 0.6, most: float = 3) -> Array:
    """Blur with a Gaussian, an Airy pattern or a core with a halo, and scale the brightest point to 1."""
    width, kind = dice.factor(least, most), dice.between(0, 1)
    transfer = gaussian_response(width)
    if kind < 0.25:
        reach = np.minimum(RADIUS * width / 0.42, 1)
        transfer = 2 / np.pi * (np.arccos(reach) - reach * np.sqrt(1 - reach**2))
    elif kind < 0.55:
        transfer = transfer * (1 + dice.factor(0.2, 4) * np.exp(-RADIUS * width * dice.factor(10, 60)))
    blurred = fft.irfft2(fft.rfft2(scene) * transfer, scene.shape).clip(0)
    return blurred / (blurred.max() + 1e-12)


def points(dice: Dice, count: int, spread: float, clustered: bool = False) -> Array:
    """Return single bright pixels, whose log brightness has this spread."""
    places = (
        dice.rng.normal(0.5, dice.factor(0.08, 0.3), (2, count)) % 1
        if clustered
        else dice.rng.random((2, count))
    )
    image = np.zeros((SIDE, SIDE), np.float32)
    np.add.at(image, tuple((places * SIDE).astype(int) % SIDE), np.exp(spread * dice.normal(count)))
    return image


@SCENES.kind(6)
def sources(dice: Dice) -> Array:
    """Stars, beads or single molecules, sometimes among galaxies or nebulae."""
    scene = points(
        dice, int(dice.factor(3, 1500)), dice.between(0, 1.8) * dice.chance(0.75), dice.chance(0.25)
    )
    if dice.chance(0.3):
        scene = scene + blur(points(dice, int(dice.factor(1, 30)), 1), dice.factor(1.5, 6)) * dice.factor(
            1, 50
        )
    return through_optics(scene, dice, 0.7, 2.8)


@SCENES.kind(6)
def cells(dice: Dice) -> Array:
    """Nuclei, cytoplasm, membranes or granules, stained or in phase contrast."""
    field = band_field(dice, dice.factor(12, 120), 1) - dice.between(-0.5, 1.3)
    inside = field.clip(0) ** dice.between(1, 2) if dice.chance(0.5) else (field > 0).astype(np.float32)
    grain = texture(dice) if dice.chance(0.4) else band_field(dice, dice.factor(5, 25), 1)
    scene = inside * np.exp(dice.between(0, 0.6) * grain + dice.between(0, 0.7) * smooth_field(dice, 6))
    if dice.chance(0.3):
        scene = scene * dice.between(0, 1) + np.exp(-np.square(field / dice.factor(0.05, 0.3)).clip(max=30))
    if dice.chance(0.3):
        scene = scene + dice.factor(3, 50) * (field > 0) * points(dice, int(dice.factor(20, 900)), 0.6)
    scene = through_optics(scene, dice)
    return unit_range(scene - blur(scene, dice.factor(2, 6))) if dice.chance(0.12) else scene


@SCENES.kind(2)
def particles(dice: Dice) -> Array:
    """Beads, grains or nanoparticles of one size, alone or packed in islands."""
    canvas, pen, side = drawing()
    radius, crowded, varied = dice.factor(3, 25), blotches(dice, 0.15, 0.95), dice.factor(0.03, 0.5)
    pitch, jitter = radius * dice.factor(2.05, 4), dice.factor(0.1, 1) * radius
    for row, column in np.ndindex(int(side / pitch / 0.87) + 1, int(side / pitch) + 1):
        dx, dy, size, shade = dice.normal(4).tolist()
        x, y = (column + row % 2 / 2) * pitch + jitter * dx, 0.87 * row * pitch + jitter * dy
        if crowded[int(y / 2) % SIDE, int(x / 2) % SIDE]:
            reach = radius * math.exp(varied * size / 2)
            pen.ellipse((x - reach, y - reach, x + reach, y + reach), math.exp(varied * shade))
    return through_optics(as_scene(canvas), dice, 0.4, 2)


@SCENES.kind(4)
def filaments(dice: Dice) -> Array:
    """Microtubules, dendrites, vessels or cracks."""
    canvas, pen, side = drawing()
    wiggle, thickest = dice.factor(0.03, 0.5), dice.factor(1.5, 9)
    for _ in range(int(dice.factor(2, 120))):
        heading = dice.between(0, 2 * math.pi) + wiggle * dice.normal(int(dice.factor(8, 60))).cumsum()
        path = side * dice.rng.random(2) + 8 * np.column_stack([np.cos(heading), np.sin(heading)]).cumsum(
            axis=0
        )
        pen.line(path.ravel().tolist(), dice.factor(0.2, 1), int(dice.factor(1, thickest)))
    return through_optics(as_scene(canvas) * np.exp(dice.between(0, 0.6) * smooth_field(dice, 12)), dice, 0.5)


@SCENES.kind(3.5)
def crystal(dice: Dice) -> Array:
    """Columns of atoms, gratings or fringes, with strain and with grains that lack them."""
    along, across = turned(dice)
    strain = dice.factor(0.05, 8) * smooth_field(dice, dice.factor(2, 8))
    period, count = dice.factor(3.5, 36), 1 + dice.index(3)
    scene = np.zeros_like(along)
    for angle in (np.arange(count) * np.pi / count).tolist():
        scene += (
            np.cos(2 * np.pi / period * (along * math.cos(angle) + across * math.sin(angle) + strain)) / count
        )
    scene = unit_range(np.exp(dice.factor(0.1, min(period / 2, 6)) * scene))
    if dice.chance(0.6):
        extent = blur(blotches(dice, 0.3, 0.9).astype(np.float32), dice.factor(1, 6))
        scene = scene * extent + dice.between(0, 0.5) * (1 - extent)
    return unit_range(scene * np.exp(dice.between(0, 0.4) * smooth_field(dice, dice.factor(3, 20))))


@SCENES.kind(1.5)
def diffraction(dice: Dice) -> Array:
    """Rings and spots around a bright centre, over several decades."""
    radius = SIDE / 2 * np.hypot(ROWS - dice.between(-0.5, 0.5), COLUMNS - dice.between(-0.5, 0.5))
    scene = (1 + radius / dice.factor(3, 40)) ** -dice.between(1, 3)
    for _ in range(dice.index(8)):
        scene *= 1 + dice.factor(0.2, 5) / (
            1 + np.square((radius - dice.between(8, 130)) / dice.factor(0.8, 8))
        )
    scene = scene * (
        1 + dice.factor(5, 200) * dice.chance(0.5) * blur(points(dice, 60, 1), dice.factor(0.8, 3))
    )
    return np.maximum(
        scene / scene.max(), dice.between(0, 1) * dice.chance(0.3) * (radius < dice.factor(4, 25))
    )


@SCENES.kind(2)
def micrograph(dice: Dice) -> Array:
    """Real tissue, a retina, a cell or a deep field."""
    return blur(crop("specimens", dice, 1.5, 3.5), dice.between(0.4, 1.5))


def outline(dice: Dice) -> Array:
    """Return a body's radius at each pixel: below 1 inside it."""
    down, across = (0.06 * dice.normal(2)).tolist()
    size, power = dice.between(0.45, 1.25), 2 if dice.chance(0.8) else dice.between(2, 8)
    sides = np.abs(ROWS - down) / size, np.abs(COLUMNS - across) / (size * dice.between(0.65, 1))
    return (sides[0] ** power + sides[1] ** power) ** (1 / power)


def inside(radius: Array, edge: float = 1.0) -> Array:
    """Return the share of each pixel within a radius, for an outline that changes by about 1/80 per pixel."""
    return (80 * (edge - radius) + 0.5).clip(0, 1)


@SCENES.kind(3.5)
def phantom(dice: Dice) -> Array:
    """A test object in air: a container of water, with inserts and bars."""
    radius = outline(dice)
    canvas, pen, side = drawing()
    for _ in range(int(dice.factor(1, 40)) * dice.chance(0.7)):
        place, radii = (
            side * dice.rng.uniform(0.25, 0.75, 2),
            side * dice.factor(0.006, 0.15) * dice.rng.uniform(0.6, 1, 2),
        )
        shape = pen.ellipse if dice.chance(0.8) else pen.rectangle
        shape((*place - radii, *place + radii), max(dice.factor(0.005, 1) * dice.rng.normal(), -1))
    wall = dice.between(-1, 1) * dice.chance(0.5) * (1 - inside(radius, 1 - dice.factor(0.015, 0.12)))
    scene = (1 + as_scene(canvas) + wall).clip(0) * inside(radius)
    return blur(scene, dice.between(0, 1.2)) / 2


@SCENES.kind(5.5)
def anatomy(dice: Dice) -> Array:
    """A head or a trunk in air: layers of skin and bone, around folded tissues, organs and vessels."""
    radius = outline(dice) * (1 + dice.between(0, 0.05) * smooth_field(dice, 6))
    folds = band_field(dice, dice.factor(9, 90), dice.between(0.4, 1.5)) + dice.between(0, 3) * (0.6 - radius)
    tissue, contrast = np.ones_like(folds), dice.factor(0.05, 0.8)
    softness = dice.factor(0.04, 0.5)
    for border in dice.rng.uniform(-1.3, 1.3, 1 + dice.index(4)).tolist():
        tissue *= np.exp(contrast * dice.between(-1, 1) * ((folds - border) / softness).clip(-0.5, 0.5))
    tissue /= tissue.mean()
    if dice.chance(0.5):
        tissue *= np.exp(dice.factor(0.01, 0.2) * blur(texture(dice), dice.between(0, 1)))
    if dice.chance(0.3):
        tissue += dice.between(-0.6, 1) * (
            filaments(dice) if dice.chance(0.5) else blur(blotches(dice, 0.01, 0.2) * np.float32(1), 0.7)
        )
    edge = 1.0
    layers = np.zeros_like(tissue)
    for _ in range(dice.index(4)):
        inner = edge - dice.factor(0.02, 0.1)
        layers, edge = layers + dice.between(0, 2) * (inside(radius, edge) - inside(radius, inner)), inner
    return blur(layers + tissue.clip(0) * inside(radius, edge), dice.between(0, 1.2)) / 2


@SCENES.kind(1.5)
def strata(dice: Dice) -> Array:
    """Layers that bend and fade with depth, as in ultrasound, optical tomography or seismics."""
    depth = (
        SIDE / 2 * (ROWS + 1)
        + dice.factor(2, 25) * smooth_field(dice, dice.factor(2, 7))[0]
        - dice.between(0, 80)
    )
    borders = np.r_[0, dice.factor(4, 25) * dice.rng.exponential(1, 12).cumsum()]
    echoes = np.r_[0, np.exp(dice.between(0.3, 1.2) * dice.normal(13))].astype(np.float32)
    scene = echoes[np.searchsorted(borders, depth)] * np.exp(-depth.clip(0) / dice.factor(30, 300))
    return through_optics(scene * np.exp(dice.between(0, 0.4) * smooth_field(dice, 25)), dice, 0.5, 2)
