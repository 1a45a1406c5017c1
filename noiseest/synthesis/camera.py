"""A simulated camera, from photons to JPEG. Every stage is drawn at random, within what real cameras do.

Images are planes (red, green, blue) of 8-bit values in single precision.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from PIL import Image

from noiseest.arrays import Array
from noiseest.errors import InputError
from noiseest.images.raster import array_raster
from noiseest.synthesis import filters
from noiseest.synthesis.filters import binomial, neighbours

TO_YCC = np.array([[0.299, 0.587, 0.114], [-0.1687, -0.3313, 0.5], [0.5, -0.4187, -0.0813]], np.float32)
FROM_YCC = np.linalg.inv(TO_YCC)
RESAMPLING = Image.Resampling.BILINEAR, Image.Resampling.BICUBIC, Image.Resampling.LANCZOS
# The standard deviation of demosaiced noise in each band of the denoiser, over that in all bands.
BAND_SHARES = np.array([[0.6, 0.42, 0.22, 0.11], [0.3, 0.42, 0.3, 0.16], [0.3, 0.42, 0.3, 0.16]], np.float32)


class Dice:
    """A random generator, with short names for the draws that a simulation's parameters are made from."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def between(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def factor(self, low: float, high: float) -> float:
        """Draw evenly in the logarithm."""
        return math.exp(self.between(math.log(low), math.log(high)))

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def index(self, count: int) -> int:
        return int(self.rng.integers(count))

    def normal(self, *shape: int) -> Array:
        return self.rng.standard_normal(shape, np.float32)


def mix(matrix: Array, planes: Array) -> Array:
    """Apply a colour matrix to three planes."""
    return (matrix.astype(np.float32) @ planes.reshape(3, -1)).reshape(-1, *planes.shape[1:])


