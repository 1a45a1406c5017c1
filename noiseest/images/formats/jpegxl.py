"""JPEG XL, at its full depth. Of an animation only the first frame is read."""

from noiseest.images.format import Format, Request, decode, loaded_raster
from noiseest.images.raster import Raster, colour_frame


def read(request: Request) -> Raster:
    pixels, lossy = decode(request, request.whole(), index=0)
    return loaded_raster(colour_frame(pixels), lossy=lossy)


FORMAT = Format("JPEG XL", rb"\xff\x0a|\0\0\0\x0cJXL ", (".jxl",), read)
