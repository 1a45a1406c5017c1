"""GIF, animated too."""

from noiseest.images import pillow
from noiseest.images.format import BYTE, PLAIN, Format, Request, Writer
from noiseest.images.header import TIME_STEP
from noiseest.images.raster import GRAY, Raster


def read(request: Request) -> Raster:
    return pillow.raster_of(request, pillow.open_image(request, "GIF"))


WRITER = Writer(
    pillow.writer("GIF", loop=0),
    BYTE,
    PLAIN,
    alpha=False,
    loses=lambda draft: any(form.names != GRAY for form in draft.forms),
    keeps=lambda _: (TIME_STEP,),
    is_streamed=False,
)
FORMAT = Format("GIF", rb"GIF8[79]a", (".gif",), read, WRITER)
