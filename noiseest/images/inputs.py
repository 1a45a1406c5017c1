"""What the library is given as an image or a mask: a path, a folder of one series, or an array."""

import os
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from noiseest.arrays import Array, number_array, real_array
from noiseest.errors import InputError
from noiseest.images.axes import axes_from_words
from noiseest.images.raster import Raster, array_raster
from noiseest.images.reading import open_image, read_mask
from noiseest.images.series import Series, only_series, open_series
from noiseest.settings import Settings


def opened(image: Any, settings: Settings, max_pixels: int) -> AbstractContextManager[Raster]:
    """Open what the library was given: a path, or an array."""
    if isinstance(image, str | os.PathLike):
        path = os.path.abspath(image) if image == "-" else os.fspath(image)
        if settings.series and isinstance(path := only_series(path, settings, max_pixels), Series):
            return open_series(path, settings, max_pixels)
        return open_image(path, settings.channel_axis, max_pixels, settings.layer, settings.axes)
    if settings.layer is not None:
        raise InputError("layer names a part of a file, but the image is an array. Leave it out.")
    words = getattr(image, "dims", None)
    if isinstance(words, tuple) and image.dtype.kind in "buifc":  # an xarray, which may be read on demand
        named = axes_from_words(words) if settings.channel_axis is None else None
        return nullcontext(array_raster(image, settings.channel_axis, settings.axes or named))
    return nullcontext(array_raster(number_array("image", image), settings.channel_axis, settings.axes))


def mask_of(mask: Any, max_pixels: int, image: Any = None) -> Array:
    """Return a mask as booleans. If it and the image are xarrays, its axes are put in the image's order."""
    own, wanted = getattr(mask, "dims", None), getattr(image, "dims", None)
    if isinstance(own, tuple) and isinstance(wanted, tuple) and set(own) <= set(wanted):
        mask = mask.transpose(*(name for name in wanted if name in own))
    if isinstance(mask, str | os.PathLike):
        return read_mask(os.path.abspath(mask), max_pixels)
    return np.asarray(real_array("mask", mask)) != 0
