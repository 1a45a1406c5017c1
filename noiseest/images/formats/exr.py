"""OpenEXR. The colours or the luminance are read, and other passes only by name."""

import os
import shutil
from tempfile import TemporaryDirectory

import numpy as np

from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.images.format import Format, Request
from noiseest.images.raster import GRAY, RGB, Frame, Raster

EXACT = ("NO", "RLE", "ZIPS", "ZIP", "PIZ")


def read(request: Request) -> Raster:
    exr = require("OpenEXR", "exr", "An OpenEXR file")
    # The library opens only paths.
    path = os.path.join(request.resources.enter_context(TemporaryDirectory()), "image.exr")
    with open(path, "wb") as copy:
        shutil.copyfileobj(request.stream, copy)
    for part in exr.File(path, header_only=True).parts:
        first, last = part.header["dataWindow"]
        request.admit((*(last.astype(int) - first + 1), len(part.header["channels"])))
    parts = exr.File(path, separate_channels=True).parts
    if not parts or not parts[0].channels:
        raise EOFError("it ends early")
    layers: dict[str, dict[str, np.ndarray]] = {}
    for part in parts:
        for name, channel in part.channels.items():
            prefix, _, last = name.rpartition(".")
            layers.setdefault(prefix or (part.name() if len(parts) > 1 else ""), {})[last] = channel.pixels
    layer = next(iter(sorted(layers))) if request.layer is None else request.layer
    if layer not in layers:
        raise ReadError(
            f"The file has no layer {layer}. Its layers are: {', '.join(filter(None, layers)) or 'none'}."
        )
    channels = layers[layer]
    letters = next(
        (list(kind) for kind in ("RGB", "Y") if set(kind) <= set(channels)), sorted(set(channels) - {"A"})
    )
    names = (
        RGB
        if letters == list("RGB")
        else GRAY
        if len(letters) == 1
        else tuple(f"band {letter}" for letter in letters)
    )
    frame = Frame(np.dstack([channels[letter] for letter in letters]), names, channels.get("A"))
    compression = parts[0].compression().name.removesuffix("_COMPRESSION")
    exact = (
        compression in EXACT
        or compression.startswith("HTJ2K")
        or ((compression == "PXR24") == (frame.pixels.itemsize == 2) and compression[0] != "D")
    )
    shape = frame.pixels.shape[: 3 if len(names) > 1 else 2]
    return Raster(
        shape, frame.pixels.dtype.name, 1, lambda _: frame, lossy=None if exact else f"OpenEXR {compression}"
    )


FORMAT = Format("OpenEXR", rb"v/1\x01", (".exr",), read, layers=True)
