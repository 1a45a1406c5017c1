"""BMP."""

from functools import partial

from noiseest.images import pillow
from noiseest.images.format import BYTE, GRAY_OR_RGB, Format, Writer

WRITER = Writer(
    partial(pillow.write, "BMP"), BYTE, GRAY_OR_RGB, alpha=False, frames=False, keeps=pillow.keeps_dpi
)
FORMAT = Format("BMP", rb"BM.{12}[\x0c-\x7c]\0\0\0", (".bmp",), partial(pillow.read, "BMP"), WRITER)
