"""JPEG XL, at its full depth. Of an animation only the first frame is read."""

from noiseest.images.format import Format, Request, decoded_raster
from noiseest.images.raster import Raster


def read(request: Request) -> Raster:
    return decoded_raster(request, request.whole(), index=0)


FORMAT = Format("JPEG XL", rb"\xff\x0a|\0\0\0\x0cJXL ", (".jxl",), read)
