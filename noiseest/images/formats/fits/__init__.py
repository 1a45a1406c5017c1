"""FITS, in physical units. Every plane of every science array is a frame."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import ReadError, Remedy
from noiseest.extras import require
from noiseest.images.faults import CutOffError
from noiseest.images.format import Format, Request, raster_like
from noiseest.images.formats.fits.writing import WRITER, FitsHeader
from noiseest.images.header import Header
from noiseest.images.layers import listing
from noiseest.images.metadata import amount, from_fits
from noiseest.images.raster import Frame, Mosaic, Raster, array_raster, colour_frame
from noiseest.images.units import PixelSize, millimetres, pixel_size, seconds

# Extensions that describe the image beside them, and are no images of their own.
ANCILLARY = re.compile(
    r"(^|[_. -])(ERR\w*|DQ|MASK\w*|BPM|WH?T|WEIGHT\w*|(I|INV)?VAR\w*|UNC\w*|SIG|SIGMA|RMS|STD\w*|NOISE|STAT|QUAL\w*"
    r"|CON|CONTEXT|CTX|FLAG\w*|SAMP|TIME|EXP|EXPMAP|EXPOSURE|AREA|COV\w*|PSF|BKG|BACKGROUND|SEG\w*|WAVE\w*"
    r"|(GROUP|PIXEL)DQ|D2IMARR|WCSDVARR|WCS-TAB|DISTORT\w*)($|[_. \d-])"
)
KIND_KEYWORDS = "EXTNAME", "EXTTYPE", "HDUCLAS2", "IMAGETYP", "IMTYPE", "BTYPE", "PRODTYPE"
# If a file has arrays of these names, they are its science and nothing else is.
SCIENCE = ("SCI", "SCIENCE")
# Keywords by which the extensions of one file are different exposures, and different chips or bands.
TIME_KEYWORDS = ("DATE-OBS", "TIME-OBS", "MJD-OBS", "EXPSTART", "SAMPTIME")
DETECTOR_KEYWORDS = (
    "CCDCHIP",
    "CCDNAME",
    "CCDNUM",
    "CHIPID",
    "DETECTOR",
    "DETSEC",
    "AMPNAME",
    "FILTER",
    "BAND",
)
# What an axis of a cube counts, by the start of its CTYPE. Any other counts exposures.
CUBE_AXES = {
    "C": ("WAVE", "AWAV", "FREQ", "VELO", "VRAD", "VOPT", "ENER", "WAVN", "STOKES", "RGB", "CHANNEL"),
    "Z": ("Z",),
}
# Quantising adds step^2 / 12 to the variance. A step of this share of the noise raises sigma by 1 %.
COARSE_QUANTISATION = 0.5
# Chips and exposures differ in their scatter by less than this factor. An image and its weights differ by more.
MOST_SCATTER_RATIO = 10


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
        return any(ANCILLARY.search(str(hdu.header.get(key, "")).upper()) for key in KIND_KEYWORDS)

    science = [hdu for hdu in images if hdu.name in SCIENCE]
    return science or [hdu for hdu in images if not is_ancillary(hdu)] or images


def extension_axis(images: list[Any]) -> str | None:
    """Return F if the extensions are exposures, C if they are chips or bands, and None if nothing tells."""

    def differ(keys: Sequence[str]) -> bool:
        return any(len({str(hdu.header[key]) for hdu in images if key in hdu.header}) > 1 for key in keys)

    if differ(DETECTOR_KEYWORDS):
        return "C"
    if differ(TIME_KEYWORDS):
        return "F"
    return "C" if all("EXTNAME" in hdu.header for hdu in images) else None


def check_alike(file: Any, images: list[Any]) -> None:
    """Refuse to pool extensions that nothing describes, if their units or their scatter tell them apart."""
    if len(images) < 2:
        return
    scatters = []
    for hdu in images:
        row = hdu.section[*[0] * (len(hdu.shape) - 2), hdu.shape[-2] // 2, :]
        steps = np.abs(np.diff(np.ma.filled(physical(row, hdu.header).astype(float), np.nan)))
        scatters.append(float(np.nanmean(steps)))
    units = {str(hdu.header["BUNIT"]) for hdu in images if "BUNIT" in hdu.header}
    is_unlike = np.nanmax(scatters) > MOST_SCATTER_RATIO * np.nanmin(scatters)
    if len(units) > 1 or (is_unlike and extension_axis(images) is None):
        names = listing({str(file.index(hdu)): hdu.shape for hdu in images})
        raise ReadError(
            "The file holds images of different kinds, and does not say which is the main one.",
            Remedy("Pick an extension with {layer}: {}.", names),
        )


def cube_axes(hdu: Any) -> str:
    """Return the letters of the axes before the rows and the columns. FITS numbers them from the last."""
    kinds = (str(hdu.header.get(f"CTYPE{axis}", "")).upper() for axis in range(len(hdu.shape), 2, -1))
    return "".join(
        next((x for x, starts in CUBE_AXES.items() if kind.startswith(starts)), "F") for kind in kinds
    )


def size_of(header: Any) -> PixelSize | None:
    """Return the pixel of the world coordinates if those are lengths, and else that of the camera."""
    world = (millimetres(header.get(f"CDELT{axis}"), header.get(f"CUNIT{axis}")) for axis in (2, 1))
    return pixel_size(*world) or pixel_size(header.get("YPIXSZ"), header.get("XPIXSZ"), "um")


def mosaic_of(hdu: Any, primary: Any) -> Mosaic | None:
    """Return the Bayer mosaic that a colour camera's program states, starting at the first stored pixel."""

    def get(keyword: str) -> Any:
        return hdu.header.get(keyword, primary.get(keyword))

    pattern = str(get("BAYERPAT") or get("COLORTYP")).strip().upper()
    # A cube of three planes has been demosaiced, and has only kept the keyword.
    if not re.fullmatch("[RGBCMY]{4}", pattern) or hdu.shape[:-2] == (3,):
        return None
    down, across = (int(amount(get(f"{axis}BAYROFF")) or 0) for axis in "YX")
    if get("ROWORDER") == "BOTTOM-UP":  # the pattern starts at the top, which is then the last row
        down += hdu.shape[-2] - 1
    return Mosaic("".join(np.roll(np.reshape(list(pattern), (2, 2)), (down, across), (0, 1)).flat), ())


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
        raise ReadError(
            f"The file has no image extension {layer}.", Remedy("Pass {layer} with one of: {}.", names)
        )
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
    is_coarse = header["ZBITPIX"] < 0 and np.median(steps) > COARSE_QUANTISATION * noise
    return "coarsely quantised FITS" if is_coarse else None


