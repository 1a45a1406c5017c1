"""WebP, animated too. It is written without loss."""

from dataclasses import replace
from functools import partial

from noiseest.images import pillow
from noiseest.images.codestreams import webp_is_lossy
from noiseest.images.format import BYTE, GRAY_OR_RGB, Format, Request, Writer
from noiseest.images.header import PROFILE, TIME_STEP
from noiseest.images.raster import Raster


def read(request: Request) -> Raster:
    lossy = "WebP" if webp_is_lossy(request.whole()) else None
    return replace(pillow.read("WEBP", request), lossy=lossy)


WRITER = Writer(
    partial(pillow.write, "WEBP", lossless=True, exact=True),
    BYTE,
    GRAY_OR_RGB,
    keeps=lambda _: (PROFILE, TIME_STEP),
    is_streamed=False,
)
FORMAT = Format("WebP", rb"RIFF.{4}WEBP", (".webp",), read, WRITER)
