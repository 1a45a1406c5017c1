"""HEIC, at its full depth. Only the primary image is read: the others are previews, depth and gain maps."""

from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from noiseest.extras import require
from noiseest.images import pillow
from noiseest.images.codestreams import too_short
from noiseest.images.draft import Draft
from noiseest.images.exif import JPEG_PREFIX
from noiseest.images.format import GRAY_OR_RGB, WORD, Format, Request, Writer, loaded_raster
from noiseest.images.header import COLOUR_SPACE, PROFILE, Header
from noiseest.images.metadata import from_exif
from noiseest.images.raster import Raster, colour_frame

# The code points of ITU-T H.273 that stand for sRGB, for television's like of it, and for nothing stated.
USUAL_COLOURS = {"color_primaries": (1, 2), "transfer_characteristics": (1, 2, 6, 13)}


def header_of(info: dict[str, Any], sides: tuple[int, ...]) -> Header:
    colours = {key: code for key, code in (info.get("nclx_profile") or {}).items() if key in USUAL_COLOURS}
    is_stated = info.get("icc_profile") or all(code in USUAL_COLOURS[key] for key, code in colours.items())
    return replace(pillow.header_of(info, sides), own=colours, own_only=() if is_stated else (COLOUR_SPACE,))


def read(request: Request) -> Raster:
    heif = require("pillow_heif", "heic", "A HEIC file")
    file = heif.open_heif(request.stream, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    image = file[file.primary_index]
    request.admit(image.size)
    pixels = np.asarray(image)
    # Colour survives only under the identity matrix.
    matrix = image.info.get("nclx_profile", {}).get("matrix_coefficients")
    is_converted = np.atleast_3d(pixels).shape[2] > 2 and matrix != 0
    return loaded_raster(
        colour_frame(pixels),
        lossy="HEIC" if is_converted or too_short(request.length(), pixels) else None,
        limits=(0, 2 ** image.info["bit_depth"] - 1),
        metadata=from_exif(image.info.get("exif")),
        header=partial(header_of, image.info, pixels.shape[:2]),
    )


def bits_of(draft: Draft) -> int:
    return int(draft.source.limits[1]).bit_length() if draft.source.limits else 8 * draft.dtype.itemsize


def write(stream: BinaryIO, draft: Draft) -> None:
    """Write without loss: red, green and blue themselves, each at every pixel."""
    heif, page, header = require("pillow_heif", "heic", "A HEIC file"), draft.page(0), draft.header
    mode = ("L", "LA", "RGB", "RGBA")[draft.forms[0].samples - 1]
    if draft.dtype != np.uint8:  # the library takes 16 bits, and keeps the highest
        mode, page = f"{mode};16", page << (16 - bits_of(draft))
    stated = {"icc_profile": header.icc, "exif": header.exif and JPEG_PREFIX + header.exif.block()}
    options = {key: value for key, value in (stated | (header.own or {})).items() if value}
    options |= {"matrix_coefficients": 0, "chroma": 444} if mode.startswith("RGB") else {}
    before, heif.options.SAVE_HDR_TO_12_BIT = heif.options.SAVE_HDR_TO_12_BIT, bits_of(draft) == 12
    try:
        heif.encode(mode, page.shape[1::-1], page.tobytes(), stream, quality=-1, **options)
    finally:
        heif.options.SAVE_HDR_TO_12_BIT = before
    # Readers pass over a box of free space. A length of 0 lets it run to the file's end, and so hold the mark.
    stream.write(b"\0\0\0\0free")


def refuses(draft: Draft) -> str | None:
    return None if draft.dtype == np.uint8 or bits_of(draft) in (10, 12) else f"{bits_of(draft)} bits"


WRITER = Writer(
    write, WORD, GRAY_OR_RGB, frames=False, refuses=refuses, keeps=lambda _: (PROFILE,), has_any_depth=True
)
FORMAT = Format("HEIC", rb".{4}ftyp(he[iv][cxms]|m[is]f1)", (".heic", ".heif", ".hif"), read, WRITER)