@dataclass(frozen=True, eq=False)
class SimulatedSensor:
    """A Bayer sensor with photon, read and row noise. Values are shares of the level at which it saturates."""

    exposure: float
    gain: float  # one photon
    read_noise: float
    row_noise: float
    balance: Array  # the factors that make white white
    matrix: Array  # from the sensor's colours to sRGB
    site: int  # where red lies in the 2x2 mosaic
    clips_black: bool  # before demosaicing, and not only after it

    @staticmethod
    def draw(dice: Dice) -> "SimulatedSensor":
        gain = dice.factor(1e-4, 1e-2)
        read = gain * dice.factor(0.6, 7)
        leaks = dice.between(0.2, 1.1) * np.array([[0, 0.7, 0.15], [0.2, 0, 0.45], [0.03, 0.6, 0]])
        leaks *= dice.rng.uniform(0.6, 1.4, (3, 3))
        return SimulatedSensor(
            exposure=dice.factor(0.3, 1.2),
            gain=gain,
            read_noise=read,
            row_noise=read * dice.factor(0.03, 0.4) * dice.chance(0.4),
            balance=np.array([dice.between(1.2, 2.6), 1, dice.between(1.3, 2.9)], np.float32),
            matrix=np.diag(1 + leaks.sum(axis=1)) - leaks,
            site=dice.index(4),
            clips_black=dice.chance(0.6),
        )

    def colours(self, shape: tuple[int, ...]) -> Array:
        """Return which colour each pixel records."""
        rows, columns = (np.arange(shape[0]) + self.site // 2) % 2, (np.arange(shape[1]) + self.site) % 2
        return (rows[:, None] + columns).astype(np.uint8)

    def light(self, scene: Array) -> Array:
        """Return the mosaic that an sRGB scene would give without noise."""
        planes = mix(np.linalg.inv(self.matrix), self.exposure * (scene.clip(0) / 255) ** 2.2)
        return np.choose(self.colours(scene.shape[1:]), planes / self.balance[:, None, None]).clip(0)

    def expose(self, light: Array, dice: Dice) -> Array:
        """Return one noisy mosaic, white-balanced and clipped."""
        noise = np.sqrt(self.gain * light + self.read_noise**2) * dice.normal(*light.shape)
        noise += self.row_noise * dice.normal(len(light), 1)
        balanced = (light + noise) * self.balance[self.colours(light.shape)]
        return balanced.clip(0 if self.clips_black else -1, 1)


def demosaic(mosaic: Array, colours: Array, kind: int) -> Array:
    """Interpolate bilinearly (0), by colour differences (1), or by those along the smoother direction (2, 3)."""
    across, down = (neighbours(mosaic, 1, axis) for axis in (1, 0))
    if kind:
        across, down = (
            guess + (mosaic - neighbours(mosaic, 2, axis)) / 2 for guess, axis in ((across, 1), (down, 0))
        )
    share: Array | float = 0.5
    if kind > 1:
        rough = [
            binomial(np.abs(difference - neighbours(difference, 2, axis))) + 1e-6
            for difference, axis in ((np.abs(across - mosaic), 1), (np.abs(down - mosaic), 0))
        ]
        share = 1 / (1 + (rough[0] / rough[1]) ** (2 if kind == 2 else 4))
    green = np.where(colours == 1, mosaic, down + share * (across - down))
    base = green if kind else 0
    red, blue = base + 4 * binomial((mosaic - base) * np.array([colours == 0, colours == 2]))
    return np.array([red, green, blue], np.float32)


@dataclass(frozen=True)
class Tone:
    """The tone curve, from light between 0 and 1 to 8-bit values."""

    gamma: float
    toe: float  # below this the curve is nearly linear
    contrast: float  # the share of an S-curve on top

    def __call__(self, light: Array) -> Array:
        start, end = (level ** (1 / self.gamma) for level in (self.toe, 1 + self.toe))
        value = ((np.clip(light, 0, 1) + self.toe) ** (1 / self.gamma) - start) / (end - start)
        return 255 * value * (1 + self.contrast * (value * (3 - 2 * value) - 1))


@dataclass(frozen=True, eq=False)
class Denoiser:
    """Shrinks four octaves of luminance and colour wherever their local energy could be noise."""

    thresholds: Array  # (3, 4), in standard deviations of the noise in that band
    kept: Array  # (3, 4): the share of each band that always stays
    window: int  # how often the energy is smoothed. 0 is coring, pixel by pixel
    guidance: float  # how far luminance detail protects the colour beside it
    bilateral: float  # the tolerance of a further filter on luminance, or 0

    @staticmethod
    def draw(dice: Dice) -> "Denoiser":
        luma = (
            dice.factor(0.5, 4.5)
            * dice.between(0.35, 1) ** np.arange(4)
            * (np.arange(4) <= dice.index(3) + dice.chance(0.3))
        )
        chroma = (
            dice.factor(1, 10) * dice.between(0.3, 1) ** np.arange(4) * (np.arange(4) <= 1 + dice.index(3))
        )
        kept = [dice.factor(0.05, 0.7), *2 * [dice.factor(0.02, 0.4)]]
        filtered = dice.chance(0.3)
        return Denoiser(
            thresholds=np.array(
                [luma * (0.3 if filtered else dice.chance(0.85)), chroma, chroma], np.float32
            ),
            kept=np.array(kept, np.float32)[:, None]
            ** (dice.between(0.5, 1) ** np.arange(4, dtype=np.float32)),
            window=dice.index(3),
            guidance=dice.factor(0.1, 3) * dice.chance(0.5),
            bilateral=dice.factor(0.5, 2.5) * filtered,
        )

    def __call__(self, planes: Array, noise: Array | float) -> Array:
        result = np.zeros_like(planes)
        for octave in range(int(self.thresholds.any(axis=0).sum())):
            coarse = binomial(planes, 2**octave)
            detail, planes = planes - coarse, coarse
            energy = detail * detail
            energy[1:] = energy[1] + energy[2] + self.guidance * energy[0]
            for round_ in range(self.window):
                energy = binomial(energy, 2 ** (octave + round_))
            threshold = np.square((self.thresholds * BAND_SHARES)[:, octave, None, None] * noise) + 1e-9
            kept = self.kept[:, octave, None, None]
            result += detail * (kept + (1 - kept) * energy / (energy + threshold))
        result += planes
        if self.bilateral:
            smooth = filters.bilateral(result[0], 1 + self.window % 2, self.bilateral * noise)
            result[0] = smooth + self.kept[0, 0] * (result[0] - smooth)
        return result


@dataclass(frozen=True, eq=False)
class Camera:
    """A sensor, and all the processing between it and the stored picture."""

    sensor: SimulatedSensor
    demosaicing: int
    tone: Tone
    denoiser: Denoiser | None
    adaptive: float  # how far the denoiser follows the noise at each brightness, from 0 to 1
    sharpening: tuple[float, float, float]  # the amount, the radius, and the least detail that is sharpened
    edge_threshold: float  # the slope that counts as an edge, in noise per pixel. 0 if edges are not sought
    colour_at_edges: float  # the share of the colour noise that stays there
    zoom: float  # stored pixels for each of the sensor's
    resampling: Image.Resampling
    tables: list[list[int]] | None  # of the JPEG
    subsampling: int

    @staticmethod
    def draw(dice: Dice) -> "Camera":
        finished = dice.chance(0.72)  # as opposed to a plain conversion of a raw file
        quality = 100 - int(dice.factor(1, 12) if dice.chance(0.65) else dice.between(10, 45))
        return Camera(
            sensor=SimulatedSensor.draw(dice),
            demosaicing=dice.index(4),
            tone=Tone(
                dice.between(1.9, 2.6),
                dice.factor(0.001, 0.03),
                dice.between(0, 1) * dice.chance(0.3 + finished / 2),
            ),
            denoiser=Denoiser.draw(dice) if finished else None,
            adaptive=dice.between(0, 1) * dice.chance(0.6),
            sharpening=(
                dice.factor(0.2, 2) * dice.chance(0.1 + finished * 0.6),
                dice.between(0.6, 1.8),
                dice.between(0, 4) * dice.chance(0.5),
            ),
            edge_threshold=dice.factor(0.25, 1.5) * dice.chance(0.65 * finished),
            colour_at_edges=dice.between(0, 0.8) ** 2,
            zoom=dice.factor(0.55, 2) if dice.chance(0.18) else 1.0,
            resampling=RESAMPLING[dice.index(3)],
            tables=filters.jpeg_tables(quality) if dice.chance(0.15 + finished * 0.65) else None,
            subsampling=dice.index(3),
        )

    def light(self, scene: Array) -> Array:
        """Return what falls on the sensor, which is the same for every exposure of a scene."""
        shape = tuple(max(round(length / self.zoom), 2) for length in scene.shape[1:])
        return self.sensor.light(filters.resize(scene, shape, Image.Resampling.BICUBIC))

    def develop(self, light: Array, shape: tuple[int, ...], dice: Dice) -> Array:
        """Take one exposure, and do all but compress it."""
        mosaic = self.sensor.expose(light, dice)
        planes = demosaic(mosaic, self.sensor.colours(light.shape), self.demosaicing)
        planes = mix(TO_YCC, self.tone(mix(self.sensor.matrix, planes)))
        noise = self.expected_noise(planes[0])
        edges = self.edges(planes[0], noise)
        if self.denoiser:
            smooth = self.denoiser(planes, noise)
            spared = np.array([1, self.colour_at_edges, self.colour_at_edges], np.float32)[:, None, None]
            planes = smooth + edges * spared * (planes - smooth)
        amount, radius, least = self.sharpening
        if amount:
            detail = planes[0] - filters.blur(planes[0], radius)
            at_edges = 0.3 + 0.9 * edges if self.edge_threshold else 1
            planes[0] += amount * (detail - detail.clip(-least, least)) * at_edges
        return filters.resize(mix(FROM_YCC, planes), shape, self.resampling).clip(0, 255)

    def edges(self, luminance: Array, noise: Array) -> Array:
        """Return from 0 to 1 how surely each pixel is at an edge, which the camera spares and sharpens."""
        if not self.edge_threshold:
            return np.zeros_like(luminance)
        smooth = binomial(binomial(luminance))
        down, across = np.gradient(smooth)
        slope = binomial(np.square(down) + np.square(across), 2) / np.square(self.edge_threshold * noise)
        return slope**2 / (1 + slope**2)

    def expected_noise(self, luminance: Array) -> Array:
        """Return the noise that the denoiser assumes: a mix of that at each brightness and that at mid-grey."""
        light = np.geomspace(1e-3, 0.8, 32)
        deviation = 1.2 * np.sqrt(self.sensor.gain * light + self.sensor.read_noise**2)
        noise = np.maximum(self.tone(light + deviation) - self.tone(light - deviation), 0.1) / 2
        noise = noise**self.adaptive * np.interp(0.12, light, noise) ** (1 - self.adaptive)
        table = np.interp(np.arange(256), self.tone(light), noise).astype(np.float32)
        return table[binomial(binomial(luminance), 2).clip(0, 255).astype(np.uint8)]

    def photograph(self, image: Array, white: float, channel_axis: int | None, dice: Dice) -> Array:
        """Take one exposure of each frame of a grey or RGB image, and return it in the image's own units."""
        raster = array_raster(np.asarray(image), channel_axis)
        frames = [raster.load(index).pixels for index in range(raster.count)]
        height, width, bands = frames[0].shape
        has_alpha = len(frames) * frames[0].size != image.size
        if bands not in (1, 3) or has_alpha or min(height, width) < 8:
            raise InputError(
                f"The camera needs a grey or RGB image of at least 8x8 pixels, not shape {image.shape}."
            )
        if not np.isfinite(frames).all():
            raise InputError("The camera cannot photograph NaN or infinite pixels. Fill them in first.")
        if np.min(frames) < 0:
            raise InputError(
                "The camera cannot photograph negative pixels. Add an offset or clip them first."
            )
        shots = []
        for frame in frames:
            planes = np.moveaxis(frame * (255 / white), -1, 0)
            scene = np.broadcast_to(planes, (3, *frame.shape[:2])).astype(np.float32)
            shot = self.develop(self.light(scene), scene.shape[1:], dice)
            shot = shot if frame.shape[2] == 3 else mix(TO_YCC[:1], shot)
            shots.append(filters.jpeg(shot, self.tables, self.subsampling) if self.tables else shot)
        return raster.restore(np.moveaxis(np.array(shots, float), 1, -1) * (white / 255))


def white_of(dtype: str, frames: Iterable[Array]) -> float:
    """Return the value that a camera takes for white, which is the same in all frames of an image."""
    if dtype in ("uint8", "uint16"):
        return float(np.iinfo(dtype).max)
    return max(float(np.ma.compressed(frame).max(initial=1)) for frame in frames)
