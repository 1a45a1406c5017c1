"""BMP."""

from noiseest.images import pillow
from noiseest.images.format import BYTE, PLAIN, Format, Request, Writer
from noiseest.images.raster import Raster


def read(request: Request) -> Raster:
    return pillow.raster_of(request, pillow.open_image(request, "BMP"))


FORMAT = Format(
    "BMP",
    rb"BM.{12}[\x0c-\x7c]\0\0\0",
    (".bmp",),
    read,
    Writer(pillow.writer("BMP"), BYTE, PLAIN, alpha=False, frames=False, keeps=pillow.keeps_dpi),
)
