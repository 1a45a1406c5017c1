"""Noise like that which was measured: its level at each intensity, its tails, spectrum, stripes and colours."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from noiseest.arrays import Array
from noiseest.errors import InputError
from noiseest.images.raster import array_raster
from noiseest.profile.channel import Channel, ChannelProfile
from noiseest.profile.pooling import std_ratio
from noiseest.profile.profile import NoiseProfile, parts_of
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
        if len(channels) == 1 or noise.is_mosaic:  # then each band gets the same noise, independently
            for band in np.moveaxis(frame, -1, 0):
                add_to([band[part] for part in parts_of(channels, band.shape)], channels, None, random)
        else:
            planes = [frame[part] for part in parts_of(channels, frame.shape)]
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
            plane += channel_noise(np.nan_to_num(plane, posinf=0, neginf=0), profile, field, alone, random)


def channel_noise(
    clean: Array, profile: ChannelProfile, white: Array, alone: bool, random: np.random.Generator
) -> Array:
    """Shape `white` Gaussian noise by the profile. `alone` says that no other channel shares it."""
    if not profile.dark:
        own = pixel_noise(beside_stripes(clean, profile), profile, white, alone, random)
        return own + shared_noise(clean.shape, profile, random)
    # The dark noise is the same everywhere. The rest grows with the light, and so do its stripes.
    dark, light = profile.dark, profile.without_dark()
    with_light = light.std_at(clean)
    noise = pixel_noise(with_light * math.sqrt(light.pixel_share), light, white, alone, random)
    noise += with_light / light.overall * shared_noise(clean.shape, light, random)
    floor = channel_noise(clean, dark, random.standard_normal(clean.shape), True, random)
    # If the darkest frames were not quite dark, still darker pixels have less of their noise.
    return noise + floor * np.minimum(profile.std_at(clean) / dark.overall, 1)


def beside_stripes(clean: Array, profile: ChannelProfile) -> Array:
    """Return the level that is left for each pixel if stripes and ripples are the same everywhere."""
    total = profile.std_at(clean) / profile.overall
    return profile.overall * np.sqrt(np.maximum(total**2 - 1 + profile.pixel_share, total**2 / 50))


def pixel_noise(
    std: Array, profile: ChannelProfile, white: Array, alone: bool, random: np.random.Generator
) -> Array:
    """Return noise of this level, with the profile's law and spectrum but without its stripes."""
    if profile.gain and profile.counted and alone and max(profile.spectrum.correlation()) < INDEPENDENT:
        rate = np.minimum(np.square(std / profile.gain), MOST_COUNTS)
        return profile.gain * (random.poisson(rate) - rate)
    response = np.sqrt(profile.pixel_spectrum.on_grid(std.shape))[:, : std.shape[1] // 2 + 1]
    normal = fft.irfft2(fft.rfft2(white) * response, std.shape)
    if profile.looks:
        return std * as_speckle(normal, profile.looks)
    return std / std_ratio(profile.nu) * with_tails(normal, profile.nu)


def shared_noise(shape: tuple[int, ...], profile: ChannelProfile, random: np.random.Generator) -> Array:
    """Return the noise that reaches across the image: stripes, and ripples at a random phase."""
    rows, columns = (profile.overall * math.sqrt(share) for share in profile.stripe_shares)
    noise = random.normal(0, rows, (shape[0], 1)) + random.normal(0, columns, shape[1])
    for ripple in profile.spectrum.ripples:
        column, row = ripple.wave(shape)
        phase = np.exp(2j * np.pi * random.random())
        noise += profile.overall * math.sqrt(2 * ripple.share) * (phase * column * row).real
    return noise
