"""PBM, binary and text."""

from noiseest.images import pillow
from noiseest.images.format import Format, Request
from noiseest.images.raster import Raster


def read(request: Request) -> Raster:
    return pillow.raster_of(request, pillow.open_image(request, "PPM"))


FORMAT = Format("PBM", rb"P[14]\s+[#\d]", (".pbm",), read)
