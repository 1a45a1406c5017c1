"""Reading and writing through Pillow, for the formats that it keeps exact."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from noiseest.arrays import Array
from noiseest.images.format import EXIF_TAG, ORIENTATION_TAG, Request, interleaved, stack_shape, upright
from noiseest.images.metadata import from_exif
from noiseest.images.raster import CMYK, Frame, Raster, colour_frame
from noiseest.images.units import PixelSize, from_dpi, turned

if TYPE_CHECKING:
    from PIL import Image

# Rows that are copied out of Pillow at a time. All at once would briefly hold the image three times.
STRIP = 128


def orientation_in(exif: bytes) -> object:
    from PIL import Image

    tags = Image.Exif()
    tags.load(exif)
    return tags.get(ORIENTATION_TAG)


def open_image(request: Request, name: str) -> "Image.Image":
    from PIL import Image

    # Our own limit replaces Pillow's smaller one, for as long as this file is open.
    request.resources.callback(setattr, Image, "MAX_IMAGE_PIXELS", Image.MAX_IMAGE_PIXELS)
    Image.MAX_IMAGE_PIXELS = None
    request.stream.seek(0)
    image = request.resources.enter_context(Image.open(request.stream, formats=[name]))
    request.admit(image.size)
    return image


def as_array(image: "Image.Image") -> Array:
    """Return the pixels, with each channel in one piece of memory, since they are measured one at a time."""
    first = np.asarray(image.crop((0, 0, 1, 1)))
    planes = np.empty((len(image.getbands()), image.height, image.width), first.dtype)
    for top in range(0, image.height, STRIP):
        strip = image.crop((0, top, image.width, min(top + STRIP, image.height)))
        for plane, band in zip(planes, strip.split(), strict=True):
            plane[top : top + STRIP] = band
    return planes[0] if first.ndim == 2 else np.moveaxis(planes, 0, -1)


def scanned_size(image: "Image.Image") -> PixelSize | None:
    """Return the pixel that a scanner states. A camera's resolution is only a suggestion for printing."""
    tags = image.getexif()
    size = None if EXIF_TAG in tags else from_dpi(*image.info.get("dpi", (0, 0)))
    return turned(size, tags.get(ORIENTATION_TAG))


def raster_of(request: Request, image: "Image.Image", count: int | None = None) -> Raster:
    count = count or int(getattr(image, "n_frames", 1))
    orientation, mode = image.getexif().get(ORIENTATION_TAG), image.mode

    def pixels(index: int) -> Array:
        image.seek(index)
        request.admit(image.size)
        frame: Image.Image = image
        if image.mode in ("P", "PA") or "transparency" in image.info:
            frame = image.convert("RGBA" if image.has_transparency_data else "RGB")
        values = as_array(frame)
        return upright((values != 0).astype(np.uint8) if frame.mode == "1" else values, orientation)

    first, size, metadata = pixels(0), scanned_size(image), from_exif(image.getexif)
    if count == 1:
        image.close()  # frees Pillow's own copy

    def load(index: int) -> Frame:
        return colour_frame(pixels(index) if index else first, CMYK if mode == "CMYK" else None)

    return Raster(
        stack_shape(count, first.shape),
        first.dtype.name,
        count,
        load,
        (0, 1) if mode == "1" else None,
        pixel_size=size,
        metadata=metadata,
    )


def encoder(extension: str, **options: Any) -> Callable[[Sequence[Frame], Raster], bytes]:
    def encode(frames: Sequence[Frame], source: Raster) -> bytes:
        import imageio.v3 as iio

        pixels = (
            np.stack([interleaved(frame) for frame in frames]) if len(frames) > 1 else interleaved(frames[0])
        )
        mode = "CMYK" if frames[0].names == CMYK else None
        return iio.imwrite(
            "<bytes>",
            pixels,
            plugin="pillow",
            extension=extension,
            mode=mode,
            is_batch=len(frames) > 1,
            **options,
        )

    return encode
