"""GIF, animated too."""

from functools import partial

from noiseest.images import pillow
from noiseest.images.format import BYTE, GRAY_OR_RGB, Format, Writer
from noiseest.images.header import TIME_STEP
from noiseest.images.raster import GRAY

WRITER = Writer(
    partial(pillow.write, "GIF", loop=0),
    BYTE,
    GRAY_OR_RGB,
    alpha=False,
    loses=lambda draft: any(form.names != GRAY for form in draft.forms),
    keeps=lambda _: (TIME_STEP,),
    is_streamed=False,
)
FORMAT = Format("GIF", rb"GIF8[79]a", (".gif",), partial(pillow.read, "GIF"), WRITER)
