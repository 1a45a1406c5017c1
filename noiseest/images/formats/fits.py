"""FITS, in physical units. Every plane of every science array is a frame."""

import io
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.images.format import Format, Request, Writer, stack_shape, stacked
from noiseest.images.raster import GRAY, Frame, Raster, array_raster, colour_frame

# Extensions that describe the image beside them, and are no images of their own.
ANCILLARY = re.compile(
    r"(^|[_. -])(ERR\w*|DQ|MASK\w*|BPM|WH?T|WEIGHT\w*|(I|INV)?VAR\w*|UNC\w*|SIG|SIGMA|RMS|STD\w*|NOISE|STAT|QUAL\w*"
    r"|CON|CONTEXT|CTX|FLAG\w*|SAMP|TIME|EXP|EXPMAP|EXPOSURE|AREA|COV\w*|PSF|BKG|BACKGROUND|SEG\w*|WAVE\w*"
    r"|(GROUP|PIXEL)DQ|D2IMARR|WCSDVARR|WCS-TAB|DISTORT\w*)($|[_. \d-])"
)
# If a file has arrays of these names, they are its science and nothing else is.
SCIENCE = ("SCI", "SCIENCE")
# Quantising adds step^2 / 12 to the variance. A step of this share of the noise raises sigma by 1 %.
COARSE_STEP = 0.5


def physical(stored: Array, header: Any) -> Array:
    """Apply BSCALE, BZERO and BLANK. Astropy would round 16-bit data to float32 on the way."""
    scale, zero, bits = header.get("BSCALE", 1), header.get("BZERO", 0), 8 * stored.itemsize
    values = stored
    if stored.dtype.kind == "i" and (scale, zero) == (1, 2 ** (bits - 1)):
        values = stored.astype(f"u{stored.itemsize}") ^ np.array(2 ** (bits - 1), f"u{stored.itemsize}")
    elif (scale, zero) != (1, 0):
        values = stored.astype(float) * scale + zero
    blank = stored.dtype.kind != "f" and "BLANK" in header
    return np.ma.masked_array(values, stored == header["BLANK"]) if blank else values


def science_of(images: list[Any]) -> list[Any]:
    def is_ancillary(hdu: Any) -> bool:
        return any(
            ANCILLARY.search(str(hdu.header.get(key, "")).upper())
            for key in ("EXTNAME", "EXTTYPE", "HDUCLAS2")
        )

    return (
        [hdu for hdu in images if hdu.name in SCIENCE]
        or [hdu for hdu in images if not is_ancillary(hdu)]
        or images
    )


def named(file: Any, images: list[Any], layer: str) -> list[Any]:
    """Return the images that go by this name, as SCI, as SCI,2 or by their number."""
    wanted = layer.upper().replace(", ", ",")
    found = [
        hdu
        for hdu in images
        if wanted in (hdu.name.upper(), f"{hdu.name.upper()},{hdu.ver}", str(file.index(hdu)))
    ]
    if not found:
        names = ", ".join(dict.fromkeys(hdu.name or str(file.index(hdu)) for hdu in images))
        raise ReadError(f"The file has no image extension {layer}. Pass --layer with one of: {names}.")
    return found


def loss(table: Any, pixels: Array) -> str | None:
    """Name the compression of a tiled image, given as its `table`, if it has changed the noise."""
    header = table.header
    options = {header.get(f"ZNAME{n}"): header.get(f"ZVAL{n}") for n in range(1, 5)}
    if header.get("ZCMPTYPE") == "HCOMPRESS_1" and options.get("SCALE"):
        return "HCOMPRESS"
    steps = table.data["ZSCALE"] if "ZSCALE" in table.columns.names else [header.get("ZSCALE", 0)]
    rows = np.asarray(pixels[:: len(pixels) // 64 + 1, :, 0], float)
    noise = np.nanmean(np.abs(np.diff(rows, 2))) / 2  # sqrt(6) * sqrt(2 / pi) is about 2
    return (
        "coarsely quantised FITS"
        if header["ZBITPIX"] < 0 and np.median(steps) > COARSE_STEP * noise
        else None
    )


def read(request: Request) -> Raster:
    fits = require("astropy.io.fits", "fits", "A FITS file")
    file = request.resources.enter_context(
        fits.open(request.stream, do_not_scale_image_data=True, memmap=False)
    )
    images = [hdu for hdu in file if hdu.is_image and len(hdu.shape) > 1 and all(hdu.shape)]
    if not images:
        raise ReadError("The FITS file holds no image: it is cut off, or has only tables or spectra.")
    images = science_of(images) if request.layer is None else named(file, images, request.layer)
    for hdu in images:
        request.admit(hdu.shape[-2:])
        place = hdu.fileinfo() or {"datLoc": 0, "datSpan": 0}  # older Astropy has none for compressed images
        if (
            place["datLoc"] + place["datSpan"] - 2880 >= request.length()
        ):  # the last record may lack its padding
            raise EOFError("it ends early")
    planes = [(hdu, number) for hdu in images for number in range(math.prod(hdu.shape[:-2]))]

    def load(index: int) -> Frame:
        hdu, number = planes[index]
        place = map(int, np.unravel_index(number, hdu.shape[:-2])) if len(hdu.shape) > 2 else ()
        return colour_frame(physical(hdu.section[*place, :, :], hdu.header))

    first, lossy = load(0).pixels, None
    if isinstance(images[0], fits.CompImageHDU):
        request.stream.seek(0)
        tables = request.resources.enter_context(
            fits.open(request.stream, disable_image_compression=True, memmap=False)
        )
        lossy = loss(tables[file.index(images[0])], first)
    if request.channel_axis is not None and len(images) == 1:
        request.admit(images[0].shape)
        return replace(
            array_raster(physical(images[0].data, images[0].header), request.channel_axis), lossy=lossy
        )
    return Raster(
        stack_shape(len(planes), images[0].shape[-2:]), first.dtype.name, len(planes), load, lossy=lossy
    )


def encode_array(array: Array) -> bytes:
    buffer = io.BytesIO()
    require("astropy.io.fits", "fits", "A FITS file").writeto(buffer, array)
    return buffer.getvalue()


WRITER = Writer(
    lambda frames, source: encode_array(stacked(frames, source)),
    colours=(GRAY,),
    alpha=False,
    encode_array=encode_array,
)
FORMAT = Format("FITS", rb"SIMPLE  =", (".fits", ".fit", ".fts", ".fz"), read, WRITER, layers=True)
