"""What `add-noise` does to an image."""

import os
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from noiseest.arrays import Array
from noiseest.cli.conversion import Conversion, Converted, Tell
from noiseest.images.raster import Raster
from noiseest.profile.profile import NoiseProfile
from noiseest.profile.units import other_units
from noiseest.synthesis.noise import CameraSession, add_noise, noisy_frame


@dataclass(frozen=True, kw_only=True)
class AddingNoise(Conversion):
    marks: ClassVar[bool] = False

    law: dict[str, Any]
    camera: bool
    seed: int | None

    def convert(self, raster: Raster, name: str, tell: Tell) -> Converted:
        alone = name == self.source
        profile = self.like.profile_for(raster, tell) if self.like else None
        # In a folder, each file's draw follows from the seed and its name, whatever other files there are.
        key = () if alone else (zlib.crc32(os.fsencode(os.path.relpath(name, self.source))),)
        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
        session = CameraSession(random, self.law["impulses"]) if self.camera else None

        def noise_in(index: int) -> Callable[[Array], Array]:
            like = profile and for_frame(profile, raster, index)
            return session or (
                lambda clean: add_noise(clean, rng=random, channel_axis=-1, like=like, **self.law)
            )

        frames, clipped = [], 0
        for index in range(raster.count):
            clean = raster.load(index)
            is_checked = index == raster.count // 2
            if is_checked and profile and (message := other_units(profile, clean.pixels, raster.dtype)):
                tell(f"Warning: {message}")
            dtype = "float32" if self.as_float else raster.rounded_to
            gray = raster.reads_as_gray(clean) if profile else clean.is_gray()
            frame, count = noisy_frame(clean, gray, noise_in(index), dtype, raster.limits)
            frames.append(frame)
            clipped += count
        if session:
            tell(f"The camera's noise has a std of {session.std:.4g}, by a second exposure.")
        elif not self.as_float and (alone or clipped):
            tell(f"{clipped / sum(frame.pixels.size for frame in frames):.2%} of the pixels were clipped.")
        return Converted(frames)


def for_frame(profile: NoiseProfile, raster: Raster, index: int) -> NoiseProfile:
    """Pick a frame's own channel, if the image keeps its channels in frames of their own."""
    if len(profile.channels) != raster.extent.channel or profile.is_mosaic:
        return profile
    return replace(profile, channels=(profile.channels[raster.position(index).channel],))