def check_whole(images: list[Any], request: Request) -> None:
    """Refuse images that are too large, or whose data the file lacks."""
    for hdu in images:
        request.admit(hdu.shape[-2:])
        place = hdu.fileinfo() or {"datLoc": 0, "datSpan": 0}  # older Astropy has none for compressed images
        # The last record may lack its padding.
        if place["datLoc"] + place["datSpan"] - 2880 >= request.length():
            raise CutOffError


def opened(request: Request, **options: Any) -> Any:
    """Return the file's headers and data, as they are stored."""
    fits = require("astropy.io.fits", "fits", "A FITS file")
    request.stream.seek(0)
    file = fits.open(request.stream, do_not_scale_image_data=True, memmap=False, **options)
    return request.resources.enter_context(file)


def header_of(request: Request, file: Any, images: list[Any]) -> Header:
    first, units = images[0].header, opened(request, disable_image_compression=True)
    is_whole = first["BITPIX"] > 0 and first.get("BSCALE", 1) == 1
    return Header(
        depth_step=millimetres(first.get("CDELT3"), first.get("CUNIT3")),
        time_step=seconds(first.get("CDELT3"), first.get("CUNIT3")),
        nodata=first["BLANK"] + first.get("BZERO", 0) if is_whole and "BLANK" in first else None,
        own=FitsHeader(request.stream, list(units), {file.index(hdu): hdu for hdu in images}),
        own_only=("the world coordinates",) if "CRVAL1" in first else (),
    )


def read(request: Request) -> Raster:
    file = opened(request)
    images = [hdu for hdu in file if hdu.is_image and len(hdu.shape) > 1 and all(hdu.shape)]
    if not images:
        raise ReadError("The FITS file holds no image: it is cut off, or has only tables or spectra.")
    images = science_of(images) if request.layer is None else named(file, images, request.layer)
    check_whole(images, request)
    if request.layer is None and not request.axes:
        check_alike(file, images)
    planes = [(hdu, number) for hdu in images for number in range(math.prod(hdu.shape[:-2]))]

    def load(index: int) -> Frame:
        hdu, number = planes[index]
        place = map(int, np.unravel_index(number, hdu.shape[:-2])) if len(hdu.shape) > 2 else ()
        return colour_frame(physical(hdu.section[*place, :, :], hdu.header))

    first, main, size = load(0), images[0], size_of(images[0].header)
    stated: dict[str, Any] = {"metadata": from_fits(main.header, file[0].header)}
    stated["header"] = partial(header_of, request, file, images)
    if hasattr(main, "compression_type"):
        stated["lossy"] = loss(
            opened(request, disable_image_compression=True)[file.index(main)], first.pixels
        )
    # Three planes are colours if the header says so. If it says nothing, that is told as for a bare array.
    kind = str(main.header.get("CTYPE3") or "").upper()
    is_bare = main.shape[:-2] == (3,) and kind in ("", "RGB") and not request.axes
    if (request.channel_axis is not None or is_bare) and len(images) == 1:
        request.admit(main.shape)
        axis = 0 if request.channel_axis is None and kind == "RGB" else request.channel_axis
        raster = array_raster(physical(main.data, main.header), axis)
        return replace(raster, pixel_size=size if is_bare and not request.channel_axis else None, **stated)
    raster = raster_like(
        first, len(planes), load, pixel_size=size, mosaic=mosaic_of(main, file[0].header), **stated
    )
    if len({hdu.shape[:-2] for hdu in images}) > 1:
        return raster
    letters, lengths = cube_axes(main), main.shape[:-2]
    if len(images) > 1:
        letters, lengths = (extension_axis(images) or "F") + letters, (len(images), *lengths)
    return raster.counting(letters, lengths).with_band_names(band_names_of(images))


def band_names_of(images: list[Any]) -> list[str]:
    """Return the first keyword's values that tell the extensions apart."""
    candidates = ([str(hdu.header.get(key, "")) for hdu in images] for key in ("FILTER", "BAND", "EXTNAME"))
    return next((names for names in candidates if len(set(names)) == len(names)), [])


FORMAT = Format("FITS", rb"SIMPLE  =", (".fits", ".fit", ".fts", ".fz"), read, WRITER, layers=True)
