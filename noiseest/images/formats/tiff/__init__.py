"""TIFF, a page at a time, along the axes that the file states."""

import json
import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from noiseest.arrays import Array, number_array
from noiseest.images.axes import microscope_letters
from noiseest.images.exif import EXIF_IFD, MAKE, MODEL
from noiseest.images.faults import CutOffError, MalformedError, UnsupportedError
from noiseest.images.format import Format, Request, raster_like
from noiseest.images.formats.tiff.camera import is_raw, read_raw
from noiseest.images.formats.tiff.dialects import band_names_of, pixel_size_of
from noiseest.images.formats.tiff.header import header_of
from noiseest.images.formats.tiff.page import frame_of, is_picture, loss, pictures_of, without_nodata
from noiseest.images.formats.tiff.segments import can_crop, cropped
from noiseest.images.formats.tiff.sidecars import sidecar_warning
from noiseest.images.formats.tiff.writing import WRITER
from noiseest.images.layers import choose_layer, no_layers, numbered
from noiseest.images.metadata import from_exif
from noiseest.images.raster import Frame, Raster, array_raster
from noiseest.images.window import Window

# The pictures that a slide scanner stores beside the slide.
ASIDES = ("Thumbnail", "Label", "Macro", "Overview")
# Pages narrower than this can only be the rows of an array of bands.
NARROWEST = 8


def check_whole(pages: list[Any], request: Request) -> None:
    """Refuse pages that are too large, or whose data the file lacks."""
    length = request.length()
    for page in pages:
        request.admit(request.roi[2:] if request.roi and can_crop(page) else page.shape)
        segments = zip(page.dataoffsets, page.databytecounts, strict=True)
        if any(start + size > length for start, size in segments):
            raise CutOffError
        if len(page.dataoffsets) < math.prod(page.keyframe.chunked):  # they would be filled with zeros
            raise MalformedError("it has fewer strips or tiles than its size needs")


def has_stale_shape(file: Any) -> bool:
    """Tell whether tifffile's description is that of another image. GDAL copies it into crops and single bands."""
    first = file.pages.first
    with suppress(KeyError, TypeError, ValueError):
        stated = json.loads(first.shaped_description)
        whole, page = ([side for side in shape if side > 1] for shape in (stated["shape"], first.shape))
        if whole[-len(page) :] != page:
            return True
        if not stated.get("truncated") and math.prod(whole) > len(file.pages) * first.size:
            # Pages are missing. If the file was cut off, its last one still points to the next.
            file.filehandle.seek(file.pages.next_page_offset)
            return bool(file.filehandle.read(file.tiff.offsetsize) == bytes(file.tiff.offsetsize))
    return False


def read(request: Request) -> Raster:
    import tifffile

    file: Any = request.resources.enter_context(
        tifffile.TiffFile(request.stream, name="image", _multifile=False)
    )
    first = file.pages.first
    if is_raw(file, request):
        return read_raw(file, request)
    request.admit(request.roi[2:] if request.roi and can_crop(first) else first.shape)
    if has_stale_shape(file):
        file.is_shaped = False
    pictures = [part for part in file.series if is_picture(part.keyframe) and part.name not in ASIDES]
    series = chosen_series(file, pictures or file.series, request.layer)
    raster = raster_of(file, series, request).with_band_names(band_names_of(file, series[0]))
    has_exif = any(tag in first.tags for tag in (MAKE, MODEL, EXIF_IFD))
    return replace(
        raster,
        header=partial(header_of, file, series, raster, request.stream),
        warning=request.path and sidecar_warning(request.path),
        metadata=from_exif(request.stream) if has_exif else {},
    )


def raster_of(file: Any, series: list[Any], request: Request) -> Raster:
    first, size = file.pages.first, pixel_size_of(file, series[0])
    if file.is_ome and any(pixel_size_of(file, part) != size for part in series[1:]):
        size = None
    pages, masks = pages_of(file, series)
    check_whole(pages, request)
    count, stored = len(pages), lambda index: pages[index].asarray(maxworkers=1)
    if len(series) == 1 and series[0].size >= len(pages) * pages[0].size:
        if whole := as_one_array(series[0], request):
            same_sides = whole.arrangement().sides == tuple(map(series[0].axes.find, "YX"))
            return replace(
                whole, lossy=loss(pages[0], request.stream), pixel_size=size if same_sides else None
            )
        if series[0].is_truncated:  # ImageJ describes only the first frame of a large stack
            count, dtype = series[0].size // first.size, np.dtype(file.byteorder + first.dtype.char)
            stored = request.mapped(series[0].dataoffset, dtype, (count, *first.shape)).__getitem__
            pages, masks = count * pages, count * masks

    def decode(index: int) -> Frame:
        page, tags = pages[index], pages[index].keyframe
        if request.roi and can_crop(page) and masks[index] is None and not series[0].is_truncated:
            window = Window.of((tags.imagelength, tags.imagewidth), request.roi)
            return replace(frame_of(cropped(page, window, request.stream), tags, None), window=window)
        request.admit(page.shape)
        return frame_of(stored(index), tags, masks[index])

    kept = [decode(0)]  # decoded for its shape, and kept only until it is asked for

    def load(index: int) -> Frame:
        frame = kept.pop() if kept and index == 0 else decode(index)
        kept.clear()
        return frame

    kinds = {page.keyframe.compression: page for page in reversed(pages)}.values()
    lossy = next(filter(None, (loss(page, request.stream) for page in kinds)), None)
    raster = raster_like(kept[0], count, load, lossy=lossy, pixel_size=size)
    paged = series[0].ndim - series[0].keyframe.ndim  # how many axes count pages
    if len(series) == 1 and paged > 0 and math.prod(series[0].shape[:paged]) == count:
        return raster.counting(letters_of(series[0].axes[:paged]), series[0].shape[:paged])
    return raster


