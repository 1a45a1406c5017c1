"""JPEG. Pillow reads the usual kind, and imagecodecs 12 bits, lossless JPEG and JPEG-LS."""

from dataclasses import replace

import numpy as np

from noiseest.images import codestreams, pillow
from noiseest.images.format import BYTE, PLAIN, Format, Request, Writer, decoded_raster
from noiseest.images.header import PROFILE
from noiseest.images.metadata import from_container
from noiseest.images.raster import CMYK, Raster


def read(request: Request) -> Raster:
    data = request.whole()
    stream = codestreams.jpeg(data)
    usual = next(
        (
            found[0] == 8
            for marker, found in codestreams.segments(data, 2, 0xDA).items()
            if 0xC0 <= marker <= 0xC2
        ),
        False,
    )
    if not usual:
        return replace(decoded_raster(request, data), metadata=from_container(data))
    image = pillow.open_image(request, "JPEG")
    steps = list(getattr(image, "quantization", {}).values())
    tables = np.array([steps[0], steps[-1]]) if steps and image.mode != "CMYK" else None
    # A camera's further frames are previews.
    return replace(pillow.raster_of(request, image, 1), lossy=stream.lossy, tables=tables)


WRITER = Writer(
    pillow.writer("JPEG", quality=95),
    BYTE,
    (*PLAIN, CMYK),
    alpha=False,
    frames=False,
    loses=lambda _: True,
    keeps=lambda draft: (PROFILE, *pillow.keeps_dpi(draft)),
)
FORMAT = Format("JPEG", rb"\xff\xd8\xff", (".jpg", ".jpeg", ".jpe", ".jfif", ".jls"), read, WRITER)
