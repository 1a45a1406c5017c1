"""GIF, animated too."""

from noiseest.images import pillow
from noiseest.images.format import BYTE, PLAIN, Format, Request, Writer
from noiseest.images.raster import GRAY, Raster


def read(request: Request) -> Raster:
    return pillow.raster_of(request, pillow.open_image(request, "GIF"))


FORMAT = Format(
    "GIF",
    rb"GIF8[79]a",
    (".gif",),
    read,
    Writer(pillow.encoder(".gif"), BYTE, PLAIN, alpha=False, loses=lambda frame: frame.names != GRAY),
)
