"""Noise like that which was measured: its level at each intensity, its tails, spectrum, stripes and colours."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from noiseest.arrays import Array
from noiseest.errors import InputError
from noiseest.images.raster import array_raster
from noiseest.profile.channel import ChannelProfile
from noiseest.profile.profile import Channel, NoiseProfile
from noiseest.synthesis.laws import MOST_COUNTS, as_speckle, with_tails

# Photons are drawn one by one unless pixels or colours share more of their noise than this.
INDEPENDENT = 0.1


def with_noise_like(
    clean: Array, noise: NoiseProfile, channel_axis: int | None, random: np.random.Generator
) -> Array:
    channels = noise.channels
    if clean.ndim < 2:
        raise InputError(f"Noise like a measured one needs an image with two sides, not shape {clean.shape}.")
    raster = array_raster(np.asarray(clean, float), channel_axis)
    frames = [np.array(raster.load(index).pixels) for index in range(raster.count)]
    if sum(frame.size for frame in frames) != clean.size:
        raise InputError("The image seems to have an alpha channel. Leave it out, or give channel_axis.")
    for frame in frames:
        if (
            len(channels) == 1 or channels[0].place.stride > 1
        ):  # then each band gets the same noise, independently
            for band in np.moveaxis(frame, -1, 0):
                add_to([band[part] for part in noise.parts_of(band.shape)], channels, None, random)
        else:
            planes = [frame[part] for part in noise.parts_of(frame.shape)]
            add_to(planes, channels, noise.channel_correlation, random)
    return raster.restore(np.array(frames))


def add_to(
    planes: list[Array], channels: tuple[Channel, ...], colours: ArrayLike | None, random: np.random.Generator
) -> None:
    """Add noise to the channels of one frame, in place. `colours` is the correlation between their noise."""
    fields, alone = [random.standard_normal(plane.shape) for plane in planes], True
    if colours is not None:
        fields = list(np.tensordot(np.linalg.cholesky(np.asarray(colours, float)), fields, 1))
        alone = np.abs(np.asarray(colours) - np.eye(len(planes))).max() < INDEPENDENT
    for plane, channel, field in zip(planes, channels, fields, strict=True):
        if profile := channel.profile:
            plane += pixel_noise(plane, profile, field, alone, random) + shared_noise(
                plane.shape, profile, random
            )


def pixel_noise(
    clean: Array, profile: ChannelProfile, white: Array, alone: bool, random: np.random.Generator
) -> Array:
    """Shape `white` Gaussian noise by the profile. `alone` says that no other channel shares it."""
    total = profile.std_at(np.nan_to_num(clean, posinf=0, neginf=0)) / profile.overall
    std = profile.overall * np.sqrt(np.maximum(total**2 - 1 + profile.pixel_share, total**2 / 50))
    if profile.gain and profile.counted and alone and max(profile.spectrum.correlation()) < INDEPENDENT:
        rate = np.minimum(np.square(std / profile.gain), MOST_COUNTS)
        return profile.gain * (random.poisson(rate) - rate)
    response = np.sqrt(profile.pixel_power(clean.shape))[:, : clean.shape[1] // 2 + 1]
    normal = fft.irfft2(fft.rfft2(white) * response, clean.shape)
    if profile.looks:
        return std * as_speckle(normal, profile.looks)
    to_scale = math.sqrt(1 - 2 / profile.nu) if profile.nu > 2 else 1
    return std * to_scale * with_tails(normal, profile.nu)


def shared_noise(shape: tuple[int, ...], profile: ChannelProfile, random: np.random.Generator) -> Array:
    """Return the noise that reaches across the image: stripes, and ripples at a random phase."""
    rows, columns = (profile.overall * math.sqrt(share) for share in profile.stripe_shares)
    noise = random.normal(0, rows, (shape[0], 1)) + random.normal(0, columns, shape[1])
    for ripple in profile.spectrum.ripples:
        column, row = ripple.wave(shape)
        phase = np.exp(2j * np.pi * random.random())
        noise += profile.overall * math.sqrt(2 * ripple.share) * (phase * column * row).real
    return noise
