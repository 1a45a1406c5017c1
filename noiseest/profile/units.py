"""Telling whether an image is in the units that a profile was measured in."""

import numpy as np

from noiseest.arrays import Array
from noiseest.profile.profile import NoiseProfile

# The brightest values differ by this factor if the data types differ too, and by the second if they do not.
OTHER_TYPE, SAME_TYPE = 3.5, 10.0
SAMPLED_ROWS = 64


def other_units(profile: NoiseProfile, pixels: Array, dtype: str) -> str | None:
    """Return a message if the image's values are on another scale than those that were measured."""
    values = np.ma.compressed(pixels[:: len(pixels) // SAMPLED_ROWS | 1])
    values = values[np.isfinite(values)].astype(float)
    if not values.any():
        return None
    noises = [channel.profile for channel in profile.channels if channel.profile]
    low = min(noise.intensities[0] for noise in noises)
    high = max(noise.intensities[-1] for noise in noises)
    level = max(noise.overall for noise in noises)
    least, most = np.quantile(values, [0.01, 0.99])
    ratio = max(abs(least), abs(most)) / (max(abs(low), abs(high)) + 3 * level)
    factor = SAME_TYPE if dtype == profile.dtype else OTHER_TYPE
    # A dark image is no sign of other units, unless it has another type or varies far less than the noise.
    is_smaller = ratio < 1 / factor and (dtype != profile.dtype or 0 < most - least < level)
    if ratio < factor and not is_smaller:
        return None
    return (
        f"The profile was measured on {profile.dtype} values from {low:z.4g} to {high:z.4g}, but this image has "
        f"{dtype} values from {least:z.4g} to {most:z.4g}. If their units differ, the noise is wrong by that factor. "
        "Convert the image, or measure a profile in its units."
    )
