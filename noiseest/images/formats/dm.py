"""Gatan's DM3 and DM4, without their thumbnails."""

from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.images.axes import hyperspy_axes
from noiseest.images.format import Format, Request
from noiseest.images.layers import choose_layer, numbered
from noiseest.images.raster import Raster


def read(request: Request) -> Raster:
    reader = require("rsciio.digitalmicrograph", "dm", "A DigitalMicrograph file")
    signals = reader.file_reader(request.local_path(), lazy=True)
    names = numbered([signal["metadata"]["General"].get("title", "") for signal in signals])
    shapes = {name: signal["data"].shape for name, signal in zip(names, signals, strict=True)}
    signal = signals[names.index(choose_layer(request.layer, shapes))]
    if signal["data"].dtype.names:
        raise ReadError(
            "The image is a coloured picture of the data. Measure the data that it was made from."
        )
    axes = sorted(signal["axes"], key=lambda axis: axis["index_in_array"])
    return request.raster_of(signal["data"], *hyperspy_axes(axes))


# The version, the length in 4 or 8 bytes, the byte order, and two flags of the first group of tags.
SIGNATURE = rb"\0\0\0(\x03.{4}|\x04.{8})\0\0\0[\0\x01][\0\x01]{2}\0\0"
FORMAT = Format("DigitalMicrograph", SIGNATURE, (".dm3", ".dm4"), read, layers=True)
