"""OpenEXR. The colours or the luminance are read, and other passes only by name."""

import math
import re
from typing import Any

import numpy as np

from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.images.axes import MAX_COLOURS
from noiseest.images.faults import CutOffError
from noiseest.images.format import Format, Request, loaded_raster
from noiseest.images.header import Header
from noiseest.images.layers import choose_layer
from noiseest.images.raster import GRAY, RGB, Frame, Raster

LOSSLESS_COMPRESSIONS = ("NO", "RLE", "ZIPS", "ZIP", "PIZ")
# What renderers call the finished picture.
MAIN_PASS = r"(?i)(.*\.)?(rgba?|beauty|combined)"
Layer = tuple[int, dict[str, str]]  # the number of its part, and its channels' full names by their last


def sides_of(part: Any) -> tuple[int, ...]:
    first, last = part.header["dataWindow"]
    return tuple((last.astype(int) - first + 1)[::-1].tolist())


def layers_of(parts: list[Any]) -> dict[str, Layer]:
    """Group channels by their prefix. Of those without one, all but the picture are layers of their own."""
    layers: dict[str, Layer] = {}
    for number, part in enumerate(parts):
        for channel in part.header["channels"]:
            prefix, _, last = channel.name.rpartition(".")
            own = "rgba" if last in ("R", "G", "B", "A", "Y", "RY", "BY") else last
            name = prefix or (part.name() if len(parts) > 1 else own)
            if name in layers and layers[name][0] != number:
                name = f"{part.name()}.{name}"
            layers.setdefault(name, (number, {}))[1][last] = channel.name
    return layers


def is_exact(compression: str, itemsize: int) -> bool:
    if compression in LOSSLESS_COMPRESSIONS or compression.startswith("HTJ2K"):
        return True
    # PXR24 rounds only 32-bit floats, and B44 only 16-bit ones.
    return (compression == "PXR24") == (itemsize == 2) and not compression.startswith("DWA")


def read(request: Request) -> Raster:
    exr = require("OpenEXR", "exr", "An OpenEXR file")
    path = request.local_path()
    header = exr.File(path, header_only=True)
    if not header.parts:
        raise CutOffError
    if any("deep" in str(part.header.get("type")) for part in header.parts):
        raise ReadError("The OpenEXR image is deep: each pixel has several samples. Flatten it first.")
    # The library loads all the parts together.
    counts = [(math.prod(sides_of(part)), len(part.header["channels"])) for part in header.parts]
    request.admit([sum(pixels * (bands if bands > MAX_COLOURS else 1) for pixels, bands in counts)])
    layers = layers_of(header.parts)
    pictures = [name for name in layers if re.fullmatch(MAIN_PASS, name) and set(layers[name][1]) != {"A"}]
    number, channels = layers[choose_layer(request.layer, dict.fromkeys(layers), pictures)]

    parts = exr.File(path, separate_channels=True).parts
    if len(parts) <= number or not parts[number].channels:
        raise CutOffError
    planes = {last: parts[number].channels[name].pixels for last, name in channels.items()}
    bands = sorted(set(planes) - {"A"}) or ["A"]
    letters = next((list(kind) for kind in ("RGB", "Y") if set(kind) <= set(planes)), bands)
    names = GRAY if len(letters) == 1 else tuple(f"band {letter}" for letter in letters)
    pixels = np.dstack([planes[letter] for letter in letters])
    compression = parts[number].compression().name.removesuffix("_COMPRESSION")
    return loaded_raster(
        Frame(pixels, RGB if letters == list("RGB") else names, planes.get("A")),
        lossy=None if is_exact(compression, pixels.itemsize) else f"OpenEXR {compression}",
        header=lambda: Header(is_premultiplied=True),
    )


FORMAT = Format("OpenEXR", rb"v/1\x01", (".exr",), read, layers=True)
