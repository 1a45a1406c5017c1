"""Camera raw files: the sensor's own values, before demosaicing, white balance and rotation."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.images.format import Format, Request
from noiseest.images.metadata import Metadata, from_container, from_exif, stated
from noiseest.images.raster import Mosaic, Raster, band_frame, colour_frame

# The metadata lies within so many bytes of the start.
HEAD_BYTES = 2**20


def demosaiced(raw: Any) -> Raster:
    """Return an image that has all its colours at each pixel, as a linear DNG or a small raw has."""
    stored, black = (
        raw.raw_image_visible[..., : raw.num_colors],
        raw.black_level_per_channel[: raw.num_colors],
    )
    pixels = stored.astype("int32") - black if any(black) else stored.copy()
    limits = -max(black), raw.white_level - min(black)
    return Raster(
        pixels.shape, stored.dtype.name, 1, lambda _: band_frame(pixels), limits, format="camera raw"
    )


def read(request: Request) -> Raster:
    rawpy = require("rawpy", "raw", "A camera raw file")
    raw = request.resources.enter_context(rawpy.RawPy())
    request.stream.seek(0)
    raw.open_buffer(request.stream)
    request.admit((raw.sizes.raw_height, raw.sizes.raw_width))
    raster = demosaiced(raw) if raw.raw_type == rawpy.RawType.Stack else mosaiced(raw)
    return replace(raster, metadata=metadata_of(raw, request))


def sensor_pixels(request: Request) -> int:
    """Return how many pixels of sensor data LibRaw finds in a file, from its header alone."""
    rawpy = require("rawpy", "raw", "A camera raw file")
    with suppress(rawpy.LibRawError), rawpy.RawPy() as raw:
        raw.open_file(request.local_path())
        return raw.sizes.raw_height * raw.sizes.raw_width
    return 0


def metadata_of(raw: Any, request: Request) -> Metadata:
    """Most raw files are TIFF files. Others have EXIF in a preview or in blocks, and LibRaw may know more."""
    request.stream.seek(0)
    head = request.stream.read(HEAD_BYTES)
    # Olympus and Panasonic change the two bytes that say TIFF.
    tiff = {b"II": b"II*\0", b"MM": b"MM\0*"}.get(head[:2], b"") + head[4:]
    found = {**from_container(head), **from_exif(lambda: tiff), **from_exif(lambda: request.stream)}
    for start in (found.end() for found in re.finditer(rb"CMT[12](?=II\*\0)", head)):  # Canon's CR3
        found |= from_exif(partial(bytes, head[start:]))
    other = getattr(raw, "other", None)
    if other and other.iso_speed:
        found = {**stated(iso=other.iso_speed, exposure_time=other.shutter_speed), **found}
    return found


def mosaiced(raw: Any) -> Raster:
    if raw.raw_pattern.shape not in [(1, 1), (2, 2)]:
        raise ReadError("This raw file is not a 2x2 Bayer mosaic. Export it as a linear DNG or 16-bit TIFF.")
    pixels, mosaic = raw.raw_image_visible.copy(), None
    if raw.raw_pattern.shape == (2, 2):
        top, left = raw.sizes.top_margin, raw.sizes.left_margin
        colours = [raw.raw_color(top + row, left + column) for row in (0, 1) for column in (0, 1)]
        letters = "".join(chr(raw.color_desc[colour]) for colour in colours)
        mosaic = Mosaic(letters, tuple(raw.black_level_per_channel[colour] for colour in colours))
    limits, dtype = (0, raw.white_level), pixels.dtype.name
    if not mosaic and (black := raw.black_level_per_channel[0]):  # a mosaic's planes each lose their own
        pixels, limits = pixels.astype("int32") - black, (-black, raw.white_level - black)
    return Raster(
        pixels.shape,
        dtype,
        1,
        lambda _: colour_frame(pixels),
        limits,
        mosaic,
        format="camera raw",
    )


# Others are TIFF to the letter, and that reader hands them on.
SIGNATURE = rb"II\*\0.{4}(CR|IIII.waR)|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD|.{4}ftypcrx |\0MRM|.{6}HEAPCCDR"
EXTENSIONS = (
    ".dng .3fr .arw .cr2 .cr3 .crw .dcr .erf .iiq .kdc .mef .mos .mrw .nef .nrw .orf .pef .raf .rw2 .sr2 .srw"
)
FORMAT = Format("camera raw", SIGNATURE, tuple(EXTENSIONS.split()), read, precedence=1)
