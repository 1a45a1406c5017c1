"""JPEG 2000, as a JP2 file or a bare codestream, at its full depth."""

import struct

from noiseest.images.faults import CutOffError
from noiseest.images.format import Format, Request, decode, loaded_raster
from noiseest.images.raster import Raster, band_frame


def states_alpha(data: bytes) -> bool:
    """Tell whether the box that defines the channels calls one of them opacity."""
    start = data.find(b"cdef", 0, data.index(b"\xff\x4f\xff\x51"))
    count = struct.unpack_from(">H", data, start + 4)[0] if start > 0 else 0
    return any(struct.unpack_from(">H", data, start + 8 + 6 * index)[0] in (1, 2) for index in range(count))


def read(request: Request) -> Raster:
    data = request.whole()
    if b"\xff\xd9" not in data[-4096:]:
        raise CutOffError
    pixels, lossy = decode(request, data)
    frame = band_frame(pixels)
    return loaded_raster(frame.with_alpha() if states_alpha(data) else frame, lossy=lossy)


EXTENSIONS = ".jp2", ".j2k", ".j2c", ".jpx", ".jpf", ".jph"
FORMAT = Format("JPEG 2000", rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", EXTENSIONS, read)
