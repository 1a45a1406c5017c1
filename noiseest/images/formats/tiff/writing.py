"""Writing TIFF: as plain pages, as a stack with named axes, or as a bare array."""

import io
from collections.abc import Sequence
from typing import Any

from noiseest.arrays import Array
from noiseest.images.format import Writer, interleaved
from noiseest.images.raster import CMYK, RGB, Frame, Raster


def page_options(frame: Frame) -> dict[str, Any]:
    colours = {RGB: "rgb", CMYK: "separated"}.get(frame.names, "minisblack")
    extra = ["unspecified"] * (len(frame.names) - 1 if colours == "minisblack" else 0)
    extra += ["unassalpha"] * (frame.alpha is not None)
    layout = "contig" if len(frame.names) > 1 or frame.alpha is not None else None
    return {"photometric": colours, "planarconfig": layout, "extrasamples": extra or None}


def new_file(buffer: io.BytesIO, frames: Sequence[Frame]) -> Any:
    import tifffile

    return tifffile.TiffWriter(buffer, bigtiff=sum(frame.pixels.nbytes for frame in frames) > 2**31)


def encode(frames: Sequence[Frame], source: Raster) -> bytes:
    buffer = io.BytesIO()
    with new_file(buffer, frames) as file:
        for frame in frames:
            file.write(interleaved(frame), metadata=None, **page_options(frame))
    return buffer.getvalue()


def encode_described(frames: Sequence[Frame], source: Raster) -> bytes:
    if len({(frame.shape, frame.pixels.dtype) for frame in frames}) > 1:
        return encode(frames, source)
    layout, options, page = source.arrangement(), page_options(frames[0]), interleaved(frames[0])
    letters = "".join(layout.axes[axis] for axis in layout.leading).replace("F", "T")
    if source.pixel_size:
        height, width = source.pixel_size
        options |= {"resolution": (10 / width, 10 / height), "resolutionunit": "CENTIMETER"}
    buffer = io.BytesIO()
    with new_file(buffer, frames) as file:
        file.write(
            map(interleaved, frames),
            shape=(*(layout.shape[axis] for axis in layout.leading), *page.shape),
            dtype=page.dtype,
            metadata={"axes": letters + "YXS"[: page.ndim]},
            **options,
        )
    return buffer.getvalue()


def encode_array(array: Array) -> bytes:
    import tifffile

    buffer, bands = io.BytesIO(), array.ndim > 2 and array.shape[-1] <= 4
    tifffile.imwrite(buffer, array, photometric="minisblack", planarconfig="contig" if bands else None)
    return buffer.getvalue()


WRITER = Writer(encode, encode_described=encode_described, encode_array=encode_array)
