"""An image in memory, as planes that each know their noise, and the copy of it that changes are written to."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array, store_as
from noiseest.errors import InputError
from noiseest.estimation.pipeline import estimate_raster
from noiseest.estimation.planes import UNNAMED_MOSAIC, Plane, planes_of
from noiseest.estimation.stack.runs import Run, runs_of
from noiseest.images.raster import Frame, Raster
from noiseest.profile.channel import ChannelProfile
from noiseest.profile.profile import NoiseProfile
from noiseest.profile.units import other_units
from noiseest.settings import Settings


class Canvas:
    """Without a `profile` the image is measured. The copy has this `dtype`, or else the image's own."""

    def __init__(
        self, raster: Raster, profile: NoiseProfile | None, settings: Settings, dtype: str | None
    ) -> None:
        self.sources = [held(raster.load(index)) for index in range(raster.count)]
        raster = replace(raster, load=self.sources.__getitem__)
        # For each plane by its name, if the image was measured.
        self.own: dict[str, ChannelProfile | None] = {}
        if profile is None:
            result = estimate_raster(raster, settings)
            profile, self.own = result.to_profile(), {one.name: one.profile for one in result.channels}
        if profile.is_mosaic and not raster.mosaic and len(self.sources[0].names) == 1:
            raster = replace(raster, mosaic=UNNAMED_MOSAIC)
        self.raster, self.profile, self.settings = raster, profile, settings
        self.grey = [raster.reads_as_gray(frame) for frame in self.sources]
        self.frames = [self.copy_of(frame, dtype or raster.rounded_to) for frame in self.sources]

    def copy_of(self, frame: Frame, dtype: str | None) -> Frame:
        pixels, stored = np.asarray(frame.pixels), np.dtype(dtype or frame.pixels.dtype.name)
        copy = (
            pixels.astype(stored)
            if stored.kind == "f" or stored == pixels.dtype
            else store_as(pixels, stored)[0]
        )
        return Frame(
            copy, frame.names, None if frame.alpha is None else np.asarray(frame.alpha).astype(stored)
        )

    @property
    def pixels(self) -> int:
        return sum(
            frame.pixels.size // (len(frame.names) if grey else 1)
            for frame, grey in zip(self.frames, self.grey, strict=True)
        )

    def planes(self) -> Iterator[Plane]:
        return planes_of(self.raster, self.settings)

    def runs(self) -> Iterator[Run]:
        return runs_of(self.raster, self.settings, None)

    def other_units(self) -> str | None:
        middle = self.sources[len(self.sources) // 2]
        return None if self.own else other_units(self.profile, middle.pixels, self.raster.dtype)

    def noise_of(self, plane: Plane) -> ChannelProfile | None:
        """Return the profile of the plane's channel."""
        channels, place = self.profile.channels, plane.place
        if self.own:
            return next(channel.profile for channel in channels if channel.name == place.label)
        if len(channels) == 1:
            return channels[0].profile
        count, index = self.raster.extent.channel * len(self.sources[place.frame].names), place.channel
        if cell := place.mosaic_cell:
            count, index = 4 * count, 4 * index + 2 * cell[0] + cell[1]
        if count != len(channels) or bool(cell) != self.profile.is_mosaic:
            measured = (
                "the four planes of a mosaic" if self.profile.is_mosaic else f"{len(channels)} channels"
            )
            raise InputError(
                f"The noise was measured in {measured}, but this image has {'a mosaic' if cell else count}. "
                "Give an image like the measured ones, or a profile of one channel."
            )
        return channels[index].profile

    def write(self, plane: Plane, part: tuple[slice, slice], values: Array, relative: bool) -> None:
        """Set a part of a plane's copy. `relative` values are added to the stored pixels, black level and all."""
        place = plane.place
        bands = slice(None) if self.grey[place.frame] else slice(place.band, place.band + 1)
        index = np.s_[place.top :: place.stride, place.left :: place.stride, bands]
        target, values = self.frames[place.frame].pixels[index][part], values[..., None]
        if relative:
            values = values + np.asarray(self.sources[place.frame].pixels)[index][part]
        usable = np.array(True) if plane.usable is None else plane.usable[part][..., None]
        np.copyto(
            target, store_as(np.where(usable, values, 0), target.dtype, self.raster.limits)[0], where=usable
        )


def held(frame: Frame) -> Frame:
    if frame.pixels.dtype.kind == "c":
        raise InputError("The image is complex. Give its real and its imaginary part as two images.")
    return replace(frame, pixels=np.asanyarray(frame.pixels))