def letters_of(axes: str) -> str:
    """Translate tifffile's letters, in which I and Q are pages of unknown meaning."""
    return microscope_letters(axes.replace("I", "T").replace("Q", "T"))


def chosen_series(file: Any, series: list[Any], layer: str | None) -> list[Any]:
    """Return the series whose pages are read. A microscope's scenes are never joined, but single pages are."""
    scenes = (file.is_ome or file.is_lsm) and any(part.ndim > part.keyframe.ndim for part in series)
    stacks = any({"C", "Z"} & set(part.axes) for part in series)
    if layer is None and (len(series) == 1 or not (scenes or stacks)):
        return series
    if series[0].kind == "generic":
        raise no_layers("TIFF")
    named = dict(zip(numbered([part.name for part in series]), series, strict=True))
    return [named[choose_layer(layer, {name: part.shape for name, part in named.items()})]]


def pages_of(file: Any, series: list[Any]) -> tuple[list[Any], list[Any]]:
    """Return the pages that are frames, and the mask of each or None."""
    if series[0].kind != "generic":
        pages = [page for part in series for page in part.pages]
        if any(page is None for page in pages):
            raise UnsupportedError("pages in other files")
    else:
        # Nothing groups these pages, so their order is the file's, and only its flags make one a preview.
        file.pages.useframes = False
        pages = pictures_of(file.pages) or pictures_of(file.pages.first.pages) or [file.pages.first]
    masks = [page for part in file.series if part.keyframe.is_mask for page in part.pages]
    masks = [mask for mask in masks if not mask.keyframe.is_reduced]
    following = {mask.index - 1: mask for mask in masks if isinstance(mask.index, int)}

    def mask_of(page: Any) -> Any:
        mask = following.get(page.index, masks[0] if len(masks) == 1 == len(pages) else None)
        return mask if mask and mask.shape == (page.keyframe.imagelength, page.keyframe.imagewidth) else None

    return pages, list(map(mask_of, pages))


def as_one_array(series: Any, request: Request) -> Raster | None:
    """Return the series as an array, if its pages are not its frames."""
    axes, tags = series.axes, series.keyframe
    stated = ({"Y", "X"} <= set(axes) and not axes.endswith(tags.axes)) or "Z" in tags.axes
    if request.axes and len(request.axes) == series.ndim:
        # As the user names them, the rows and columns may be other axes than a page's.
        if (series.ndim > 2 and not request.axes.endswith(tags.axes.replace("S", "C"))) or "S" in axes[:-1]:
            request.admit(series.shape)
            return request.raster_of(whole_array(series))
        return None
    if series.ndim < 3 or not (request.channel_axis is not None or stated or has_rows_as_pages(series)):
        return None
    request.admit(series.shape)
    array = whole_array(series)
    if request.channel_axis is not None or not stated:
        return array_raster(array, -1 if request.channel_axis is None else request.channel_axis)
    bands = axes if {"S", "Z"} & set(axes) else axes.replace("C", "S")
    return request.raster_of(array, letters_of(bands))


def whole_array(series: Any) -> Array:
    return without_nodata(number_array("The image", series.asarray()), series.keyframe)


def has_rows_as_pages(series: Any) -> bool:
    """Tell an array of bands that was saved without its axes, and so has a page for each of its rows.

    Its last axis is short, and the values change faster along it than from page to page.
    """
    if series.axes != "QYX" or 2 * series.shape[2] > min(series.shape[:2]):
        return False
    if series.shape[2] < NARROWEST:
        return True
    middle = len(series.pages) // 2
    with suppress(IndexError), np.errstate(all="ignore"):
        sample = np.array([page.asarray() for page in series.pages[max(middle - 4, 0) : middle + 4]], float)
        return bool(np.nanmean(np.abs(np.diff(sample))) > 1.1 * np.nanmean(np.abs(np.diff(sample, axis=0))))
    return False


EXTENSIONS = ".tif", ".tiff", ".btf", ".tf8", ".svs", ".ndpi", ".lsm", ".stk"
FORMAT = Format("TIFF", rb"II[*+]\0|MM\0[*+]", EXTENSIONS, read, WRITER, layers=True)
