"""JPEG, BMP, GIF, WebP, PBM and animated PNG: the formats that Pillow reads exactly."""

import struct
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from noiseest.arrays import Array
from noiseest.io.formats import ORIENTATION_TAG, Request, stack_shape, upright
from noiseest.raster import CMYK, Frame, Raster, colour_frame

if TYPE_CHECKING:
    from PIL import Image


def exif(data: bytes) -> "Image.Exif":
    from PIL import Image

    tags = Image.Exif()
    tags.load(data)
    return tags


def webp_is_lossy(stream: BinaryIO) -> bool:
    stream.seek(12)
    while len(header := stream.read(8)) == 8:
        name, length = struct.unpack("<4sI", header)
        if name == b"VP8 ":
            return True
        stream.seek(16 if name == b"ANMF" else length + length % 2, 1)  # a frame holds chunks of its own
    return False


def read(request: Request) -> Raster:
    from PIL import Image

    # Our own limit replaces Pillow's smaller one, for as long as this file is open.
    request.resources.callback(setattr, Image, "MAX_IMAGE_PIXELS", Image.MAX_IMAGE_PIXELS)
    Image.MAX_IMAGE_PIXELS = None
    image = request.resources.enter_context(
        Image.open(request.stream, formats=["JPEG", "BMP", "GIF", "PNG", "PPM", "WEBP"])
    )
    request.admit(image.size)
    jpeg = image.format in ("JPEG", "MPO")  # a camera's further frames are previews
    count = 1 if jpeg else getattr(image, "n_frames", 1)
    lossy = "JPEG" if jpeg else "WebP" if image.format == "WEBP" and webp_is_lossy(request.stream) else None

    def pixels(index: int) -> Array:
        image.seek(index)
        request.admit(image.size)
        frame: Image.Image = image
        if image.mode in ("P", "PA") or "transparency" in image.info:
            frame = image.convert("RGBA" if image.has_transparency_data else "RGB")
        values = np.asarray(frame)
        return upright((values != 0).astype(np.uint8) if frame.mode == "1" else values, orientation)

    orientation = image.getexif().get(ORIENTATION_TAG)
    first = pixels(0)

    def load(index: int) -> Frame:
        return colour_frame(pixels(index) if index else first, CMYK if image.mode == "CMYK" else None)

    steps = list(getattr(image, "quantization", {}).values())
    tables = np.array([steps[0], steps[-1]]) if steps and image.mode != "CMYK" else None
    limits = (0, 1) if image.mode == "1" else None
    return Raster(
        stack_shape(count, first.shape), first.dtype.name, count, load, limits, lossy=lossy, tables=tables
    )
