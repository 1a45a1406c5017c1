"""How a profile applies to an image: which channel holds for each plane, and whether the units agree."""

from dataclasses import replace

import numpy as np

from noiseest.arrays import Array, holds_value
from noiseest.images.raster import Raster
from noiseest.planes import UNNAMED_MOSAIC, Plane
from noiseest.profile.channel import ChannelProfile
from noiseest.profile.profile import NoiseProfile, other_channels
from noiseest.profile.units import other_units, sampled_rows


def with_mosaic_of(profile: NoiseProfile, raster: Raster) -> Raster:
    """Take a grey image for a mosaic if the profile is that of one."""
    is_unmarked = profile.is_mosaic and not raster.mosaic and not raster.arrangement().channels
    return replace(raster, mosaic=UNNAMED_MOSAIC) if is_unmarked else raster


def is_imaginary(plane: Plane) -> bool:
    return plane.name.endswith("imaginary")


def noise_of(profile: NoiseProfile, plane: Plane, raster: Raster, bands: int) -> ChannelProfile | None:
    """Return the profile of the plane's channel. `bands` counts the colours or bands of its frame."""
    channels, place = profile.channels, plane.place
    if len(channels) == 1:
        return channels[0].profile
    count, index = raster.extent.channel * bands, place.channel
    if raster.dtype.startswith("complex") and len(channels) == 2 * count:
        count, index = 2 * count, 2 * index + is_imaginary(plane)
    if cell := place.mosaic_cell:
        count, index = 4 * count, 4 * index + 2 * cell[0] + cell[1]
    if count != len(channels) or bool(cell) != profile.is_mosaic:
        raise other_channels(profile, "a mosaic" if cell else f"{count} channel(s)")
    return channels[index].profile


def above_black(rows: Array, raster: Raster) -> Array:
    """Return (rows, columns, bands) in a profile's units: less a raw file's black level. The first row must be even."""
    height, width, bands = rows.shape
    if raster.mosaic and raster.mosaic.black:
        cell = np.reshape(raster.mosaic.black, (2, 2, 1))
        return rows - cell[np.arange(height) % 2][:, np.arange(width) % 2]
    return rows - np.array(raster.black[:bands]) if raster.black else rows


def other_units_in(raster: Raster, profile: NoiseProfile, nodata: tuple[float, ...] | None) -> str | None:
    """Return a message if the data in the image's middle frame are not on the scale of the profile."""
    rows = sampled_rows(raster.load(raster.count // 2).pixels)
    for value in nodata or ():
        rows = np.ma.masked_where(holds_value(rows, value), rows)
    return other_units(profile, above_black(rows, raster), raster.dtype)
