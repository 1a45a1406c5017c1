"""PNG, through libpng: Pillow would return 16-bit colour as 8 bits."""

import struct
from collections.abc import Sequence

from noiseest.images import pillow
from noiseest.images.faults import CutOffError
from noiseest.images.format import PLAIN, WORD, Format, Request, Writer, interleaved, stack_shape, upright
from noiseest.images.metadata import from_exif
from noiseest.images.raster import Frame, Raster, colour_frame
from noiseest.images.units import PixelSize, from_dpi, turned

PALETTE = 3


def chunks(data: bytes) -> dict[bytes, bytes]:
    """Return the first chunk of each type, without the pixels."""
    found, position = dict[bytes, bytes](), 8
    while b"IEND" not in found:
        if position + 12 > len(data):
            raise CutOffError
        length, name = struct.unpack_from(">I4s", data, position)
        found.setdefault(name, b"" if name == b"IDAT" else data[position + 8 : position + 8 + length])
        position += length + 12
    return found


def size_of(density: bytes) -> PixelSize | None:
    """Read the pixels per metre, across and down. Without the flag that follows they are only a ratio."""
    if density[8:] != b"\x01":
        return None
    return from_dpi(*(0.0254 * count for count in struct.unpack_from(">II", density)))


def read(request: Request) -> Raster:
    import imagecodecs

    width, height, depth, colour_type = struct.unpack_from(">IIBB", request.stream.read(26), 16)
    request.admit((height, width))
    data = request.whole()
    found = chunks(data)
    count = struct.unpack_from(">I", found[b"acTL"])[0] if b"acTL" in found else 1
    if count > 1 and depth < 16:
        return pillow.raster_of(request, pillow.open_image(request, "PNG"))
    request.admit((count * height, width))
    frames = imagecodecs.apng_decode(data) if count > 1 else imagecodecs.png_decode(data)[None]
    limits = None
    if depth < 8 and colour_type != PALETTE:  # libpng stretches these to 255
        limits = 0, 2**depth - 1
        frames = frames // (255 // limits[1])
    orientation = pillow.orientation_in(found[b"eXIf"]) if b"eXIf" in found else None
    shown = [upright(frame, orientation) for frame in frames]
    shape = stack_shape(len(shown), shown[0].shape)
    size = turned(size_of(found.get(b"pHYs", b"")), orientation)
    return Raster(
        shape,
        frames.dtype.name,
        len(shown),
        lambda index: colour_frame(shown[index]),
        limits,
        pixel_size=size,
        metadata=from_exif(lambda: found.get(b"eXIf")),
    )


def encode(frames: Sequence[Frame], source: Raster) -> bytes:
    import imagecodecs

    return bytes(imagecodecs.png_encode(interleaved(frames[0])))


FORMAT = Format(
    "PNG", rb"\x89PNG\r\n\x1a\n", (".png", ".apng"), read, Writer(encode, WORD, PLAIN, frames=False)
)
