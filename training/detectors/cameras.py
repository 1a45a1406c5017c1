"""Colour cameras, from a plain conversion of a raw file to a phone's heavily processed JPEG."""

from dataclasses import replace

import numpy as np
from patterns import SIDE, blotches, smooth_field
from scenes import in_colour
from shots import Shots

from detectors.kinds import DETECTORS
from noiseest.arrays import Array
from noiseest.synthesis import filters
from noiseest.synthesis.camera import FROM_YCC, TO_YCC, Camera, Denoiser, Dice, Tone, mix


def photographed(camera: Camera, scene: Array, dice: Dice, grey: float = 0.12, mottle: float = 0.0) -> Shots:
    """`grey` is the chance of keeping one channel. `mottle` is the std of coarse blotches over that of the rest."""
    scene = 255 * filters.blur(in_colour(scene, dice), dice.factor(0.4, 2) * dice.chance(0.75))
    scene = scene * (dice.between(0.1, 0.6) if dice.chance(0.2) else 1)
    if dice.chance(0.15):  # a sky, a window or a lamp that blows out
        bright = filters.blur(blotches(dice).astype(np.float32), dice.factor(0.5, 5))
        scene = scene + dice.factor(150, 900) * bright * np.exp(dice.between(0, 0.2) * dice.normal(3, 1, 1))
    lights = [camera.light(picture) for picture in scene.reshape(-1, 3, SIDE, SIDE)]
    pair = np.array([camera.develop(light, (SIDE, SIDE), dice) for light in 2 * lights], np.float32)
    if mottle:
        local = (
            np.sqrt(filters.blur(np.square(pair[0] - pair[len(lights)]).mean(axis=0)[::4, ::4], 4) / 2)
            .repeat(4, 0)
            .repeat(4, 1)
        )
        strengths = mottle * np.array([1, *2 * [dice.factor(0.25, 0.8)]], np.float32)[:, None, None]
        cells = dice.factor(10, 50), dice.factor(7, 25)
        for planes in pair:
            fields = [smooth_field(dice, cells[channel > 0]) for channel in range(3)]
            planes[:] = (planes + local * mix(FROM_YCC, strengths * np.array(fields))).clip(0, 255)
    if dice.chance(grey):
        weights = TO_YCC[:1] if dice.chance(0.7) else np.eye(3)[[dice.index(3)]]
        pair = np.array([mix(weights, planes) for planes in pair])
    if camera.tables:
        pair = np.array([filters.jpeg(planes, camera.tables, camera.subsampling) for planes in pair])
    pair = pair.reshape(2, *scene.shape[:-3], -1, SIDE, SIDE)
    return Shots(
        np.rint(pair), by_brightness=True, by_position=True, finished=dice.chance(0.9), tables=camera.tables
    )


@DETECTORS.kind(10)
def camera(scene: Array, dice: Dice) -> Shots:
    return photographed(Camera.draw(dice), scene, dice)


@DETECTORS.kind(2)
def converted_raw(scene: Array, dice: Dice) -> Shots:
    """A small sensor's raw file, demosaiced and toned, but neither denoised nor compressed."""
    drawn = Camera.draw(dice)
    gain = dice.factor(3e-4, 2e-2)
    sensor = replace(drawn.sensor, gain=gain, read_noise=gain * dice.factor(0.6, 5), row_noise=0.0)
    plain = replace(drawn, sensor=sensor, denoiser=None, sharpening=(0, 1, 0), zoom=1.0, tables=None)
    return photographed(plain, scene, dice, 0.05)


def heavy_denoiser(dice: Dice) -> Denoiser:
    """Return one that wipes out colour noise at every scale, and leaves the coarse noise in brightness."""
    octaves = np.arange(4, dtype=np.float32)
    brightness = dice.factor(1.3, 14) * dice.between(0.12, 0.75) ** octaves
    colour = dice.factor(4, 50) * dice.between(0.45, 1) ** octaves
    kept_brightness = dice.factor(0.025, 0.45) ** dice.between(0.35, 0.95) ** octaves
    kept_colour = dice.factor(0.008, 0.15) ** dice.between(0.6, 1) ** octaves
    return Denoiser(
        thresholds=np.array([brightness, colour, colour]),
        kept=np.array([kept_brightness, kept_colour, kept_colour]),
        window=dice.index(3),
        guidance=dice.factor(0.03, 1.5) * dice.chance(0.35),
        bilateral=dice.factor(0.4, 3) * dice.chance(0.3),
    )


@DETECTORS.kind(10)
def compact_camera(scene: Array, dice: Dice) -> Shots:
    """A small sensor whose noise is smoothed hard, except at edges, and then sharpened and compressed."""
    drawn = Camera.draw(dice)
    gain = dice.factor(4e-4, 4e-2)
    processed = replace(
        drawn,
        sensor=replace(drawn.sensor, gain=gain, read_noise=gain * dice.factor(0.5, 5), row_noise=0.0),
        denoiser=heavy_denoiser(dice),
        edge_threshold=dice.factor(0.13, 1.2) * dice.chance(0.75),
        colour_at_edges=dice.between(0, 0.5) ** 2,
        sharpening=(
            dice.factor(0.15, 1.8) * dice.chance(0.65),
            dice.factor(0.7, 2.8),
            dice.between(0, 3) * dice.chance(0.5),
        ),
        tables=filters.jpeg_tables(100 - int(dice.factor(1.5, 24))) if dice.chance(0.9) else None,
    )
    return photographed(processed, scene, dice, 0.08, dice.between(0.1, 0.7) * dice.chance(0.6))


@DETECTORS.kind(1.5)
def microscope_camera(scene: Array, dice: Dice) -> Shots:
    """A colour camera with a linear response, of which often one channel is kept."""
    drawn = Camera.draw(dice)
    sensor = replace(drawn.sensor, matrix=np.eye(3), gain=dice.factor(1e-3, 8e-2), row_noise=0.0)
    linear = replace(
        drawn, sensor=sensor, tone=Tone(1, 0.01, 0), denoiser=None, sharpening=(0, 1, 0), tables=None
    )
    return photographed(linear, scene, dice, 0.65)
