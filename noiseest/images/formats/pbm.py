"""PBM, binary and text."""

from functools import partial

from noiseest.images import pillow
from noiseest.images.format import Format

FORMAT = Format("PBM", rb"P[14]\s+[#\d]", (".pbm",), partial(pillow.read, "PPM"))
