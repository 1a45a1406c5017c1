"""Camera raw files: the sensor's own values, before demosaicing, white balance and rotation."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.images.ceiling import saturation_level
from noiseest.images.format import Format, Request, loaded_raster
from noiseest.images.metadata import Metadata, from_container, from_exif, stated
from noiseest.images.raster import Mosaic, Raster, band_frame

# The metadata lies within so many bytes of the start.
METADATA_REACH = 2**20


def demosaiced(raw: Any) -> Raster:
    """Return an image without a mosaic: a linear DNG, a small raw, or that of a monochrome sensor."""
    pixels = np.atleast_3d(raw.raw_image_visible)[..., : raw.num_colors].copy()
    black = tuple(raw.black_level_per_channel[: pixels.shape[2]])
    clip_saturated(np.moveaxis(pixels, 2, 0), black, raw.white_level)
    return loaded_raster(band_frame(pixels), black=black)


def mosaiced(raw: Any) -> Raster:
    if raw.raw_pattern.shape != (2, 2):
        raise ReadError("This raw file is not a 2x2 Bayer mosaic. Export it as a linear DNG or 16-bit TIFF.")
    pixels, cell = raw.raw_image_visible.copy(), list(np.ndindex(2, 2))
    top, left = raw.sizes.top_margin, raw.sizes.left_margin
    colours = [raw.raw_color(top + row, left + column) for row, column in cell]
    letters = "".join(chr(raw.color_desc[colour]) for colour in colours)
    black = tuple(raw.black_level_per_channel[colour] for colour in colours)
    clip_saturated([pixels[row::2, column::2] for row, column in cell], black, raw.white_level)
    return loaded_raster(band_frame(pixels), mosaic=Mosaic(letters, black))


def clip_saturated(planes: Iterable[Array], black: Sequence[int], white: int) -> None:
    """Give all the saturated pixels of each colour one value, in place."""
    for plane, level in zip(planes, black, strict=True):
        plane.clip(max=min(saturation_level(plane, level, white), np.iinfo(plane.dtype).max), out=plane)


def read(request: Request) -> Raster:
    rawpy = require("rawpy", "raw", "A camera raw file")
    raw = request.resources.enter_context(rawpy.RawPy())
    request.stream.seek(0)
    raw.open_buffer(request.stream)
    request.admit((raw.sizes.raw_height, raw.sizes.raw_width))
    is_mosaic = raw.raw_type == rawpy.RawType.Flat and raw.raw_pattern.size > 1
    raster = mosaiced(raw) if is_mosaic else demosaiced(raw)
    return replace(
        raster, limits=(0, raw.white_level), format=FORMAT.name, metadata=metadata_of(raw, request)
    )


def sensor_pixels(request: Request) -> int:
    """Return how many pixels of sensor data LibRaw finds in a file, from its header alone."""
    rawpy = require("rawpy", "raw", "A camera raw file")
    with suppress(rawpy.LibRawError), rawpy.RawPy() as raw:
        raw.open_file(request.local_path())
        return raw.sizes.raw_height * raw.sizes.raw_width
    return 0


def metadata_of(raw: Any, request: Request) -> Metadata:
    """Find the EXIF: in the file's TIFF tags, in a preview or in blocks of its own. LibRaw may know more."""
    request.stream.seek(0)
    head = request.stream.read(METADATA_REACH)
    # Olympus and Panasonic change the two bytes that say TIFF.
    tiff = {b"II": b"II*\0", b"MM": b"MM\0*"}.get(head[:2], b"") + head[4:]
    found = {**from_container(head), **from_exif(tiff), **from_exif(request.stream)}
    for start in (found.end() for found in re.finditer(rb"CMT[12](?=II\*\0)", head)):  # Canon's CR3
        found |= from_exif(head[start:])
    other = getattr(raw, "other", None)
    if other and other.iso_speed:
        found = {**stated(iso=other.iso_speed, exposure_time=other.shutter_speed), **found}
    return found


# Others are TIFF to the letter, and that reader hands them on.
SIGNATURE = rb"II\*\0.{4}(CR|IIII.waR)|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD|.{4}ftypcrx |\0MRM|.{6}HEAPCCDR"
EXTENSIONS = (
    ".dng .3fr .arw .cr2 .cr3 .crw .dcr .erf .iiq .kdc .mef .mos .mrw .nef .nrw .orf .pef .raf .rw2 .sr2 .srw"
)
FORMAT = Format("camera raw", SIGNATURE, tuple(EXTENSIONS.split()), read, precedence=1)
