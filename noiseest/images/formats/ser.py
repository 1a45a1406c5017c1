"""The SER files of FEI's TIA: a table of offsets, and at each a short header and one frame, bottom row first.

They are read here, a frame at a time, since RosettaSciIO would load the whole series.
"""

import struct
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import ReadError
from noiseest.images.faults import CutOffError, UnsupportedError
from noiseest.images.format import Format, Request
from noiseest.images.raster import Raster
from noiseest.images.units import pixel_size
from noiseest.images.window import Part

IMAGES = 0x4122
WIDE_OFFSETS = 0x220  # the first version whose offsets have 8 bytes
TYPES = dict(enumerate(("u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8", "c8", "c16"), 1))
# Before each frame: the step along x and along y, the type, the width and the height.
FRAME_HEADER = struct.Struct("<8xd12xd4xHII")


def read(request: Request) -> Raster:
    head = request.stream.read(30)
    version, content, count = struct.unpack_from("<4xHI8xI", head)
    offset_type = np.dtype("<u8" if version >= WIDE_OFFSETS else "<u4")
    if content != IMAGES or not count:
        raise ReadError("The SER file holds no image: it has only spectra, or is empty.")
    offsets = request.mapped(int(np.frombuffer(head, offset_type, 1, 22)[0]), offset_type, [count]).tolist()

    def header_at(offset: int) -> tuple:
        request.stream.seek(offset)
        return FRAME_HEADER.unpack(request.stream.read(FRAME_HEADER.size))

    across, down, kind, width, height = header_at(offsets[0])
    dtype = np.dtype("<" + TYPES[kind])
    if max(offsets) + FRAME_HEADER.size + height * width * dtype.itemsize > request.length():
        raise CutOffError

    def plane(place: dict[str, int], part: Part) -> Array:
        if header_at(offsets[place.get("T", 0)])[2:] != (kind, width, height):
            raise UnsupportedError("frames of several sizes or types")
        data = request.stream.read(height * width * dtype.itemsize)
        return np.frombuffer(data, dtype).reshape(height, width)[::-1][part]

    sizes = ({"T": count} if count > 1 else {}) | {"Y": height, "X": width}
    # The steps are in metres, or for a diffraction pattern in 1/m, and then far above 1.
    size = pixel_size(down, across, "m") if abs(across) < 1 else None
    return replace(request.raster_of_planes(sizes, dtype, plane), pixel_size=size)


FORMAT = Format("SER", rb"II\x97\x01[\x10\x20]\x02", (".ser",), read)
