"""TIFF, a page at a time."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from noiseest.arrays import Array, real_array
from noiseest.errors import InputError
from noiseest.io.formats import ORIENTATION_TAG, Request, raw, stack_shape, upright
from noiseest.raster import (
    CMYK,
    GRAY,
    RGB,
    Frame,
    Raster,
    array_raster,
    band_frame,
    colour_frame,
    guess_channel_axis,
)

NODATA_TAG = 42113
JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)
COLOURS = {PHOTOMETRIC.RGB: RGB, PHOTOMETRIC.YCBCR: RGB, PHOTOMETRIC.SEPARATED: CMYK}


def read(request: Request) -> Raster:
    file = request.resources.enter_context(tifffile.TiffFile(request.stream, name="image", _multifile=False))
    first = file.pages.first
    if first.is_dng or any(
        page.keyframe.photometric == PHOTOMETRIC.CFA for page in [first, *(first.pages or [])]
    ):
        request.stream.seek(0)
        return raw.read(request)
    request.admit(first.shape)
    # Thumbnails and the smaller levels of a pyramid are not frames.
    series = [part for part in file.series if not part.keyframe.is_reduced and not part.keyframe.is_mask]
    series = series or file.series
    pages: list[Any] = [page for part in series for page in part.pages]
    if any(page is None for page in pages):
        raise ValueError("some of its pages are in other files")
    length = request.length()
    for page in pages:
        request.admit(page.shape)
        if any(
            start + size > length for start, size in zip(page.dataoffsets, page.databytecounts, strict=True)
        ):
            raise EOFError("it ends early")
        if len(page.dataoffsets) < math.prod(page.keyframe.chunked):  # they would be filled with zeros
            raise EOFError("it has fewer strips or tiles than its size needs")
    lossy = "JPEG" if any(part.keyframe.compression in JPEG for part in series) else None
    if first.compression == COMPRESSION.WEBP:
        request.stream.seek(first.dataoffsets[0])
        lossy = "WebP" if b"VP8 " in request.stream.read(40) else None

    if len(series) == 1 and is_one_array(series[0], request.channel_axis):
        request.admit(series[0].shape)
        return replace(
            array_raster(real_array("The image", series[0].asarray()), request.channel_axis), lossy=lossy
        )
    kept = [page_pixels(pages[0])]  # decoded for its shape, and kept only until it is asked for

    def load(index: int) -> Frame:
        pixels = kept.pop() if kept and index == 0 else page_pixels(pages[index])
        kept.clear()
        return as_frame(pixels, pages[index].keyframe)

    return Raster(stack_shape(len(pages), kept[0].shape), kept[0].dtype.name, len(pages), load, lossy=lossy)


def is_one_array(series: Any, channel_axis: int | None) -> bool:
    """Tell whether the pages are not the frames: the user says so, or they are the rows of a band array."""
    if series.ndim < 3:
        return False
    if (
        channel_axis is not None
        or "Z" in series.keyframe.axes
        or series.size > len(series.pages) * series.keyframe.size
    ):
        return True
    with suppress(InputError):
        return series.axes == "QYX" and guess_channel_axis(series.shape) is not None
    return False


def page_pixels(page: Any) -> Array:
    """Return a page upright, with its samples last and its palette applied."""
    tags = page.keyframe
    pixels = real_array("The image", page.asarray(maxworkers=1))
    if pixels.size == 0:
        raise ValueError("it has no pixels")
    if tags.axes.startswith("S"):
        pixels = np.moveaxis(pixels, 0, -1)
    if pixels.dtype == bool:
        pixels = pixels.astype(np.uint8)
    if tags.photometric == PHOTOMETRIC.PALETTE:
        palette = tags.colormap.T  # always 16 bits, however many the colours had
        for widening in (257, 256):
            if not (palette % widening).any():
                palette = (palette // widening).astype(np.uint8)
                break
        pixels = palette[pixels] if pixels.ndim == 2 else np.dstack([palette[pixels[..., 0]], pixels[..., 1]])
    elif tags.photometric == PHOTOMETRIC.MINISWHITE and pixels.ndim == 2 and pixels.dtype.kind == "u":
        pixels = (2**tags.bitspersample - 1) - pixels
    if NODATA_TAG in tags.tags:
        pixels = np.ma.masked_array(pixels, pixels == tags.nodata)
    return upright(pixels, tags.tags.valueof(ORIENTATION_TAG))


def as_frame(pixels: Array, tags: Any) -> Frame:
    samples = pixels.shape[2] if pixels.ndim == 3 else 1
    names = RGB if tags.photometric == PHOTOMETRIC.PALETTE else COLOURS.get(tags.photometric, GRAY)
    has_alpha = tuple(tags.extrasamples[-1:]) in [(EXTRASAMPLE.ASSOCALPHA,), (EXTRASAMPLE.UNASSALPHA,)]
    if samples == len(names) + has_alpha:
        return colour_frame(pixels, names)
    return (
        replace(band_frame(pixels[..., :-1]), alpha=pixels[..., -1])
        if has_alpha
        else band_frame(pixels, True)
    )
