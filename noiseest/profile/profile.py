"""The noise profile of an instrument: that of each of its channels, and how the channels go together."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noiseest.arrays import Array, real_array
from noiseest.errors import InputError
from noiseest.field.noisemap import Placement
from noiseest.profile.channel import ChannelProfile
from noiseest.profile.stabiliser import stabiliser_of


@dataclass(frozen=True)
class Channel:
    """One channel over all its slices or frames. One without an estimate has no profile, and is taken to be clean."""

    place: Placement
    profile: ChannelProfile | None


@dataclass(frozen=True, eq=False)
class NoiseProfile:
    """`axes`, `pixel_size` and `channel_correlation` are those of the measured image's result."""

    channels: tuple[Channel, ...]
    axes: str | None
    pixel_size: tuple[float, float] | None
    channel_correlation: tuple[tuple[float, ...], ...] | None

    def noise_spectrum(self, shape: Sequence[int] | None = None) -> Array:
        """Return the expected `abs(np.fft.fft2(noise))**2`, as (height, width) or (height, width, channels)."""
        place, count = self.channels[0].place, len(self.channels)
        sides = tuple(length // place.stride for length in place.canvas) if shape is None else tuple(shape)
        # The shape of an image with channels will do too.
        sides = sides[:2] if len(sides) == 3 and sides[2] == count else sides
        whole = all(isinstance(length, numbers.Integral) and int(length) > 0 for length in sides)
        if len(sides) != 2 or not whole:
            raise InputError(f"shape must be a height and a width in pixels, not {shape!r}.")
        height, width = sides
        spectra = np.zeros((height, width, count))
        for index, channel in enumerate(self.channels):
            if profile := channel.profile:
                spectra[..., index] = profile.power((height, width)) * (profile.overall**2 * height * width)
        return spectra[..., 0] if count == 1 else spectra

    def stabilize(self, image: ArrayLike) -> Array:
        return self._transformed(image, inverse=False)

    def unstabilize(self, values: ArrayLike) -> Array:
        return self._transformed(values, inverse=True)

    def _transformed(self, image: ArrayLike, inverse: bool) -> Array:
        values = real_array("image", image).astype(float)
        axes = self.axes if len(self.axes or "") == values.ndim else None
        parts = self.parts_of(values.shape, axes.index("C") if axes and "C" in axes else -1)
        for channel, part in zip(self.channels, parts, strict=True):
            if channel.profile:
                stabiliser, plain = stabiliser_of(channel.profile), np.asarray(values)
                plain[part] = (stabiliser.inverse if inverse else stabiliser.forward)(plain[part])
        return values

    def parts_of(self, shape: tuple[int, ...], axis: int = -1) -> list[tuple[Any, ...]]:
        """Return the index of each channel's pixels in an array whose channels lie along this axis."""
        channels = self.channels
        if len(channels) == 1:
            return [(...,)]
        if channels[0].place.stride > 1 and len(channels) == 4 and len(shape) >= 2:  # a mosaic
            return [np.s_[..., one.place.top % 2 :: 2, one.place.left % 2 :: 2] for one in channels]
        if not shape or shape[axis] != len(channels):
            raise InputError(
                f"The noise was measured in {len(channels)} channels, but an image of shape {shape} has another "
                "number of them. Give an image like the measured one, or measure one channel alone."
            )
        return [(*[slice(None)] * (axis % len(shape)), index) for index in range(len(channels))]
