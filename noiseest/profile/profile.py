"""The noise profile of an instrument: that of each of its channels, and how the channels go together."""

import numbers
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noiseest.arrays import Array, real_array
from noiseest.errors import InputError
from noiseest.images.axes import MAX_COLOURS
from noiseest.profile import file
from noiseest.profile.channel import Channel
from noiseest.profile.colours import ColourMixing
from noiseest.profile.stabiliser import stabiliser_of
from noiseest.profile.units import other_units
from noiseest.records.codes import DOUBT, NoiseWarning

# What a profile keeps of its images' metadata.
CAMERA_KEYS = ("make", "model", "iso")


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseProfile:
    """What stays the same between images of one instrument at one setting.

    That is the noise's level at each intensity, its tails, its spectrum, its stripes and its correlation between
    colours. `measure_profile` and `NoiseEstimate.to_profile` make one, and `denoise` and `add_noise` take it as `like`.

    Attributes
    ----------
    shape : (int, int)
        The height and the width of a measured plane.
    dtype, axes, pixel_size, channel_correlation, plane_correlation
        As in the result of a measured image.
    warnings : tuple of NoiseWarning
        Those of the estimates that it rests on.
    images : int
        How many images it pools.
    metadata : dict
        The "make", the "model" and the "iso" on which its images agree.
    has_impulses, is_lossy : bool
        Whether its images had salt and pepper, and whether their files were lossily compressed.

    Examples
    --------
    >>> import numpy as np, noiseest
    >>> photons = np.random.default_rng(0).poisson(np.linspace(5, 300, 256), (256, 256))
    >>> noiseest.estimate(4 * photons).to_profile().std_at([100, 900]).round(-1).tolist()
    [20.0, 60.0]
    """

    channels: tuple[Channel, ...] = field(repr=False)
    shape: tuple[int, int]
    dtype: str
    axes: str | None
    pixel_size: tuple[float, float] | None
    channel_correlation: tuple[tuple[float, ...], ...] | None = field(repr=False)
    plane_correlation: float | None
    warnings: tuple[NoiseWarning, ...]
    images: int = 1
    metadata: dict[str, str | float] = field(default_factory=dict)
    chroma: Array | None = field(default=None, repr=False)  # the spectrum of the colour differences
    has_impulses: bool = False
    is_lossy: bool = False

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "NoiseProfile":
        """Read a profile's file. Raises `ReadError` if it is damaged, newer than this release, or no profile."""
        return NoiseProfile(**file.read(Path(path)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the profile as JSON. It replaces only another profile or an empty file, or raises `WriteError`."""
        file.write(Path(path), vars(self))

    @property
    def is_mosaic(self) -> bool:
        return self.channels[0].mosaic_cell is not None

    @property
    def doubts(self) -> tuple[NoiseWarning, ...]:
        return tuple(warning for warning in self.warnings if warning.kind == DOUBT)

    def std_at(self, intensity: ArrayLike) -> Array:
        """Return the noise's `std` at each intensity, or its `sigma` if it has no `std`.

        With several channels, the result has a further last axis for them, and NaN for one without an estimate.
        Beyond the measured intensities the level is held. The laws of photons and of speckle go on, but never
        below what may be the read noise.
        """
        values = np.asarray(real_array("intensity", intensity), float)
        levels = [
            channel.profile.std_at(values) if channel.profile else np.full(values.shape, np.nan)
            for channel in self.channels
        ]
        return levels[0] if len(levels) == 1 else np.stack(levels, axis=-1)

    def noise_spectrum(self, shape: Sequence[int] | None = None) -> Array:
        """Return the expected `abs(np.fft.fft2(noise))**2`, as (height, width) or (height, width, channels)."""
        count, (height, width) = len(self.channels), self._sides(shape)
        spectra = np.zeros((height, width, count))
        for index, channel in enumerate(self.channels):
            if profile := channel.profile:
                spectra[..., index] = profile.power((height, width)) * (profile.overall**2 * height * width)
        return spectra[..., 0] if count == 1 else spectra

    def colour_spectrum(self, shape: Sequence[int] | None = None) -> Array | None:
        """Return the covariance of the stabilised noise of red, green and blue at each frequency of an FFT.

        It is (height, width, 3, 3), with the zero frequency first, and its diagonal has a mean of 1. Unlike
        `channel_correlation` it holds a camera's coarse blotches of colour. Without three colours it is None.
        """
        profiles = [channel.profile for channel in self.channels if channel.profile]
        if self.channel_correlation is None or not len(profiles) == len(self.channels) == 3:
            return None
        sides, covariance = self._sides(shape), np.array(self.channel_correlation)
        if mixing := ColourMixing.of(self.channels, self.channel_correlation, self.chroma):
            covariance = (matrices := mixing.matrices(sides)) @ covariance @ matrices.mT
        own = np.stack([one.pixel_share * one.pixel_spectrum.on_grid(sides) for one in profiles], axis=-1)
        # Each colour has stripes and ripples of its own.
        rest = (np.stack([one.power(sides) for one in profiles], axis=-1) - own).clip(0)
        return covariance * np.sqrt(own[..., :, None] * own[..., None, :]) + rest[..., None] * np.eye(3)

    def _sides(self, shape: Sequence[int] | None) -> tuple[int, int]:
        sides = self.shape if shape is None else tuple(shape)
        # The shape of an image with channels will do too.
        sides = sides[:2] if len(sides) == 3 and sides[2] == len(self.channels) else sides
        whole = all(isinstance(length, numbers.Integral) and int(length) > 0 for length in sides)
        if len(sides) != 2 or not whole:
            raise InputError(f"shape must be a height and a width in pixels, not {shape!r}.")
        return sides[0], sides[1]

    def stabilize(self, image: ArrayLike) -> Array:
        """Map an image's values so that its noise has a `std` of 1 at every intensity."""
        given = real_array("image", image)
        values = self._transformed(given, inverse=False)
        if message := other_units(self, np.atleast_1d(given), given.dtype.name):
            warnings.warn(message, stacklevel=2)
        return values

    def unstabilize(self, values: ArrayLike) -> Array:
        """Map *denoised* values back from `stabilize`, without the bias of the algebraic inverse at low counts."""
        return self._transformed(values, inverse=True)

    def _transformed(self, image: ArrayLike, inverse: bool) -> Array:
        values = real_array("image", image).astype(float)
        for channel, part in zip(self.channels, self._parts(values.shape), strict=True):
            if channel.profile:
                stabiliser, plain = stabiliser_of(channel.profile), np.asarray(values)
                plain[part] = (stabiliser.inverse if inverse else stabiliser.forward)(plain[part])
        return values

    def _parts(self, shape: tuple[int, ...]) -> list[tuple[Any, ...]]:
        """Return the index of each channel's pixels in an array of this shape."""
        count = len(self.channels)
        if count == 1:
            return [(...,)]
        has_colours = len(shape) > 2 and shape[-1] <= MAX_COLOURS
        if self.is_mosaic and count == 4 and len(shape) >= 2 and not has_colours:
            return [np.s_[..., row::2, column::2] for row, column in np.ndindex(2, 2)]
        axis = self.axes.find("C") if self.axes and len(self.axes) == len(shape) else -1
        if not shape or shape[axis] != count:
            raise other_channels(self, f"the shape {shape}")
        return [(*[slice(None)] * (axis % len(shape)), index) for index in range(count)]


def other_channels(profile: NoiseProfile, found: str) -> InputError:
    """Return the error for an image whose channels are not the profile's."""
    measured = "the four planes of a mosaic" if profile.is_mosaic else f"{len(profile.channels)} channels"
    return InputError(
        f"The noise was measured in {measured}, but this image has {found}. "
        "Give an image with the channels and the axes of the measured ones, or a profile of one channel."
    )
