"""How a scene changes from plane to plane. A kind is a function from times and dice to as many planes of light.

The times are those of some successive planes, as shares of a stack that may be far longer.
"""

import math
from collections.abc import Callable

import numpy as np
from catalogue import Catalogue
from patterns import (
    COLUMNS,
    RADIUS,
    ROWS,
    SIDE,
    crop,
    filtered,
    gaussian_response,
    smooth_field,
    texture,
    turned,
    unit_range,
)
from scenes import SCENES, make_scene
from scenes.specimens import outline
from scipy import fft, ndimage, special

from noiseest.arrays import Array
from noiseest.synthesis.camera import Dice
from noiseest.synthesis.filters import blur

CHANGES: Catalogue[Callable[[Array, Dice], Array]] = Catalogue()
# The network never sees these kinds. Its intervals are calibrated on them.
LEFT_OUT = "tilted", "growing", "stepped"
SPECIMENS = (
    "sources",
    "cells",
    "particles",
    "filaments",
    "crystal",
    "diffraction",
    "micrograph",
    "anatomy",
    "phantom",
)
GRID = np.indices((SIDE, SIDE), np.float32)


def picture(dice: Dice) -> Array:
    """Return any scene in grey, up to 1. Many have detail all over, since those need the other planes most."""
    choice = dice.between(0, 1)
    if choice < 0.2:
        scene = crop("photographs", dice, 2, 6)[1]
    elif choice < 0.42:
        scene = np.exp(dice.factor(0.05, 0.6) * blur(texture(dice), dice.between(0, 1)).clip(-3, 3))
    else:
        scene = make_scene(SCENES.draw(dice, SPECIMENS if choice < 0.66 else ()), dice).mean(axis=0)
    return (scene / (scene.max() + 1e-9)).astype(np.float32)


def pictures(count: int, dice: Dice, originals: int = 3) -> Array:
    """Return different scenes. To save time, all but a few `originals` are turned and shifted copies of those."""
    drawn = [picture(dice) for _ in range(min(count, originals))]
    for index in range(count - len(drawn)):
        turn = np.rot90(drawn[index], 1 + dice.index(3))
        drawn.append(np.roll(turn.T if dice.chance(0.5) else turn, dice.rng.integers(SIDE, size=2), (0, 1)))
    return np.array(drawn)


def courses(steps: Array, width: float, dice: Dice, *shape: int) -> Array:
    """Return random functions of the steps with a variance of 1, each smooth over about this `width`."""
    spacing = max(width, steps[1] - steps[0])
    knots = np.arange(steps[0] - 2 * spacing, steps[-1] + 2.5 * spacing, spacing)
    weights = np.exp(-0.5 * np.square((steps[:, None] - knots) / width)).astype(np.float32)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.tensordot(weights, dice.normal(len(knots), *shape), 1)


def grains(count: int, depth: float, width: float, dice: Dice) -> Array:
    """Return slices of a random volume of variance 1, smooth over `depth` slices and `width` pixels."""
    response = gaussian_response(width)
    if dice.chance(0.3):
        response = (1 + np.square(5 * width * RADIUS)) ** -dice.between(1, 2.5)
    return filtered(courses(np.arange(count), depth, dice, SIDE, SIDE), response)


def moved(scene: Array, places: Array, dice: Dice) -> Array:
    """Return the scene at these coordinates, which are (y and x, planes, SIDE, SIDE)."""
    scene = blur(scene, dice.between(0, 0.9))
    return ndimage.map_coordinates(scene, places, order=3 if dice.chance(0.7) else 1, mode="mirror")


def shifted(planes: Array, path: Array) -> Array:
    """Shift each plane by its (down, across), with Fourier interpolation between mirrored edges."""
    margin = SIDE // 4
    wide = np.pad(planes, [(0, 0), (0, margin), (0, margin)], "symmetric")
    down = np.exp(-2j * np.pi * path[:, :1] * fft.fftfreq(SIDE + margin)).astype(np.complex64)
    across = np.exp(-2j * np.pi * path[:, 1:] * fft.rfftfreq(SIDE + margin)).astype(np.complex64)
    return fft.irfft2(fft.rfft2(wide) * down[..., None] * across[:, None], wide.shape[1:])[:, :SIDE, :SIDE]


