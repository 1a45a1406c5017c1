"""What `add-noise` does to an image."""

import math
import os
import secrets
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from noiseest.arrays import Array
from noiseest.checks import check_amount, check_noise
from noiseest.cli.converting.job import ConversionJob, ConvertedImage
from noiseest.cli.messages import Tell
from noiseest.errors import InputError
from noiseest.images.raster import Raster
from noiseest.images.scratch import Spool
from noiseest.profile.profile import NoiseProfile
from noiseest.synthesis.frames import CameraSession, noisy_frame
from noiseest.synthesis.like import noisy_strips
from noiseest.synthesis.noise import add_noise, with_impulses

# A frame's noisy values, as the rows of each strip and what they hold.
NoisyStrips = Iterable[tuple[slice, Array]]


@dataclass(frozen=True, kw_only=True)
class AddNoiseJob(ConversionJob):
    """Adds noise of given parameters, or that of --like, or that of a simulated camera."""

    nu: float
    sigma: float | None
    gain: float
    blur: float
    impulses: float
    strength: float
    camera: bool
    seed: int | None

    def check_options(self) -> None:
        described = self.sigma is not None or self.nu != math.inf or self.gain or self.blur
        if self.like and (described or self.camera):
            raise InputError(
                "--like copies a file's noise. Leave out --sigma, --nu, --gain, --blur and --camera. "
                "To scale it, give --strength."
            )
        if self.camera and (described or self.strength != 1):
            raise InputError(
                "The camera makes its own noise. Leave out --sigma, --nu, --gain, --blur and --strength."
            )
        if self.sigma is None and not (self.camera or self.like or self.impulses):
            raise InputError("Missing option '--sigma'. Give it, or --like, or --camera.")
        check_noise(self.nu, self.sigma or 0.0, self.gain, self.blur, self.impulses)
        check_amount("--strength", self.strength)

    def choices(self) -> dict[str, object]:
        """Without a seed, no two runs give the same."""
        return super().choices() | ({"seed": secrets.token_hex()} if self.seed is None else {})

    def convert(self, raster: Raster, name: str, tell: Tell) -> ConvertedImage:
        # A single profile suits a clean image from any camera at any ISO. Only a folder goes by those.
        profile = self.noise
        if not isinstance(profile, NoiseProfile):
            profile = self.profile_for(raster, tell, any_iso=self.strength != 1)
        self.check_units(raster, profile, tell)
        # In a folder, each file's draw follows from the seed and its name, whatever other files there are.
        key = () if name == self.source else (zlib.crc32(os.fsencode(os.path.relpath(name, self.source))),)
        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
        camera = CameraSession(raster, random, self.impulses) if self.camera else None

        def noisy(index: int, clean: Array) -> NoisyStrips:
            if profile:
                return self.with_noise_like(profile, clean, raster, index, random)
            return [(slice(None), camera(clean) if camera else self.with_given_noise(clean, random))]

        frames, clipped, values = Spool(raster.count), 0, 0
        dtype = "float32" if self.as_float else raster.rounded_to
        for index in range(raster.count):
            clean = raster.load(index)
            gray = raster.reads_as_gray(clean) if profile else clean.is_gray()
            frames[index], count = noisy_frame(clean, gray, partial(noisy, index), dtype, raster.limits)
            clipped, values = clipped + count, values + clean.pixels.size
        if camera:
            tell(f"The camera's noise has a std of {camera.std:.4g}, by a second exposure.")
        elif not self.as_float and (name == self.source or clipped):
            tell(f"{clipped / values:.2%} of the pixels were clipped.")
        return ConvertedImage(frames)

    def with_given_noise(self, clean: Array, random: np.random.Generator) -> Array:
        law = {key: getattr(self, key) for key in ("nu", "gain", "blur", "impulses", "strength")}
        return add_noise(clean, sigma=self.sigma or 0.0, rng=random, channel_axis=-1, **law)

    def with_noise_like(
        self, profile: NoiseProfile, clean: Array, raster: Raster, index: int, random: np.random.Generator
    ) -> NoisyStrips:
        """Add a profile's noise to one frame. If the image keeps its channels in frames, that of its own channel."""
        if len(profile.channels) == raster.extent.channel and not profile.is_mosaic:
            profile = replace(profile, channels=(profile.channels[raster.position(index).channel],))
        strips = noisy_strips(clean, raster, profile, self.strength, random)
        if not self.impulses:
            return strips
        whole = np.concatenate([values for _, values in strips])  # whose extremes the impulses may take
        return [(slice(None), with_impulses(whole, self.impulses, clean.dtype, random))]
