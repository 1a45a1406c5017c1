"""Reading and writing through Pillow, for the formats that it keeps exact."""

from functools import partial
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from noiseest.arrays import Array
from noiseest.images.draft import Draft
from noiseest.images.exif import EXIF_IFD, JPEG_PREFIX, ORIENTATION, carried_exif, upright
from noiseest.images.format import Request, raster_like
from noiseest.images.header import PIXEL_SIZE, Header
from noiseest.images.metadata import exif_tags, from_tags
from noiseest.images.raster import CMYK, Frame, Raster, colour_frame
from noiseest.images.units import from_dpi, turned

if TYPE_CHECKING:
    from PIL import Image

# Rows that are copied out of Pillow at a time. All at once would briefly hold the image three times.
COPIED_ROWS = 128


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
    for top in range(0, image.height, COPIED_ROWS):
        strip = image.crop((0, top, image.width, min(top + COPIED_ROWS, image.height)))
        for plane, band in zip(planes, strip.split(), strict=True):
            plane[top : top + COPIED_ROWS] = band
    return planes[0] if first.ndim == 2 else np.moveaxis(planes, 0, -1)


def header_of(info: dict[Any, Any], sides: tuple[int, ...]) -> Header:
    """Return what Pillow's `info` states, for an upright image of this height and width."""
    return Header(
        time_step=info.get("duration", 0) / 1000 or None,
        icc=info.get("icc_profile") or None,
        exif=carried_exif(info.get("exif"), sides),
    )


def raster_of(request: Request, image: "Image.Image", count: int | None = None) -> Raster:
    count, mode, tags = count or int(getattr(image, "n_frames", 1)), image.mode, exif_tags(image)
    orientation = tags.get(ORIENTATION)

    def decode(index: int) -> Frame:
        image.seek(index)
        request.admit(image.size)
        frame: Image.Image = image
        if image.mode in ("P", "PA") or "transparency" in image.info:
            frame = image.convert("RGBA" if image.has_transparency_data else "RGB")
        values = as_array(frame)
        values = (values != 0).astype(np.uint8) if frame.mode == "1" else values
        return colour_frame(upright(values, orientation), CMYK if mode == "CMYK" else None)

    first, info = decode(0), dict(image.info)
    if count == 1:
        image.close()  # frees Pillow's own copy
    # A scanner states its pixel. A camera's resolution is only a suggestion for printing.
    size = None if EXIF_IFD in tags else from_dpi(*info.get("dpi", (0, 0)))
    return raster_like(
        first,
        count,
        lambda index: decode(index) if index else first,
        limits=(0, 1) if mode == "1" else None,
        pixel_size=turned(size, orientation),
        metadata=from_tags(tags),
        header=partial(header_of, info, first.shape[:2]),
    )


def read(name: str, request: Request) -> Raster:
    """Read a file of the format that Pillow calls `name`."""
    return raster_of(request, open_image(request, name))


def write(name: str, stream: BinaryIO, draft: Draft, **options: Any) -> None:
    """Write the format that Pillow calls `name`. It passes over what that has no place for."""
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
        "exif": header.exif and JPEG_PREFIX + header.exif.block(),
        "dpi": size and (25.4 / size[1], 25.4 / size[0]),
        "duration": header.time_step and round(1000 * header.time_step),
        "save_all": bool(others),
        "append_images": others,
    }
    first.save(stream, name, **{key: value for key, value in stated.items() if value}, **options)


def keeps_dpi(draft: Draft) -> tuple[str, ...]:
    """Tell whether whole dots per inch, as in JPEG and BMP, can give the pixel size: of a scan, but no micrograph."""
    size = draft.source.pixel_size
    return (PIXEL_SIZE,) if size and all(50 <= 25.4 / side < 2**16 for side in size) else ()
