"""What the tags of one TIFF page say its pixels mean."""

import re
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from noiseest.arrays import Array, holds_value, number_array
from noiseest.images import codestreams
from noiseest.images.exif import ORIENTATION, upright
from noiseest.images.faults import MalformedError
from noiseest.images.raster import CMYK, GRAY, RGB, Frame, band_names

NODATA_TAG = 42113
LAB, YCBCR = ("L*", "a*", "b*"), ("luma", "blue difference", "red difference")
PHOTOMETRIC_COLOURS = {
    "RGB": RGB,
    "SEPARATED": CMYK,
    "CIELAB": LAB,
    "ICCLAB": LAB,
    "ITULAB": LAB,
    "YCBCR": YCBCR,
}
JPEGS = "JPEG", "OJPEG", "ALT_JPEG", "JPEG_LOSSY"
# Compressions that lose data, though their streams do not say so.
LOSSY = {
    "OJPEG": "JPEG",
    "PIXARLOG": "PixarLog",
    "SGILOG": "SGILog",
    "SGILOG24": "SGILog",
    "JETRAW": "Jetraw",
}


def name_of(code: Any) -> str:
    return getattr(code, "name", "")


def is_picture(tags: Any) -> bool:
    return not tags.is_reduced and not tags.is_mask


def pictures_of(pages: Any) -> list[Any]:
    """Return the pages that are neither previews nor masks."""
    return [page for page in pages or () if is_picture(page.keyframe)]


def is_microscopes(file: Any) -> bool:
    """Tell a file whose palette, or inverted grey, only colours the display of measurements."""
    return file.is_imagej or file.is_ome or file.is_lsm


def is_paletted(tags: Any) -> bool:
    return name_of(tags.photometric) == "PALETTE" and not is_microscopes(tags.parent)


def is_inverted(tags: Any) -> bool:
    """Tell a page whose white is zero, and which is therefore read as its negative."""
    is_grey = tags.samplesperpixel == 1 and tags.dtype.kind in "ub"
    return name_of(tags.photometric) == "MINISWHITE" and is_grey and not is_microscopes(tags.parent)


def nodata_of(tags: Any) -> float | None:
    """Return GDAL's no-data value, which is text. The first page's holds for all."""
    text = tags.tags.valueof(NODATA_TAG) or tags.parent.pages.first.tags.valueof(NODATA_TAG)
    with suppress(AttributeError, ValueError):
        text = text.strip("\0 ").replace(",", ".")
        return int(text) if re.fullmatch(r"-?\d{1,20}", text) else float(text)
    return None


def without_nodata(pixels: Array, tags: Any) -> Array:
    nodata = nodata_of(tags)
    return pixels if nodata is None else np.ma.masked_array(pixels, holds_value(pixels, nodata))


def frame_of(stored: Array, tags: Any, mask: Any) -> Frame:
    """Return a page upright, in its colours, without the pixels that its no-data value or its mask excludes."""
    pixels, space = number_array("The image", stored), name_of(tags.photometric)
    if pixels.size == 0:
        raise MalformedError("it has no pixels")
    pixels = np.moveaxis(pixels, 0, -1) if tags.axes.startswith("S") else np.atleast_3d(pixels)
    pixels = pixels.astype(np.uint8) if pixels.dtype == bool else pixels
    missing = getattr(without_nodata(pixels, tags), "mask", False)
    if mask is not None:
        missing = missing | (mask.asarray() == 0)[..., None]
    names = PHOTOMETRIC_COLOURS.get(space, GRAY)
    if is_paletted(tags):
        pixels, names = np.dstack([palette_of(tags)[pixels[..., 0]], pixels[..., 1:]]), RGB
        missing = np.any(missing, axis=-1, keepdims=True) if np.ndim(missing) else missing
    elif is_inverted(tags):
        pixels = (2**tags.bitspersample - 1) - pixels
    elif space == "CIELAB" and pixels.dtype.kind == "u":  # a* and b* are signed
        signed = pixels[..., 1:3].astype(f"i{pixels.itemsize}")
        pixels = np.dstack([pixels[..., :1], signed, pixels[..., 3:]])
    elif space == "YCBCR" and name_of(tags.compression) in JPEGS and tags.planarconfig == 1:
        names = RGB  # the decoder has converted them
    if np.any(missing):
        pixels = np.ma.masked_array(pixels, np.broadcast_to(missing, pixels.shape))
    pixels, alpha = upright(pixels, tags.tags.valueof(ORIENTATION)), None
    extras = [name_of(extra) for extra in tags.extrasamples]
    if opacity := [index - len(extras) for index, extra in enumerate(extras) if extra.endswith("ALPHA")]:
        kept = np.arange(pixels.shape[2]) != opacity[0] % pixels.shape[2]
        pixels, alpha = pixels[..., kept], np.asarray(pixels[..., opacity[0]])
    return Frame(pixels, names if len(names) == pixels.shape[2] else band_names(pixels.shape[2]), alpha)


def palette_of(tags: Any) -> Array:
    """Return the colours in 8 bits if they had no more. The file always has 16."""
    palette = tags.colormap.T
    factor = next((factor for factor in (257, 256) if not (palette % factor).any()), None)
    return (palette // factor).astype(np.uint8) if factor else palette


def loss(page: Any, stream: BinaryIO) -> str | None:
    """Name the page's compression if it has lost data. Its largest strip or tile speaks for all."""
    compression = name_of(page.keyframe.compression)
    if compression in LOSSY or not re.search("JP|WEBP|LERC", compression):
        return LOSSY.get(compression)
    index = int(np.argmax(page.databytecounts))
    stream.seek(page.dataoffsets[index])
    data = stream.read(page.databytecounts[index])
    if compression == "LERC":
        return "LERC" if lerc_is_lossy(data, page.keyframe.dtype) else None
    if not (codestream := codestreams.inspect(data)):
        return compression.replace("_", " ")
    if codestream.codec == "jpeg2k" and not codestream.lossy:
        return codestream.loss(len(data), page.keyframe.decode(data, index)[0][0])
    return codestream.lossy


def lerc_is_lossy(data: bytes | bytearray, dtype: np.dtype) -> bool:
    """Tell whether the header's tolerance is above 0, or above the half step that keeps integers whole."""
    import imagecodecs

    if not data.startswith(b"Lerc2 "):
        is_zstd = data.startswith(b"\x28\xb5")
        data = imagecodecs.zstd_decode(data) if is_zstd else imagecodecs.zlib_decode(data)
    version = int.from_bytes(data[6:10], "little")
    start = 34 + 4 * (version >= 3) + 4 * (version >= 4) + 8 * (version >= 6)
    return bool(np.frombuffer(data, "<f8", 1, start)[0] > (0 if dtype.kind == "f" else 0.5))
