"""Telling a file's format by its first bytes."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Format:
    name: str
    signature: bytes  # a pattern for the file's first bytes
    module: str


# DICOM comes first, since its preamble may be anything. Some raw files are TIFF: that reader hands them on.
FORMATS = (
    Format("DICOM", rb".{128}DICM", "dicom"),
    Format("PNG", rb"\x89PNG\r\n\x1a\n", "png"),
    Format("JPEG", rb"\xff\xd8\xff", "pillow"),
    Format("camera raw", rb"II\*\0.{4}CR|IIR[OS]|MMOR|IIU\0|FUJIFILM|.{4}ftypcrx |\0MRM|.{6}HEAPCCDR", "raw"),
    Format("TIFF", rb"II[*+]\0|MM\0[*+]", "tiff"),
    Format("BMP", rb"BM.{12}[\x0c-\x7c]\0\0\0", "pillow"),
    Format("GIF", rb"GIF8[79]a", "pillow"),
    Format("WebP", rb"RIFF.{4}WEBP", "pillow"),
    Format("PNM", rb"P[2356]\s+[#\d]", "pnm"),
    Format("PBM", rb"P[14]\s+[#\d]", "pillow"),
    Format("NPY", rb"\x93NUMPY", "npy"),
    Format("FITS", rb"SIMPLE  =", "fits"),
)
HEAD = 132


def identify(head: bytes) -> Format | None:
    return next((kind for kind in FORMATS if re.match(kind.signature, head, re.DOTALL)), None)
