"""Camera raw files: the sensor's own values, before demosaicing, white balance and rotation."""

from typing import Any

from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.images.format import Format, Request
from noiseest.images.raster import Mosaic, Raster, band_frame, colour_frame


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
    raw.open_buffer(request.stream)
    request.admit((raw.sizes.raw_height, raw.sizes.raw_width))
    if raw.raw_type == rawpy.RawType.Stack:
        return demosaiced(raw)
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
SIGNATURE = rb"II\*\0.{4}CR|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD|.{4}ftypcrx |\0MRM|.{6}HEAPCCDR"
EXTENSIONS = (
    ".dng .3fr .arw .cr2 .cr3 .crw .dcr .erf .iiq .kdc .mef .mos .mrw .nef .nrw .orf .pef .raf .rw2 .sr2 .srw"
)
FORMAT = Format("camera raw", SIGNATURE, tuple(EXTENSIONS.split()), read, precedence=1)