def wandering(count: int, speed: float, dice: Dice) -> Array:
    """Return a path of (count, 2) that drifts, wanders and shakes by about `speed` pixels a plane."""
    drift, wander, shake = (dice.between(0, 1) * dice.chance(0.7) + 0.03 for _ in range(3))
    steps = drift * dice.normal(2) + wander * dice.normal(count, 2) / 2
    return speed * (np.cumsum(steps, axis=0) + shake * dice.normal(count, 2) / 2)


def spots(count: int, dice: Dice) -> Array:
    """Return spots that light up for a while, as molecules, nerve cells or a crystal's reflections do."""
    number, lasting = int(dice.factor(3, 300)), dice.factor(0.2, 6)
    lit = dice.rng.random((count + 8, number)) < dice.factor(0.02, 1)
    heights = lit * np.exp(
        dice.between(0.2, 1.8) * dice.normal(*lit.shape) + dice.between(0, 1) * dice.normal(number)
    )
    lags = np.arange(8, count + 8)[:, None] - np.arange(count + 8)
    fading = (
        np.exp(-np.abs(lags) / lasting) * (lags >= 0)
        if dice.chance(0.5)
        else np.exp(-np.square(lags / lasting))
    )
    planes = np.zeros((count, SIDE, SIDE), np.float32)
    planes[:, *dice.rng.integers(SIDE, size=(2, number))] = fading @ heights
    planes = blur(planes, dice.factor(0.5, 3.2))
    return planes / (planes.max() + 1e-9)


def passing(planes: Array, dice: Dice) -> Array:
    """Let a thing pass before the scene. It may be speckled, so that each of its places looks like noise."""
    radius = dice.factor(2, 22)
    path = dice.rng.uniform(0.2, 0.8, 2) * SIDE + wandering(len(planes), dice.factor(0.3, 6), dice)
    distance = np.linalg.norm(
        GRID - path[..., None, None].astype(np.float32), dice.rng.choice([2, 8]), axis=1
    )
    cover = ((radius - distance) / dice.factor(0.7, 4) + 0.5).clip(0, 1)
    if dice.chance(0.5):
        speckle = filtered(dice.normal(SIDE, SIDE), gaussian_response(dice.factor(0.4, 1.5)))
        contrast = dice.factor(0.05, 0.6) * (planes.mean() + planes.std())
        ground = planes if dice.chance(0.5) else planes.mean()
        return planes + cover * (ground + contrast * shifted(speckle[None], path) - planes)
    thing = shifted(picture(dice)[None], path) * dice.factor(0.5, 2)
    return planes + dice.factor(0.2, 1) * cover * (thing - planes)


def tissues(count: int, dice: Dice) -> Array:
    """Return the shares of some tissues in one slice of a body, as (count, SIDE, SIDE)."""
    if dice.chance(0.35):
        return pictures(count, dice)
    folds, softness = grains(2, 1, dice.factor(1.2, 8), dice), dice.factor(0.05, 0.6)
    shares = special.softmax(np.tensordot(dice.normal(count, 2), folds, 1) / softness, axis=0)
    body = (SIDE / 2 * (1 - outline(dice))).clip(0, 1) if dice.chance(0.7) else 1
    return blur(
        shares * body * np.exp(dice.factor(0.01, 0.2) * blur(texture(dice), 0.6)), dice.between(0, 0.8)
    )


@CHANGES.kind(17)
def still(times: Array, dice: Dice) -> Array:
    """The light may flicker or bleach."""
    flicker = dice.factor(0.001, 0.1) * dice.chance(0.3) * dice.normal(len(times))
    gain = np.exp(flicker - dice.factor(0.01, 1) * dice.chance(0.25) * times)
    return gain[:, None, None] * picture(dice)


