"""PNG, through libpng: Pillow would return 16-bit colour as 8 bits."""

import io
import struct
import zlib
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import BinaryIO

import numpy as np

from noiseest.images import pillow
from noiseest.images.draft import Content, Draft
from noiseest.images.exif import ORIENTATION, carried_exif, upright
from noiseest.images.faults import CutOffError
from noiseest.images.format import GRAY_OR_RGB, WORD, Format, Request, Writer, loaded_raster
from noiseest.images.header import COLOUR_SPACE, PIXEL_SIZE, PROFILE, Header
from noiseest.images.marks import png_chunk
from noiseest.images.metadata import exif_tags, from_tags
from noiseest.images.raster import Raster, colour_frame
from noiseest.images.units import PixelSize, from_dpi, turned

PALETTE_TYPE = 3
# Chunks that say what the colours mean. They hold for any image in the same units.
COLOUR_CHUNKS = b"cICP", b"sRGB", b"gAMA", b"cHRM", b"mDCV", b"cLLI"
FIRST_CHUNK_END, LONGEST_PROFILE = 33, 2**24


@dataclass(frozen=True)
class PngHeader:
    """A PNG file's header in its own terms."""

    kept: dict[bytes, bytes]
    paletted: bytes | None  # the whole file, if its pixels are indices into a palette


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


def header_of(found: dict[bytes, bytes], sides: tuple[int, ...], paletted: bytes | None = None) -> Header:
    icc = None
    with suppress(zlib.error):  # after the profile's name comes a byte for its compression
        icc = zlib.decompressobj().decompress(
            found.get(b"iCCP", b"").partition(b"\0")[2][1:], LONGEST_PROFILE
        )
    delay, per_second = struct.unpack_from(">HH", found[b"fcTL"], 20) if b"fcTL" in found else (0, 0)
    is_unusual = found.get(b"cICP", b"\1\15")[:2] != b"\1\15"  # other primaries or another curve than sRGB's
    return Header(
        time_step=delay / (per_second or 100) or None,
        icc=icc or None,
        exif=carried_exif(found.get(b"eXIf"), sides),
        own=PngHeader({name: found[name] for name in (*COLOUR_CHUNKS, b"pHYs") if name in found}, paletted),
        own_only=(COLOUR_SPACE,) if is_unusual and not icc else (),
    )


def read(request: Request) -> Raster:
    import imagecodecs

    width, height, depth, colour_type = struct.unpack_from(">IIBB", request.stream.read(26), 16)
    request.admit((height, width))
    data = request.whole()
    found = chunks(data)
    count = struct.unpack_from(">I", found[b"acTL"])[0] if b"acTL" in found else 1
    if count > 1 and depth < 16:
        raster = pillow.read("PNG", request)
        return replace(raster, header=partial(header_of, found, raster.shape[1:3]))
    request.admit((count * height, width))
    frames = imagecodecs.apng_decode(data) if count > 1 else imagecodecs.png_decode(data)[None]
    limits = None
    if depth < 8 and colour_type != PALETTE_TYPE:  # libpng stretches these to 255
        limits = 0, 2**depth - 1
        frames = frames // (255 // limits[1])
    tags = exif_tags(found.get(b"eXIf"))
    shown = [colour_frame(upright(frame, tags.get(ORIENTATION))) for frame in frames]
    return loaded_raster(
        *shown,
        limits=limits,
        pixel_size=turned(size_of(found.get(b"pHYs", b"")), tags.get(ORIENTATION)),
        metadata=from_tags(tags),
        header=partial(header_of, found, shown[0].shape[:2], data if colour_type == PALETTE_TYPE else None),
    )


def density_of(size: PixelSize | None) -> bytes | None:
    """Return the pixels per metre, if whole numbers can tell them."""
    if size and all(100 <= 1000 / side < 2**31 for side in size):
        return struct.pack(">IIB", round(1000 / size[1]), round(1000 / size[0]), 1)
    return None


def upright_indices(paletted: bytes) -> bytes:
    """Return a PNG file with only the palette and the indices of another, which may be the numbers of classes."""
    from PIL import ImageOps, PngImagePlugin

    with PngImagePlugin.PngImageFile(io.BytesIO(paletted)) as image:
        ImageOps.exif_transpose(image, in_place=True)
        image.save(plain := io.BytesIO(), "PNG", icc_profile=None, exif=b"")
    return plain.getvalue()


def write(stream: BinaryIO, draft: Draft) -> None:
    import imagecodecs

    header = draft.header
    if header.own and header.own.paletted and draft.is_unchanged():
        data: bytes | bytearray = upright_indices(header.own.paletted)
    elif len(draft.frames) == 1:
        data = imagecodecs.png_encode(draft.page(0))
    else:
        movie = np.stack([np.atleast_3d(page) for page in draft.pages()])
        data = imagecodecs.apng_encode(movie, delay=round(1000 * (header.time_step or 0.1)))
    stated = {
        b"iCCP": header.icc and b"ICC profile\0\0" + zlib.compress(header.icc),
        b"eXIf": header.exif and header.exif.block(),
        b"pHYs": density_of(draft.source.pixel_size),
    }
    own = header.own.kept if header.own and draft.content is Content.IMAGE else {}
    added = own | {name: body for name, body in stated.items() if body}
    stream.write(data[:FIRST_CHUNK_END])
    stream.writelines(png_chunk(name, body) for name, body in added.items())
    stream.write(memoryview(data)[FIRST_CHUNK_END:])


def refuses(draft: Draft) -> str | None:
    """Refuse to make a stack an animation, of which most programs show only the first frame."""
    return f"{len(draft.forms)} frames" if len(draft.forms) > 1 and draft.header.own is None else None


WRITER = Writer(
    write,
    WORD,
    GRAY_OR_RGB,
    refuses=refuses,
    keeps=lambda draft: (PROFILE, PIXEL_SIZE) if density_of(draft.source.pixel_size) else (PROFILE,),
    is_streamed=False,
)
FORMAT = Format("PNG", rb"\x89PNG\r\n\x1a\n", (".png", ".apng"), read, WRITER)
