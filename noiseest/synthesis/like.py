"""Noise like that which was measured: its level at each intensity, its tails, spectrum, stripes and colours."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from noiseest.arrays import Array, strips_of
from noiseest.errors import InputError
from noiseest.estimation.matching import above_black
from noiseest.images.raster import Raster, array_raster
from noiseest.profile.channel import ChannelProfile, std_ratio
from noiseest.profile.colours import ColourMixing
from noiseest.profile.profile import NoiseProfile, other_channels
from noiseest.synthesis.fields import GaussianFields, StripesAndRipples
from noiseest.synthesis.laws import MOST_COUNTS, as_speckle, with_tails

# Photons are drawn one by one unless pixels or colours share more of their noise than this.
MOST_POISSON_CORRELATION = 0.1


def with_noise_like(
    clean: Array, noise: NoiseProfile, strength: float, channel_axis: int | None, random: np.random.Generator
) -> Array:
    """Return an array of any number of frames, plus `strength` times a profile's noise."""
    if clean.ndim < 2:
        raise InputError(f"Noise like a measured one needs an image with two sides, not shape {clean.shape}.")
    raster = array_raster(np.asarray(clean), channel_axis)
    noisy = np.array([raster.load(index).pixels for index in range(raster.count)], float)
    if noisy.size != clean.size:
        raise InputError("The image seems to have an alpha channel. Leave it out, or give channel_axis.")
    for frame in noisy:
        for rows, values in noisy_strips(frame, raster, noise, strength, random):
            frame[rows] = values
    return raster.restore(noisy)


def noisy_strips(
    frame: Array, raster: Raster, noise: NoiseProfile, strength: float, random: np.random.Generator
) -> Iterator[tuple[slice, Array]]:
    """Yield a raster's frame of (rows, columns, bands) with noise, some rows at a time."""
    sources = list(sources_for(frame, noise, random))
    for rows in strips_of(frame.shape):
        values = np.array(frame[rows], float)
        clean = np.nan_to_num(above_black(values, raster), posinf=0, neginf=0)
        for parts, source in sources:
            if clean[parts[0]].size:  # a mosaic's last strip may have only one row
                for part, drawn in zip(parts, source.noise([clean[part] for part in parts]), strict=True):
                    values[part] += strength * drawn
        yield rows, values


def sources_for(
    frame: Array, noise: NoiseProfile, random: np.random.Generator
) -> Iterator[tuple[list[tuple[slice, slice, int]], "NoiseSource"]]:
    """Yield the independent sources of a frame's noise, each with the indices of the planes that it serves."""
    profiles, bands = [channel.profile for channel in noise.channels], range(frame.shape[2])
    if len(profiles) == 1:  # then each band gets the same noise, independently
        for band in bands:
            yield [np.s_[:, :, band]], NoiseSource(frame.shape[:2], profiles, np.eye(1), None, random)
    elif noise.is_mosaic and len(bands) == 1:
        for profile, (row, column) in zip(profiles, np.ndindex(2, 2), strict=False):
            part = np.s_[row::2, column::2, 0]
            yield [part], NoiseSource(frame[part].shape, [profile], np.eye(1), None, random)
    elif noise.is_mosaic or len(profiles) != len(bands):
        raise other_channels(noise, f"{len(bands)} channel(s)")
    else:
        colours = np.array(noise.channel_correlation or np.eye(len(bands)))
        mixing = ColourMixing.of(noise.channels, noise.channel_correlation, noise.chroma)
        source = NoiseSource(frame.shape[:2], profiles, colours, mixing, random)
        yield [np.s_[:, :, band] for band in bands], source


class NoiseSource:
    """The noise of planes of one shape, from their top downwards. `colours` is the correlation between them."""

    def __init__(
        self,
        shape: tuple[int, ...],
        profiles: Sequence[ChannelProfile | None],
        colours: Array,
        mixing: ColourMixing | None,
        random: np.random.Generator,
    ) -> None:
        self.profiles, self.random, self.top = profiles, random, 0
        correlation = np.abs(colours - np.eye(len(colours))).max()
        self.is_independent = not mixing and correlation < MOST_POISSON_CORRELATION
        # A ladder's profile has two parts: the noise of darkness, and that which comes with the light.
        self.lights = [profile and profile.without_dark() for profile in profiles]
        self.fields = GaussianFields(shape, self.lights, colours, mixing, random)
        self.patterns = [StripesAndRipples(shape, light, random) if light else None for light in self.lights]
        self.darks = [
            NoiseSource(shape, [one.dark], np.eye(1), None, random) if one and one.dark else None
            for one in profiles
        ]

    def noise(self, planes: list[Array]) -> list[Array]:
        """Return the noise for the next rows of the clean planes."""
        rows = slice(self.top, self.top + len(planes[0]))
        self.top, found = rows.stop, []
        for clean, normal, light, patterns, dark in zip(
            planes, self.fields.strip(len(planes[0])), self.lights, self.patterns, self.darks, strict=True
        ):
            if not (light and patterns):
                found.append(np.zeros(clean.shape))
            elif dark:
                # The dark noise is the same everywhere. The rest grows with the light, as do its stripes.
                std = light.by_law(clean)
                own = self.pixel_noise(std * math.sqrt(light.pixel_share), light, normal)
                found.append(own + std / light.overall * patterns.strip(rows) + dark.noise([clean])[0])
            else:
                own = self.pixel_noise(pixel_level(clean, light), light, normal)
                found.append(own + patterns.strip(rows))
        return found

    def pixel_noise(self, std: Array, profile: ChannelProfile, normal: Array) -> Array:
        """Return noise of this level with the profile's law. `normal` is Gaussian noise with its spectrum."""
        is_counted = profile.counted and self.is_independent
        if profile.gain and is_counted and max(profile.spectrum.correlation()) < MOST_POISSON_CORRELATION:
            rate = np.minimum(np.square(std / profile.gain), MOST_COUNTS)
            return profile.gain * (self.random.poisson(rate) - rate)
        if profile.looks:
            return std * as_speckle(normal, profile.looks)
        return std / std_ratio(profile.nu) * with_tails(normal, profile.nu)


def pixel_level(clean: Array, profile: ChannelProfile) -> Array:
    """Return the level that is left for each pixel if stripes and ripples are the same everywhere.

    It keeps at least a fiftieth of the variance, however dark it is.
    """
    total = profile.std_at(clean) / profile.overall
    return profile.overall * np.sqrt(np.maximum(total**2 - 1 + profile.pixel_share, total**2 / 50))
