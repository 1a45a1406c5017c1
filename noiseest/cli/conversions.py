"""What `add-noise`, `denoise` and `stabilize` each do to an image."""

import os
import sys
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from tqdm import tqdm

from noiseest.arrays import Array
from noiseest.cli.conversion import Conversion, Tell
from noiseest.denoising.canvas import Canvas
from noiseest.denoising.denoise import denoise_canvas
from noiseest.denoising.stabilize import stabilize_canvas
from noiseest.errors import NoEstimateError
from noiseest.images.raster import Frame, Raster
from noiseest.profile.profile import NoiseProfile
from noiseest.profile.units import other_units
from noiseest.records.advice import applicable
from noiseest.synthesis.noise import CameraSession, add_noise, noisy_frame


@dataclass(frozen=True, kw_only=True)
class AddingNoise(Conversion):
    marks: ClassVar[bool] = False

    law: dict[str, Any]
    camera: bool
    seed: int | None

    def convert(self, raster: Raster, name: str, tell: Tell) -> Sequence[Frame]:
        alone = name == self.source
        # In a folder, each file's draw follows from the seed and its name, whatever other files there are.
        key = () if alone else (zlib.crc32(os.fsencode(os.path.relpath(name, self.source))),)
        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
        session = CameraSession(random, self.law["impulses"]) if self.camera else None

        def noise_in(index: int) -> Callable[[Array], Array]:
            like = self.profile and for_frame(self.profile, raster, index)
            return session or (
                lambda clean: add_noise(clean, rng=random, channel_axis=-1, like=like, **self.law)
            )

        frames, clipped = [], 0
        for index in range(raster.count):
            clean = raster.load(index)
            is_checked = index == raster.count // 2
            if (
                is_checked
                and self.profile
                and (message := other_units(self.profile, clean.pixels, raster.dtype))
            ):
                tell(f"Warning: {message}")
            dtype = "float32" if self.as_float else raster.rounded_to
            gray = raster.reads_as_gray(clean) if self.profile else clean.is_gray()
            frame, count = noisy_frame(clean, gray, noise_in(index), dtype, raster.limits)
            frames.append(frame)
            clipped += count
        if session:
            tell(f"The camera's noise has a std of {session.std:.4g}, by a second exposure.")
        elif not self.as_float and (alone or clipped):
            tell(f"{clipped / sum(frame.pixels.size for frame in frames):.2%} of the pixels were clipped.")
        return frames


def for_frame(profile: NoiseProfile, raster: Raster, index: int) -> NoiseProfile:
    """Pick a frame's own channel, if the image keeps its channels in frames of their own."""
    if len(profile.channels) != raster.extent.channel or profile.is_mosaic:
        return profile
    return replace(profile, channels=(profile.channels[raster.position(index).channel],))


@dataclass(frozen=True, kw_only=True)
class UsingNoise(Conversion):
    """A conversion that measures the image itself, unless it has a profile."""

    def canvas(self, raster: Raster, tell: Tell) -> Canvas:
        try:
            canvas = Canvas(raster, self.profile, self.settings, "float32" if self.as_float else None)
        except NoEstimateError as error:
            raise NoEstimateError(f"{error} To use the noise of other images, pass --like.") from None
        for doubt in () if self.profile else canvas.profile.doubts:
            tell(f"{doubt.code}: {applicable(doubt.message, self.options)}")
        return canvas


@dataclass(frozen=True, kw_only=True)
class Denoising(UsingNoise):
    strength: float

    def convert(self, raster: Raster, name: str, tell: Tell) -> Sequence[Frame]:
        canvas = self.canvas(raster, tell)
        if message := canvas.other_units():
            tell(f"Warning: {message}")
        is_hidden = self.quiet or name != self.source or not sys.stderr.isatty()
        layout = "{bar:24} {percentage:3.0f}%  {remaining} left"
        with tqdm(total=canvas.pixels, bar_format=layout, leave=False, disable=is_hidden) as bar:
            denoise_canvas(canvas, self.strength, self.cores, bar.update)
        return canvas.frames


@dataclass(frozen=True, kw_only=True)
class Stabilising(UsingNoise):
    inverse: bool

    def convert(self, raster: Raster, name: str, tell: Tell) -> Sequence[Frame]:
        canvas = self.canvas(raster, tell)
        if not self.inverse and (message := canvas.other_units()):
            tell(f"Warning: {message}")
        stabilize_canvas(canvas, self.inverse)
        return canvas.frames
