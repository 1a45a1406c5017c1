"""Stabilising a whole image frame by frame, and the way back."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache

import numpy as np

from noiseest.arrays import Array
from noiseest.denoising.canvas import view_of
from noiseest.errors import InputError, Remedy
from noiseest.estimation.matching import is_imaginary, noise_of
from noiseest.images.raster import Frame, Raster
from noiseest.images.scratch import Spool, paged_array, paged_strips
from noiseest.planes import UNNAMED_MOSAIC, Plane, planes_of
from noiseest.profile.profile import NoiseProfile
from noiseest.profile.stabiliser import KINDS, Stabiliser, stabiliser_of
from noiseest.settings import Settings

# The version of the text in which a stabilised file carries its transform.
TRANSFORM_VERSION = 1
# Single precision will do unless it rounds this share of the values by more than this share of their noise.
MOST_ROUNDED_SHARE, NEGLIGIBLE_ROUNDING = 0.01, 0.02
CHECKED_VALUES = 1000

# Gives the stabiliser of a plane whose frame has so many bands. A plane without noise has none.
Lookup = Callable[[Plane, int], Stabiliser | None]


@dataclass
class StoredTransform:
    """What a stabilised file carries for the way back: how the image was read, and each channel's transform."""

    shape: tuple[int, ...]
    axes: str
    layer: str | None
    is_mosaic: bool
    stabilisers: dict[str, Stabiliser | None] = field(default_factory=dict)  # by `key_of` each channel

    def as_text(self) -> str:
        kinds = {key: one and [type(one).__name__, asdict(one)] for key, one in self.stabilisers.items()}
        return json.dumps({"stabilised": TRANSFORM_VERSION, **vars(self), "stabilisers": kinds})

    @staticmethod
    def of_text(text: str | None) -> "StoredTransform | None":
        """Read the note in a stabilised file. Return None for any other text."""
        if not text or not text.startswith('{"stabilised"'):
            return None
        stored = json.loads(text)
        if stored["stabilised"] > TRANSFORM_VERSION:
            raise InputError("The image was stabilised by a later release. Upgrade noiseest.")
        kinds = {key: one and KINDS[one[0]](**one[1]) for key, one in stored["stabilisers"].items()}
        return StoredTransform(
            tuple(stored["shape"]), stored["axes"], stored["layer"], stored["is_mosaic"], kinds
        )

    def recording(self, lookup: Lookup) -> Lookup:
        """Return a lookup that also notes each channel's stabiliser here."""

        def recorded(plane: Plane, bands: int) -> Stabiliser | None:
            if key_of(plane) not in self.stabilisers:
                self.stabilisers[key_of(plane)] = lookup(plane, bands)
            return self.stabilisers[key_of(plane)]

        return recorded

    def lost_axes(self, raster: Raster) -> bool:
        """Tell whether an image has the stabilised one's shape, but its file does not say what the axes were."""
        is_stated = raster.array is None and sorted(raster.axes) == sorted(self.axes)
        return raster.shape == self.shape and raster.axes != self.axes and not is_stated

    def undone(self, raster: Raster, nodata: tuple[float, ...] | None) -> Sequence[Frame]:
        """Map the stabilised image back, or one that has its channels."""
        is_grey = set(self.stabilisers) == {"0"}  # another program may have left its three colours unequal
        unused = set(self.stabilisers)
        other_channels = InputError(
            f"The image's channels are not those that were stabilised, in an image of shape {self.shape} with the "
            f"axes {self.axes}. Give it that shape again.",
            Remedy("Or name its axes with {axes}."),
        )

        def lookup(plane: Plane, bands: int) -> Stabiliser | None:
            if (key := "0" if is_grey else key_of(plane)) not in self.stabilisers:
                raise other_channels
            unused.discard(key)
            return self.stabilisers[key]

        raster = replace(raster, mosaic=UNNAMED_MOSAIC if self.is_mosaic else None)
        frames = transformed(raster, Settings(nodata=nodata), lookup, inverse=True)
        if unused:
            raise other_channels
        return frames


def key_of(plane: Plane) -> str:
    """Return the number of a plane's channel, with its cell of a mosaic or its part of a complex number."""
    parts = plane.place.channel, *(plane.place.mosaic_cell or ()), *["imaginary"] * is_imaginary(plane)
    return " ".join(map(str, parts))


def by_profile(profile: NoiseProfile, raster: Raster, is_own: bool) -> Lookup:
    """Return a lookup of a profile's stabilisers. One that `is_own` has this image's channels by name."""
    named = {channel.name: channel.profile for channel in profile.channels}

    def lookup(plane: Plane, bands: int) -> Stabiliser | None:
        noise = named[plane.place.label] if is_own else noise_of(profile, plane, raster, bands)
        return stabiliser_of(noise) if noise else None

    return lookup


def transformed(raster: Raster, settings: Settings, lookup: Lookup, inverse: bool) -> Sequence[Frame]:
    """Map all frames, in single precision, or in double if that alone can hold their noise."""
    raster = replace(raster, load=lru_cache(1)(raster.load))
    for precision in (np.float32, np.float64):
        frames = Spool(raster.count)
        for index in range(raster.count):
            if not (frame := transformed_frame(raster, index, settings, lookup, inverse, precision)):
                break
            frames[index] = frame
        else:
            break
    return frames


def transformed_frame(
    raster: Raster,
    index: int,
    settings: Settings,
    lookup: Lookup,
    inverse: bool,
    precision: type[np.floating],
) -> Frame | None:
    """Map one frame, or return None if single precision would lose its noise. Pixels without data stay."""
    source = raster.load(index)
    bands, is_grey = len(source.names), raster.reads_as_gray(source)
    dtype = np.result_type(precision, 1j) if np.iscomplexobj(source.pixels) else precision
    pixels = paged_array(source.pixels.shape, dtype)
    for rows in paged_strips(pixels, source.pixels):
        with np.errstate(over="ignore"):
            pixels[rows] = source.pixels[rows]
    for plane in planes_of(raster, settings, frames=[index]):
        if not (stabiliser := lookup(plane, bands)):
            continue
        function = stabiliser.inverse if inverse else stabiliser.forward
        target = view_of(plane, pixels, is_grey)
        for rows in paged_strips(plane.pixels, pixels):
            usable = np.array(True) if plane.usable is None else plane.usable[rows]
            given = np.where(usable, plane.pixels[rows], 0).astype(float)
            values = function(given)
            if precision is np.float32 and not fits_single(
                given[usable], values[usable], function if inverse else None
            ):
                return None
            np.copyto(target[rows], values[..., None], "same_kind", where=usable[..., None])
    return Frame(pixels, source.names, None if source.alpha is None else np.asarray(source.alpha, precision))


def fits_single(given: Array, values: Array, inverse: Callable[[Array], Array] | None) -> bool:
    """Tell whether float32 holds these values with their noise. That is 1, or what `inverse` makes of a step of 1."""
    if not values.size:
        return True
    if np.abs(values).max() > np.finfo(np.float32).max:
        return False
    given, values = (one.ravel()[:: one.size // CHECKED_VALUES | 1] for one in (given, values))
    noise = inverse(given + 1) - values if inverse else 1.0
    return bool(
        np.mean(np.spacing(np.abs(values, dtype=float).astype(np.float32)) > NEGLIGIBLE_ROUNDING * noise)
        <= MOST_ROUNDED_SHARE
    )
