"""From a command's frames and the image that they were made of, to what is written."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from noiseest.arrays import holds_value
from noiseest.errors import InputError
from noiseest.images.draft import Content, Draft, Form, Lazy
from noiseest.images.faults import decoding
from noiseest.images.header import SCALE, Header
from noiseest.images.layers import listing
from noiseest.images.raster import Frame, Raster


def header_for(source: Raster, content: Content) -> Header:
    """Return as much of the source's header as holds for this content."""
    with decoding(source.format or "image"):
        header = source.header()
    if header.scenes and content is not Content.MAP:
        names = listing(dict.fromkeys(header.scenes))
        raise InputError(f"The file holds several images, and one is written. Pick it with --layer: {names}.")
    if content is Content.IMAGE:
        return header
    header = replace(header, nodata=None)  # any value may now be a measurement
    if content is Content.STABILISED:
        return replace(header, own_only=tuple(what for what in header.own_only if what != SCALE))
    return replace(
        header, icc=None, white_is_zero=False, exif=None if content is Content.MAP else header.exif
    )


def draft_of(
    frames: Sequence[Frame], source: Raster, content: Content, nodata: Sequence[float] = (), **more: Any
) -> Draft:
    """Return frames as they are written: missing wherever the source's pixels are.

    The values that a user has called `nodata` stay as they are in an image, whose file did not mark them either.
    """
    header, forms = header_for(source, content), [Form.of(frame) for frame in frames]
    values = () if content is Content.IMAGE else nodata

    def original(index: int) -> Any:
        pixels = source.load(index).pixels
        for value in values:
            pixels = np.ma.masked_where(holds_value(pixels, value), pixels, copy=False)
        return pixels

    holes = {  # for each frame that has some, the lowest and the highest value in them
        index: (hidden.real.min(), hidden.real.max())
        for index, pixels in enumerate(map(original, range(source.count)))
        if np.ma.is_masked(pixels) and (hidden := pixels.data[pixels.mask]).size
    }

    def masked(index: int) -> Frame:
        frame = frames[index]
        mask = np.ma.getmask(original(index)) if index in holes else np.ma.nomask
        return replace(frame, pixels=np.ma.masked_array(np.asarray(frame.pixels), mask))

    source = source if forms[0].dtype.kind in "ui" else replace(source, limits=None)
    draft = Draft(Lazy(range(len(frames)), masked), forms, source, header, content, **more)
    value = value_for_holes(header.nodata, {end for ends in holes.values() for end in ends}, draft.dtype)
    return replace(draft, header=replace(header, nodata=value))


def value_for_holes(stated: float | None, found: set[Any], dtype: np.dtype) -> float | None:
    """Return the value that marks missing pixels: the file's own if the type holds it. Floats need none."""
    if dtype.kind in "fc":
        with np.errstate(over="ignore"):
            is_held = stated is not None and math.isclose(dtype.type(stated).real, stated, rel_tol=1e-7)
        return stated if is_held else None
    if dtype.kind == "b":
        return None
    limits = np.iinfo(dtype)
    for value in (stated, *(found if len(found) == 1 else ())):
        if value is not None and limits.min <= value <= limits.max and value == int(value):
            return int(value)
    return limits.min if found else None