@CHANGES.kind(9)
def crossed(times: Array, dice: Dice) -> Array:
    """One thing or a few move before a still scene, which may be speckled itself, or a dark field."""
    planes = still(times, dice)
    if dice.chance(0.3):
        planes = dice.factor(0.0005, 0.1) * (planes if dice.chance(0.3) else np.ones_like(planes))
    if dice.chance(0.3):
        planes = planes * (1 + dice.factor(0.05, 0.3) * grains(2, 1, dice.factor(0.6, 3), dice)[0])
    for _ in range(int(dice.factor(1, 3.5))):
        planes = passing(planes, dice)
    return planes


@CHANGES.kind(3)
def swarming(times: Array, dice: Dice) -> Array:
    """Bright or dark particles that diffuse or flow, as in particle tracking and velocimetry."""
    count, number = len(times), int(dice.factor(3, 400))
    steps = dice.factor(0.1, 4) * (dice.normal(2, count, number) + dice.chance(0.4) * dice.normal(2, 1, 1))
    places = SIDE * dice.rng.random((2, 1, number)) + np.cumsum(steps, axis=1)
    particles, heights = np.zeros((count, SIDE, SIDE), np.float32), np.exp(0.5 * dice.normal(number))
    for corner in np.ndindex(2, 2):  # each particle is shared among the four nearest pixels
        pixel = np.floor(places) + np.reshape(corner, (2, 1, 1))
        share = np.prod(1 - np.abs(pixel - places), axis=0)
        np.add.at(particles, (np.arange(count)[:, None], *pixel.astype(int) % SIDE), heights * share)
    particles = blur(particles, dice.factor(0.5, 3))
    particles /= particles.max()
    if dice.chance(0.3):
        return (0.3 + picture(dice)) * np.exp(-dice.factor(0.1, 2) * particles)
    return particles + dice.factor(0.005, 2) * (picture(dice) if dice.chance(0.5) else 1)


@CHANGES.kind(13)
def drifting(times: Array, dice: Dice) -> Array:
    path = wandering(len(times), dice.factor(0.15, 3) if dice.chance(0.75) else dice.factor(0.01, 0.2), dice)
    return shifted(blur(picture(dice), dice.between(0, 0.9))[None], path)


@CHANGES.kind(5)
def warping(times: Array, dice: Dice) -> Array:
    """Warm air, a beating heart, a part that vibrates, or a scanner whose rows jitter."""
    if dice.chance(0.2):
        modes = np.broadcast_to(dice.normal(6, 2, SIDE, 1), (6, 2, SIDE, SIDE))
    else:
        cells, number = dice.factor(2, 8), int(dice.factor(1, 9))
        modes = np.array([[smooth_field(dice, cells) for _ in range(2)] for _ in range(number)])
    weights = courses(np.arange(len(times)), dice.factor(0.3, 6), dice, len(modes)) / math.sqrt(len(modes))
    places = GRID + dice.factor(0.03, 2.5) * np.tensordot(weights, modes, 1)
    return moved(picture(dice), places.swapaxes(0, 1), dice)


@CHANGES.kind(3)
def turning(times: Array, dice: Dice) -> Array:
    """The scene turns, and may come nearer."""
    rate = 1j * dice.factor(0.002, 0.15) + dice.factor(0.001, 0.03) * dice.chance(0.3)
    pivot = complex(*(SIDE * dice.rng.random(2)))
    places = pivot + np.exp(rate * np.arange(len(times)))[:, None, None] * (GRID[0] + 1j * GRID[1] - pivot)
    return moved(picture(dice), np.array([places.real, places.imag]), dice)


@CHANGES.kind(11)
def fading(times: Array, dice: Dice) -> Array:
    """Echoes, lifetimes or bleaching, at a rate for each tissue and each place. A pulse may rise first."""
    shares = tissues(1 + dice.index(3), dice) ** (dice.between(1, 3) if dice.chance(0.4) else 1)
    pace = dice.factor(0.3, 20) * np.exp(dice.between(0, 0.3) * grains(2, 1, dice.factor(1, 10), dice)[0])
    since = (times - dice.between(0, 0.4) * dice.chance(0.4)).astype(np.float32)[:, None, None]
    rise = special.expit(since / dice.factor(0.003, 0.08)) if since.min() < 0 else 1
    parts = [share * np.exp(-pace * dice.factor(0.4, 2.5) * since.clip(0)) for share in shares]
    return rise * np.sum(parts, axis=0)


