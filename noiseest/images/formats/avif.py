"""AVIF, still or animated, at its full depth and turned as a viewer shows it."""

import re
import struct

import numpy as np

from noiseest.arrays import Array
from noiseest.images.codestreams import too_short
from noiseest.images.format import Format, Request, loaded_raster
from noiseest.images.metadata import from_container
from noiseest.images.raster import Raster, colour_frame


def as_shown(pixels: Array, data: bytes) -> Array:
    """Apply the boxes that turn the image anticlockwise and then mirror it, which the decoder ignores."""
    if turn := re.search(rb"\0\0\0\x09irot([\0-\x03])", data):
        pixels = np.rot90(pixels, turn[1][0])
    mirror = re.search(rb"\0\0\0\x09imir([\0\x01])", data)
    return np.flip(pixels, mirror[1][0]) if mirror else pixels


def read(request: Request) -> Raster:
    import imagecodecs

    data = request.whole()
    # A sequence is decoded whole: asked for one of its frames, the decoder crashes.
    tables = re.findall(rb"stsz\0{4}.{4}(.{4})", data, re.DOTALL)
    count = max((int.from_bytes(table) for table in tables), default=1)
    extents = [struct.unpack(">II", box) for box in re.findall(rb"\0\0\0\x14ispe.{4}(.{8})", data, re.DOTALL)]
    extents += [struct.unpack(">HH", box) for box in re.findall(rb"av01\0{6}.{18}(.{4})", data, re.DOTALL)]
    for width, height in extents:
        request.admit((count * height, width))
    decoded = imagecodecs.avif_decode(data)
    sequence = count > 1 and len(decoded) == count and decoded.ndim > 2
    frames = [as_shown(pixels, data) for pixels in (decoded if sequence else [decoded])]
    # Colour survives only under the identity matrix, which the colour box states.
    is_converted = np.atleast_3d(frames[0]).shape[2] > 2 and not re.search(rb"(?s)colrnclx.{4}\0\0", data)
    lossy = "AVIF" if is_converted or too_short(len(data) // len(frames), frames[0]) else None
    return loaded_raster(*map(colour_frame, frames), lossy=lossy, metadata=from_container(data))


FORMAT = Format("AVIF", rb".{4}ftyp(avi[fs]|m[is]f1.{4}(.{4}){0,8}avi[fs])", (".avif",), read, precedence=1)
