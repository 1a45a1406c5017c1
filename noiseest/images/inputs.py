"""What the library is given as an image or a mask: a path, a folder of one series, or an array."""

import os
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from noiseest.arrays import Array, number_array, real_array
from noiseest.errors import InputError
from noiseest.images.axes import axes_from_words
from noiseest.images.chunked import Chunked
from noiseest.images.listing import images_in, is_folder_of_images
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
        if is_folder_of_images(path) and any(images_in(path, False, ())):
            raise InputError(
                f"{path} is a folder of images. Measure each file, or pass series=True to read them as one stack."
            )
        return open_image(
            path, settings.channel_axis, max_pixels, settings.layer, settings.axes, settings.roi
        )
    if settings.layer is not None:
        raise InputError("layer names a part of a file, but the image is an array. Leave it out.")
    words, axes = getattr(image, "dims", None), settings.axes
    if isinstance(words, tuple) and settings.channel_axis is None:  # an xarray
        axes = axes or axes_from_words(words)
    array = Chunked(image) if is_lazy(image) else number_array("image", image)
    raster = array_raster(array, settings.channel_axis, axes, settings.roi)
    bands = words[raster.axes.index("C")] if isinstance(words, tuple) and "C" in raster.axes else None
    if bands is not None and bands in image.coords:
        raster = raster.with_band_names(image.coords[bands].values.tolist())
    return nullcontext(raster)


def is_lazy(image: Any) -> bool:
    """Tell an array of numbers that is read or computed on demand, as those of Dask, Zarr, h5py and xarray are."""
    dtype = getattr(image, "dtype", None)
    if not (hasattr(image, "chunks") and isinstance(dtype, np.dtype) and dtype.kind in "buifc"):
        return False
    if not np.isfinite(image.shape).all():
        raise InputError("The array's shape is not known yet. Call its compute_chunk_sizes() first.")
    return True


def mask_of(mask: Any, max_pixels: int, image: Any = None) -> Array:
    """Return a mask as booleans. If it and the image are xarrays, its axes are put in the image's order."""
    own, wanted = getattr(mask, "dims", None), getattr(image, "dims", None)
    if isinstance(own, tuple) and isinstance(wanted, tuple) and set(own) <= set(wanted):
        mask = mask.transpose(*(name for name in wanted if name in own))
    if isinstance(mask, str | os.PathLike):
        return read_mask(os.path.abspath(mask), max_pixels)
    return np.asarray(real_array("mask", mask)) != 0
