"""What `add-noise` does to an image."""

import os
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.cli.conversion import Conversion, Converted, Tell
from noiseest.estimation.matching import other_units_in
from noiseest.images.raster import Raster
from noiseest.images.scratch import Spool
from noiseest.profile.profile import NoiseProfile
from noiseest.synthesis.like import noisy_strips
from noiseest.synthesis.noise import CameraSession, add_noise, noisy_frame, with_impulses


@dataclass(frozen=True, kw_only=True)
class AddingNoise(Conversion):
    law: dict[str, Any]
    camera: bool
    seed: int | None

    def convert(self, raster: Raster, name: str, tell: Tell) -> Converted:
        alone = name == self.source
        profile = self.profile_for(raster, tell)
        # In a folder, each file's draw follows from the seed and its name, whatever other files there are.
        key = () if alone else (zlib.crc32(os.fsencode(os.path.relpath(name, self.source))),)
        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
        session = CameraSession(raster, random, self.law["impulses"]) if self.camera else None

        def noisy(index: int, clean: Array) -> Iterable[tuple[slice, Array]]:
            if session or not profile:
                return [
                    (
                        slice(None),
                        session(clean)
                        if session
                        else add_noise(clean, rng=random, channel_axis=-1, **self.law),
                    )
                ]
            strips = noisy_strips(
                clean, raster, for_frame(profile, raster, index), self.law["strength"], random
            )
            if not self.law["impulses"]:
                return strips
            whole = np.concatenate([values for _, values in strips])  # whose extremes the impulses may take
            return [(slice(None), with_impulses(whole, self.law["impulses"], clean.dtype, random))]

        if profile and (message := other_units_in(raster, profile, self.settings.nodata)):
            tell(f"Warning: {message}")
        frames, clipped, values = Spool(raster.count), 0, 0
        for index in range(raster.count):
            clean = raster.load(index)
            dtype = "float32" if self.as_float else raster.rounded_to
            gray = raster.reads_as_gray(clean) if profile else clean.is_gray()
            frames[index], count = noisy_frame(clean, gray, partial(noisy, index), dtype, raster.limits)
            clipped, values = clipped + count, values + clean.pixels.size
        if session:
            tell(f"The camera's noise has a std of {session.std:.4g}, by a second exposure.")
        elif not self.as_float and (alone or clipped):
            tell(f"{clipped / values:.2%} of the pixels were clipped.")
        return Converted(frames)

    def profile_for(self, raster: Raster, tell: Tell) -> NoiseProfile | None:
        """A single profile suits a clean image from any camera at any ISO. Only a folder goes by those."""
        if self.like and isinstance(self.like.noise, NoiseProfile):
            return self.like.noise
        return self.like.profile_for(raster, tell, any_iso=self.law["strength"] != 1) if self.like else None


def for_frame(profile: NoiseProfile, raster: Raster, index: int) -> NoiseProfile:
    """Pick a frame's own channel, if the image keeps its channels in frames of their own."""
    if len(profile.channels) != raster.extent.channel or profile.is_mosaic:
        return profile
    return replace(profile, channels=(profile.channels[raster.position(index).channel],))
