"""JPEG. Pillow reads the usual kind, and imagecodecs 12 bits, lossless JPEG and JPEG-LS."""

from dataclasses import replace
from functools import partial

import numpy as np

from noiseest.images import codestreams, pillow
from noiseest.images.format import BYTE, GRAY_OR_RGB, Format, Request, Writer, decode, loaded_raster
from noiseest.images.header import PROFILE
from noiseest.images.metadata import from_container
from noiseest.images.raster import CMYK, Raster, colour_frame

# The markers of baseline, extended and progressive frames, whose headers start with the bit depth.
USUAL_FRAMES = 0xC0, 0xC1, 0xC2


def read(request: Request) -> Raster:
    data = request.whole()
    segments = codestreams.segments(data, 2, 0xDA)
    if not any(segments[marker][0] == 8 for marker in USUAL_FRAMES if marker in segments):
        pixels, lossy = decode(request, data)
        return loaded_raster(colour_frame(pixels), lossy=lossy, metadata=from_container(data))
    image = pillow.open_image(request, "JPEG")
    steps = list(getattr(image, "quantization", {}).values())
    tables = np.array([steps[0], steps[-1]]) if steps and image.mode != "CMYK" else None
    # A camera's further frames are previews.
    return replace(pillow.raster_of(request, image, 1), lossy="JPEG", tables=tables)


WRITER = Writer(
    partial(pillow.write, "JPEG", quality=95),
    BYTE,
    (*GRAY_OR_RGB, CMYK),
    alpha=False,
    frames=False,
    loses=lambda _: True,
    keeps=lambda draft: (PROFILE, *pillow.keeps_dpi(draft)),
    extensions=(".jpg", ".jpeg", ".jpe", ".jfif"),
)
FORMAT = Format("JPEG", rb"\xff\xd8\xff", (*WRITER.extensions, ".jls"), read, WRITER)
