"""AVIF, at its full depth. Of a sequence only the first frame is read."""

import re
import struct

from noiseest.images.codestreams import too_short
from noiseest.images.format import Format, Request, single_raster
from noiseest.images.raster import Raster


def read(request: Request) -> Raster:
    import imagecodecs

    data = request.whole()
    for extent in re.finditer(rb"\0\0\0\x14ispe.{4}(.{8})", data, re.DOTALL):
        request.admit(struct.unpack(">II", extent[1]))
    pixels = imagecodecs.avif_decode(data, index=0)
    # Colour survives only under the identity matrix, which the colour box states.
    converted = (
        pixels.ndim == 3 and pixels.shape[2] > 2 and not re.search(rb"colrnclx.{4}\0\0", data, re.DOTALL)
    )
    return single_raster(pixels, "AVIF" if converted or too_short(len(data), pixels) else None)


FORMAT = Format("AVIF", rb".{4}ftyp(avi[fs]|m[is]f1.{4}(.{4}){0,8}avi[fs])", (".avif",), read, precedence=1)