@CHANGES.kind(13)
def flashing(times: Array, dice: Dice) -> Array:
    background = (
        picture(dice) if dice.chance(0.5) else np.exp(dice.between(0, 0.6) * smooth_field(dice, 3)) / 2
    )
    return spots(len(times), dice) + dice.factor(0.002, 2) * background


@CHANGES.kind(11)
def mixed(times: Array, dice: Dice) -> Array:
    """Materials or stains, each with a spectrum of its own."""
    shares = (tissues if dice.chance(0.3) else pictures)(int(dice.factor(1, 12)), dice) ** dice.between(
        1, 2
    ) + 1e-3
    if dice.chance(0.4):
        shares = shares / shares.sum(axis=0) * (0.2 + picture(dice))
    spectra = dice.factor(0.1, 1.5) * courses(times, dice.factor(0.02, 0.4), dice, len(shares))
    lamp = dice.between(0, 1) * dice.chance(0.4) * courses(times, dice.factor(0.01, 0.4), dice, 1)
    return np.tensordot(np.exp(spectra + lamp), shares, 1)


@CHANGES.kind(6)
def directed(times: Array, dice: Dice) -> Array:
    """Diffusion or polarisation: a tensor in each pixel, seen from another direction in each plane."""
    axes = grains(3, 0.2, dice.factor(1, 8), dice)
    directions = dice.normal(len(times), 3)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    aligned = np.square(np.tensordot(directions, axes / np.linalg.norm(axes, axis=0), 1))
    shells = dice.factor(0.3, 3) * dice.rng.uniform(0.3, 1, 1 + dice.index(3))
    weighting = dice.rng.choice(shells, len(times)) * (dice.rng.random(len(times)) > dice.between(0, 0.2))
    rates = [dice.factor(0.2, 2.5) + dice.factor(0.1, 2) * dice.chance(0.6) * aligned for _ in range(3)]
    parts = zip(tissues(1 + dice.index(3), dice), rates, strict=False)
    weighting = weighting.astype(np.float32)[:, None, None]
    return np.sum([share * np.exp(-weighting * rate) for share, rate in parts], axis=0)


@CHANGES.kind(2.5)
def tuned(times: Array, dice: Dice) -> Array:
    """A spectral line whose centre differs from place to place, as that of a galaxy's gas does."""
    centre = 0.5 + 0.25 * np.tanh(turned(dice)[0] / dice.factor(8, 60) + 0.3 * smooth_field(dice, 8))
    offsets = (times[:, None, None].astype(np.float32) - centre) / dice.factor(0.02, 0.3)
    line = blur(picture(dice) * np.exp(-np.square(offsets).clip(max=30)), dice.factor(0.3, 3))
    return line + dice.factor(0.003, 0.5) * (picture(dice) if dice.chance(0.3) else 1)


@CHANGES.kind(17)
def sliced(times: Array, dice: Dice) -> Array:
    """A volume of folded tissues with a grain, a foam or a cloud, in slices that are thin or thick."""
    count, width = len(times), dice.factor(1.2, 7)
    depth, shape = width / dice.factor(0.7, 5), dice.between(0, 1)
    folds, planes = grains(count, depth, width, dice), np.ones((count, SIDE, SIDE), np.float32)
    if shape < 0.15:
        planes = 3 + folds
    elif shape < 0.3:  # one structure that runs through all slices, and changes a little
        planes = picture(dice) * np.exp(dice.factor(0.01, 0.3) * folds)
    else:
        softness, contrast = dice.factor(0.02, 0.5), dice.factor(0.1, 1.2)
        for border in dice.rng.uniform(-1.3, 1.3, 1 + dice.index(3)).tolist():
            planes *= np.exp(contrast * dice.between(-1, 1) * ((folds - border) / softness).clip(-0.5, 0.5))
    if dice.chance(0.7):
        finer = dice.factor(0.25, 0.7)
        planes *= np.exp(dice.factor(0.01, 0.2) * grains(count, finer * depth, finer * width, dice))
    if dice.chance(0.6):
        edge = np.sqrt(1 - dice.between(0, 0.9) * dice.chance(0.5) * np.square(2 * times - 1)).astype(
            np.float32
        )
        planes *= (SIDE / 2 * (edge[:, None, None] - outline(dice))).clip(0, 1)
    return blur(planes, dice.between(0, 1))


