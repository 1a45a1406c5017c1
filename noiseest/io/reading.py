"""Opening an image file."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import imageio.v3 as iio

from noiseest.errors import ReadError
from noiseest.raster import Raster, colour_frame


@contextmanager
def open_image(name: str) -> Iterator[Raster]:
    try:
        data = sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
    except OSError as error:
        raise ReadError(f"The file cannot be opened: {error.strerror}. Check its path.") from None
    if not data:
        raise ReadError("The file is empty.")
    try:
        pixels = iio.imread(data, plugin="pillow")
    except Exception as error:
        raise ReadError(f"The file is damaged, cut off or no image: {error}") from None
    yield Raster(pixels.shape, pixels.dtype.name, 1, lambda _: colour_frame(pixels))
