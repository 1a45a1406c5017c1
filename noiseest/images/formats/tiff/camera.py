"""TIFF files that are a camera's raw files. Their first page is seldom more than a preview, so LibRaw reads them."""

import io
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from noiseest.images.exif import MAKE
from noiseest.images.format import Request
from noiseest.images.formats import raw
from noiseest.images.formats.tiff.page import loss, name_of, pictures_of
from noiseest.images.metadata import from_exif
from noiseest.images.raster import Raster

DNG_VERSION, JPEG_XL, ROW_INTERLEAVE, COLUMN_INTERLEAVE = 50706, 52546, 50975, 52547
# The tags of DNG that give stored values their meaning: the mosaic, the linearisation, the levels and the active area.
SENSOR_TAGS = (33421, 33422, 50710, 50711, 50712, 50713, 50714, 50715, 50716, 50717, 50829)


def sensor_page(file: Any) -> Any:
    """Return the largest page that says that it holds a sensor's values, or None."""
    first = file.pages.first
    pages = [page.aspage() for page in [first, *(first.pages or [])]]
    marked = [page for page in pages if name_of(page.photometric) in ("CFA", "LINEAR_RAW")]
    return max(marked, key=lambda page: page.size, default=None)


def is_raw(file: Any, request: Request) -> bool:
    """Tell whether a file holds a sensor's data, beside or instead of an ordinary picture.

    LibRaw's word alone will not do, since it takes any grey page of 16 bits from a named camera for a mosaic.
    It has to find more pixels than the file's own pictures have.
    """
    first = file.pages.first
    if first.is_dng or sensor_page(file) is not None:
        return True
    if MAKE not in first.tags:
        return False
    pictures = [page.keyframe.imagelength * page.keyframe.imagewidth for page in pictures_of(file.pages)]
    if not any(pictures) and not pictures_of(first.pages):
        return True
    # An ordinary picture from a camera must not need the extra.
    is_named_raw = str(request.path).lower().endswith(raw.FORMAT.extensions)
    may_ask = find_spec("rawpy") or not any(pictures) or is_named_raw
    return bool(may_ask) and raw.sensor_pixels(request) > max(pictures, default=0)


def read_raw(file: Any, request: Request) -> Raster:
    if not file.pages.first.is_dng or (page := sensor_page(file)) is None:
        return raw.read(request)
    if page.compression == JPEG_XL:
        request.admit(page.shape)
        raster = raw.read(replace(request, stream=uncompressed(page), path=None))
        raster = replace(raster, metadata=from_exif(request.stream))
    else:
        raster = raw.read(request)
    return replace(raster, lossy=loss(page, request.stream))


def uncompressed(page: Any) -> io.BytesIO:
    """Return a plain DNG with the page's values and their meaning. LibRaw has no decoder for JPEG XL."""
    import tifffile

    pixels = np.moveaxis(page.asarray(), 0, -1) if page.axes.startswith("S") else page.asarray()
    # To compress better, a mosaic is stored with its even rows and columns before its odd ones.
    for axis, tag in enumerate((ROW_INTERLEAVE, COLUMN_INTERLEAVE)):
        stored_order = np.argsort(np.arange(pixels.shape[axis]) % page.tags.valueof(tag, 1), kind="stable")
        pixels = pixels.take(np.argsort(stored_order), axis)
    tags: list[tuple] = [(DNG_VERSION, "B", 4, (1, 4, 0, 0))]
    for tag in filter(None, map(page.tags.get, SENSOR_TAGS)):
        # From its bytes, since tifffile gives only half of a long row of fractions.
        numbers = np.frombuffer(tag.astuple()[3], page.parent.byteorder + tag.dataformat[-1])
        tags.append((tag.code, tag.dtype, tag.count, tuple(numbers.tolist())))
    buffer = io.BytesIO()
    tifffile.imwrite(buffer, pixels, photometric=page.photometric, extratags=tags, metadata=None)
    return buffer
