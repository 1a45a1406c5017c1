"""FITS, in physical units. Every plane of every image extension is a frame."""

import math
import re
from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.io.formats import Request, stack_shape
from noiseest.raster import Frame, Raster, array_raster, colour_frame

# Extensions that describe the image beside them, and are no images of their own.
ANCILLARY = re.compile(r"ERR|DQ|MASK|WHT|WEIGHT|I?VAR|UNCERT|CON$|CTX|FLAG|SAMP$|TIME$|AREA$")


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


def read(request: Request) -> Raster:
    fits = require("astropy.io.fits", "fits", "A FITS file")
    file = request.resources.enter_context(
        fits.open(request.stream, do_not_scale_image_data=True, memmap=False)
    )
    images = [hdu for hdu in file if hdu.is_image and len(hdu.shape) > 1 and all(hdu.shape)]
    images = [hdu for hdu in images if not ANCILLARY.match(hdu.name)] or images
    if not images:
        raise ReadError("The FITS file holds no image: it is cut off, or has only tables or spectra.")
    for hdu in images:
        request.admit(hdu.shape[-2:])
        place = hdu.fileinfo() or {"datLoc": 0, "datSpan": 0}  # older Astropy has none for compressed images
        if (
            place["datLoc"] + place["datSpan"] - 2880 >= request.length()
        ):  # the last record may lack its padding
            raise EOFError("it ends early")
    if request.channel_axis is not None and len(images) == 1:
        request.admit(images[0].shape)
        return array_raster(physical(images[0].data, images[0].header), request.channel_axis)
    planes = [(hdu, number) for hdu in images for number in range(math.prod(hdu.shape[:-2]))]

    def load(index: int) -> Frame:
        hdu, number = planes[index]
        place = map(int, np.unravel_index(number, hdu.shape[:-2])) if len(hdu.shape) > 2 else ()
        return colour_frame(physical(hdu.section[*place, :, :], hdu.header))

    return Raster(
        stack_shape(len(planes), images[0].shape[-2:]), load(0).pixels.dtype.name, len(planes), load
    )
