"""Telling whether an image is in the units that a profile was measured in, and at intensities that it knows."""

from typing import Protocol

import numpy as np

from noiseest.arrays import Array
from noiseest.profile.channel import Channel, ChannelProfile

# The units differ if the brightest values do by the first factor, or within one data type by the second.
OTHER_TYPE_FACTOR, SAME_TYPE_FACTOR = 3.5, 10.0
SAMPLED_ROWS = 64
# The user is told if this share of an image lies at intensities whose noise is unknown.
MOST_UNKNOWN_SHARE = 0.05


class MeasuredUnits(Protocol):
    """The part of a `NoiseProfile` that tells its units."""

    @property
    def channels(self) -> tuple[Channel, ...]: ...
    @property
    def dtype(self) -> str: ...


def other_units(profile: MeasuredUnits, pixels: Array, dtype: str) -> str | None:
    """Return a message if the image's values are on another scale than the measured ones, or far beyond them."""
    values = np.ma.compressed(sampled_rows(pixels)).real
    values = values[np.isfinite(values)].astype(float)
    if not values.size:
        return None
    noises = [channel.profile for channel in profile.channels if channel.profile]
    low = min(noise.intensities[0] for noise in noises)
    high = max(noise.intensities[-1] for noise in noises)
    level = max(noise.overall for noise in noises)
    least, most = np.quantile(values, [0.01, 0.99])
    ratio = max(abs(least), abs(most)) / (max(abs(low), abs(high)) + 3 * level)
    factor = SAME_TYPE_FACTOR if dtype == profile.dtype else OTHER_TYPE_FACTOR
    # A dark image is no sign of other units, unless it has another type or varies far less than the noise.
    is_smaller = 0 < ratio < 1 / factor and (dtype != profile.dtype or 0 < most - least < level)
    # Floats have no scale of their own. If they lie above the measured pedestal, they are taken to share it.
    pedestal = low - 3 * min(noise.least_level for noise in noises)
    is_smaller &= not (dtype.startswith("float") and least >= pedestal > 0)
    measured = f"The profile was measured on {profile.dtype} values from {low:z.4g} to {high:z.4g}"
    if ratio >= factor or is_smaller:
        return (
            f"{measured}, but this image has {dtype} values from {least:z.4g} to {most:z.4g}. If their units differ, "
            "the noise is wrong by that factor. Convert the image, or measure a profile in its units."
        )
    starts, ends = zip(*map(known_range, noises), strict=True)
    for side, unknown in (("below", values < min(starts)), ("above", values > max(ends))):
        if unknown.mean() > MOST_UNKNOWN_SHARE:
            return (
                f"{measured}, and {unknown.mean():.0%} of this image lies well {side} them, where the level is "
                "unknown and is held constant. Check that both have the same offset, or measure such images too."
            )
    return None


def sampled_rows(pixels: Array) -> Array:
    """Return evenly spread rows. The step is odd, so that those of a mosaic still alternate."""
    return pixels[:: len(pixels) // SAMPLED_ROWS | 1]


def known_range(noise: ChannelProfile) -> tuple[float, float]:
    """Return the pixel values between which a profile's level is more than a guess."""
    margin = 3 * noise.least_level
    if noise.gain:
        return noise.zero + noise.least_level**2 / noise.gain - margin, np.inf
    if noise.looks:
        return -np.inf, np.inf
    # A curve is held at its ends, which is fair for as far again as it reaches. A flat one is no exception.
    low, high = noise.intensities[[0, -1]]
    margin = high - low + 3 * noise.level.scale.max()
    return low - margin, high + margin