@CHANGES.kind(4)
def focused(times: Array, dice: Dice) -> Array:
    """One layer or a few, each sharp in another plane."""
    pace, least, planes = dice.factor(0.05, 1) / (times[1] - times[0]), dice.factor(0.3, 1), 0
    for layer in fft.dctn(pictures(int(dice.factor(1, 4)), dice), axes=(1, 2)):
        widths = np.hypot(least, pace * (times - dice.between(times[0], times[-1])))
        transfer = np.exp(-np.square(np.outer(widths, np.pi * np.arange(SIDE) / SIDE)) / 2).astype(np.float32)
        planes = planes + layer * transfer[:, None] * transfer[..., None]
    return fft.idctn(planes, axes=(1, 2))


@CHANGES.kind(3.5)
def unrelated(times: Array, dice: Dice) -> Array:
    """Different scenes, or different places of one specimen, as in a tile scan."""
    return pictures(len(times), dice, originals=1 if dice.chance(0.4) else 3)


@CHANGES.kind(1)
def tilted(times: Array, dice: Dice) -> Array:
    """A thick specimen in transmission, whose layers slide past one another as it tilts."""
    steps = np.outer(np.arange(len(times)) - len(times) / 2, dice.rng.permutation([0, dice.factor(0.05, 1)]))
    layers = blur(pictures(2 + dice.index(4), dice), dice.between(0.5, 1.2))
    return np.exp(-np.mean([shifted(layer[None], dice.between(-1, 1) * steps) for layer in layers], axis=0))


@CHANGES.kind(1)
def growing(times: Array, dice: Dice) -> Array:
    """A front that sweeps over the scene, as a colony, a stain or a reaction spreads."""
    arrival = unit_range(smooth_field(dice, dice.factor(2, 10)) + dice.between(0, 0.3) * texture(dice))
    reached = special.expit((times[:, None, None] - arrival) / dice.factor(0.01, 0.2))
    before, after = pictures(2, dice)
    return before + dice.factor(0.2, 1) * reached * (after - before)


@CHANGES.kind(1)
def stepped(times: Array, dice: Dice) -> Array:
    """Fringes on the scene whose phase is stepped, as in interferometry or structured illumination."""
    phase = dice.factor(2, 30) * (np.square(ROWS) + dice.between(-1, 1) * COLUMNS + smooth_field(dice, 3))
    steps = dice.factor(0.3, 2.1) * np.arange(len(times))[:, None, None]
    return picture(dice) * (1 + dice.factor(0.1, 1) * np.cos(phase + steps))


def make_planes(name: str, times: Array, dice: Dice) -> Array:
    """Return planes of this kind, up to 1, to which a background, spots, bleaching or a drift may be added."""
    planes = np.asarray(CHANGES.kinds[name](times, dice), np.float32)
    planes /= planes.max() + 1e-30
    if dice.chance(0.1):
        planes += dice.factor(0.01, 1) * picture(dice)
    if dice.chance(0.04):
        planes += dice.factor(0.05, 5) * spots(len(times), dice)
    if dice.chance(0.06):
        planes *= np.exp(-dice.factor(0.2, 3) * times, dtype=np.float32)[:, None, None]
    if dice.chance(0.07):
        planes = shifted(planes, wandering(len(times), dice.factor(0.02, 1), dice))
    return planes.clip(0) / (planes.max() + 1e-30)
