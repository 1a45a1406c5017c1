"""PGM and PPM, in their own units: Pillow would stretch them to the full range of the type."""

import math
import re
from typing import BinaryIO

import numpy as np

from noiseest.images.draft import Draft
from noiseest.images.faults import CutOffError, MalformedError, UnsupportedError
from noiseest.images.format import GRAY_OR_RGB, WORD, Format, Request, Writer, stack_shape
from noiseest.images.raster import Frame, Raster, colour_frame

HEADER = re.compile(rb"\s*P([2356])" + 3 * rb"(?:\s|#[^\r\n]*+)++(\d+)" + rb"(?:#[^\r\n]*+)?\s")
# Room for long comments.
LONGEST_HEADER = 2**16


def read(request: Request) -> Raster:
    stream = request.stream
    header = HEADER.match(stream.read(LONGEST_HEADER))
    if not header:
        raise MalformedError("its header is incomplete")
    kind, width, height, top = map(int, header.groups())
    if not (width and height and 0 < top < 2**16):
        raise MalformedError("its header is out of range")
    shape = (height, width, 3) if kind in (3, 6) else (height, width)
    request.admit(shape)
    dtype, size = np.dtype("u1" if top < 256 else "u2"), math.prod(shape)
    starts = [header.end()]
    while kind > 3:  # binary images may follow one another
        end = stream.seek(starts[-1] + size * dtype.itemsize)
        following = HEADER.match(stream.read(LONGEST_HEADER))
        if not following:
            break
        if following.groups() != header.groups():
            raise UnsupportedError("images of several sizes or depths")
        starts.append(end + following.end())

    def load(index: int) -> Frame:
        stream.seek(starts[index])
        if kind > 3:
            data = stream.read(size * dtype.itemsize)
            values = np.frombuffer(data, dtype.newbyteorder(">"), len(data) // dtype.itemsize)
        else:
            values = np.array(re.sub(rb"#.*", b"", stream.read()).split()[:size], dtype=np.int64)
        if len(values) < size:
            raise CutOffError
        if values.max() > top or values.min() < 0:
            raise MalformedError(f"it has values beyond its maximum of {top}")
        return colour_frame(values.astype(dtype, copy=False).reshape(shape))

    return Raster(stack_shape(len(starts), shape), dtype.name, len(starts), load, (0, top))


def write(stream: BinaryIO, draft: Draft) -> None:
    comment = b"".join(b"# " + line + b"\n" for line in draft.mark)
    for pixels in draft.pages():
        top = int(draft.source.limits[1]) if draft.source.limits else np.iinfo(pixels.dtype).max
        stream.write(b"P%d\n%b%d %d\n%d\n" % (3 + pixels.ndim, comment, pixels.shape[1], len(pixels), top))
        stream.write(pixels.astype("u1" if top < 256 else ">u2").tobytes())
        comment = b""


WRITER = Writer(write, WORD, GRAY_OR_RGB, alpha=False, places_mark=True, has_any_depth=True)
FORMAT = Format("PNM", rb"P[2356]\s+[#\d]", (".pgm", ".ppm", ".pnm"), read, WRITER)
