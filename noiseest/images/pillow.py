"""Reading and writing through Pillow, for the formats that it keeps exact."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from noiseest.arrays import Array
from noiseest.images.draft import Draft
from noiseest.images.exif import PREFIX, carried_exif
from noiseest.images.format import EXIF_TAG, ORIENTATION_TAG, Request, stack_shape, upright
from noiseest.images.header import PIXEL_SIZE, Header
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


def header_of(info: dict[Any, Any], sides: tuple[int, ...]) -> Header:
    return Header(
        time_step=info.get("duration", 0) / 1000 or None,
        icc=info.get("icc_profile") or None,
        exif=carried_exif(info.get("exif"), sides),
    )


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
    header = partial(header_of, dict(image.info), first.shape[:2])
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
        header=header,
    )


def writer(name: str, **options: Any) -> Callable[[BinaryIO, Draft], None]:
    """Return a function that writes this format. Pillow passes over what the format has no place for."""

    def write(stream: BinaryIO, draft: Draft) -> None:
        from PIL import Image

        header, size = draft.header, draft.source.pixel_size
        first, *others = (
            Image.frombytes("CMYK", page.shape[1::-1], page.tobytes())
            if draft.forms[0].names == CMYK
            else Image.fromarray(page)
            for page in draft.pages()
        )
        stated = {
            "icc_profile": header.icc,
            "exif": header.exif and PREFIX + header.exif.block(),
            "dpi": size and (25.4 / size[1], 25.4 / size[0]),
            "duration": header.time_step and round(1000 * header.time_step),
            "save_all": bool(others),
            "append_images": others,
        }
        first.save(stream, name, **{key: value for key, value in stated.items() if value}, **options)

    return write


def keeps_dpi(draft: Draft) -> tuple[str, ...]:
    """JPEG and BMP count whole dots per inch or per metre, which does for scans, and not for micrographs."""
    size = draft.source.pixel_size
    return (PIXEL_SIZE,) if size and all(50 <= 25.4 / side < 2**16 for side in size) else ()
