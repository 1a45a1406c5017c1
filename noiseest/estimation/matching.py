"""Which of a profile's channels holds for a plane of an image."""

from dataclasses import replace

from noiseest.errors import InputError
from noiseest.images.raster import Raster
from noiseest.planes import UNNAMED_MOSAIC, Plane
from noiseest.profile.channel import ChannelProfile
from noiseest.profile.profile import NoiseProfile


def with_mosaic_of(profile: NoiseProfile, raster: Raster) -> Raster:
    """Take a grey image for a mosaic if the profile is that of one."""
    is_unmarked = profile.is_mosaic and not raster.mosaic and not raster.arrangement().channels
    return replace(raster, mosaic=UNNAMED_MOSAIC) if is_unmarked else raster


def noise_of(profile: NoiseProfile, plane: Plane, raster: Raster, bands: int) -> ChannelProfile | None:
    """Return the profile of the plane's channel. `bands` counts the colours or bands of its frame."""
    channels, place = profile.channels, plane.place
    if len(channels) == 1:
        return channels[0].profile
    count, index = raster.extent.channel * bands, place.channel
    if raster.dtype.startswith("complex") and len(channels) == 2 * count:
        count, index = 2 * count, 2 * index + plane.name.endswith("imaginary")
    if cell := place.mosaic_cell:
        count, index = 4 * count, 4 * index + 2 * cell[0] + cell[1]
    if count != len(channels) or bool(cell) != profile.is_mosaic:
        measured = "the four planes of a mosaic" if profile.is_mosaic else f"{len(channels)} channels"
        raise InputError(
            f"The noise was measured in {measured}, but this image has {'a mosaic' if cell else count}. "
            "Give an image like the measured ones, or a profile of one channel."
        )
    return channels[index].profile
