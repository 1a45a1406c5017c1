"""What can be done with a result: its spectrum, its stabiliser, and more of its noise, channel by channel."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from noiseest.arrays import Array, real_array
from noiseest.errors import InputError
from noiseest.estimation.noisemap import Placement
from noiseest.field.profile import Profile
from noiseest.field.stabiliser import stabiliser_of

if TYPE_CHECKING:
    from noiseest.estimation.results import ChannelEstimate, NoiseEstimate


@dataclass(frozen=True)
class Channel:
    """One channel over all its slices or frames. One without an estimate has no profile, and is taken to be clean."""

    place: Placement
    profile: Profile | None


def channels_of(result: "NoiseEstimate") -> list[Channel]:
    groups: dict[str, list[ChannelEstimate]] = {}
    for plane in result.channels:
        if plane.place:
            groups.setdefault(plane.place.label, []).append(plane)
    if not any(plane.profile for plane in result.channels):
        raise InputError("The means over constant regions give no noise profile. Use --aggregate refined.")
    # Several planes of a channel have been pooled: into the image's own figures if it has no other channel.
    totals = {one.name: one for one in result.pooled} if len(groups) > 1 else dict.fromkeys(groups, result)
    channels = []
    for label, planes in groups.items():
        total, profiles = totals.get(label, planes[0]), [plane.profile for plane in planes if plane.profile]
        assert planes[0].place
        channels.append(
            Channel(planes[0].place, pooled(profiles, total.std or total.sigma) if profiles else None)
        )
    return channels


def pooled(profiles: list[Profile], overall: float) -> Profile:
    """Return the profile whose level is nearest to the pooled one, with the mean spectrum of its like."""
    nearest = min(profiles, key=lambda profile: abs(profile.overall - overall))
    alike = [one.spectrum.power for one in profiles if one.spectrum.size == nearest.spectrum.size]
    spectrum = replace(nearest.spectrum, power=np.mean(alike, axis=0))
    # A level that follows the brightness is the instrument's, whatever this plane happens to show.
    level = nearest.level if len(nearest.level.scale) > 1 else nearest.level.scaled(overall / nearest.overall)
    return replace(nearest, overall=overall, spectrum=spectrum, level=level)


def noise_spectrum(result: "NoiseEstimate", shape: Sequence[int] | None) -> Array:
    channels = channels_of(result)
    place = channels[0].place
    sides = tuple(length // place.stride for length in place.canvas) if shape is None else tuple(shape)
    # The shape of an image with channels will do too.
    sides = sides[:2] if len(sides) == 3 and sides[2] == len(channels) else sides
    if len(sides) != 2 or not all(
        isinstance(length, numbers.Integral) and int(length) > 0 for length in sides
    ):
        raise InputError(f"shape must be a height and a width in pixels, not {shape!r}.")
    height, width = sides
    spectra = np.zeros((height, width, len(channels)))
    for index, channel in enumerate(channels):
        if profile := channel.profile:
            spectra[..., index] = profile.power((height, width)) * (profile.overall**2 * height * width)
    return spectra[..., 0] if len(channels) == 1 else spectra


def stabilised(result: "NoiseEstimate", image: ArrayLike, inverse: bool) -> Array:
    channels, given = channels_of(result), real_array("image", image)
    values = given.astype(float)
    axes = result.axes if len(result.axes or "") == values.ndim else None
    parts = parts_of(channels, values.shape, axes.index("C") if axes and "C" in axes else -1)
    for channel, part in zip(channels, parts, strict=True):
        if channel.profile:
            stabiliser, plain = stabiliser_of(channel.profile), np.asarray(values)
            plain[part] = (stabiliser.inverse if inverse else stabiliser.forward)(plain[part])
    return values


def parts_of(channels: list[Channel], shape: tuple[int, ...], axis: int) -> list[tuple[Any, ...]]:
    """Return the index of each channel's pixels in an array whose channels lie along this axis."""
    if len(channels) == 1:
        return [(...,)]
    if channels[0].place.stride > 1 and len(channels) == 4 and len(shape) >= 2:  # a mosaic
        return [np.s_[..., one.place.top % 2 :: 2, one.place.left % 2 :: 2] for one in channels]
    if not shape or shape[axis] != len(channels):
        raise InputError(
            f"The noise was measured in {len(channels)} channels, but an image of shape {shape} has not as many "
            "in the same place. Give an image like the measured one, or measure one channel alone."
        )
    return [(*[slice(None)] * (axis % len(shape)), index) for index in range(len(channels))]
