"""Naming a file that no reader knows, where its first bytes tell what it is."""

import re

from noiseest.errors import ReadError

TO_TIFF = "Convert it to TIFF."
UNPACK = "Unpack it first."
# The pattern of the first bytes, what such a file is, and what to do about it.
UNREAD_FORMATS = (
    (rb"MATLAB 5\.0", "a MATLAB file older than version 7.3", "Save it again with -v7.3."),
    (
        rb"(\xef\xbb\xbf)?\s*(#EXTM3U|ffconcat|\[playlist\]|(<\?xml[^>]*>\s*)?<MPD)",
        "a playlist",
        "Name the video itself.",
    ),
    (rb"%PDF", "a PDF document", "Extract its images."),
    (rb"PK\x03\x04", "a ZIP archive", UNPACK),
    (rb".{257}ustar", "a tar archive", UNPACK),
    (rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!", "a compressed archive", UNPACK),
    (rb"8BPS", "a Photoshop file", TO_TIFF),
    (rb"gimp xcf", "a GIMP file", TO_TIFF),
    (rb"NRRD000", "an NRRD file", "Convert it to NIfTI."),
    (rb"ObjectType *=|NDims *=", "a MetaImage file", "Convert it to NIfTI."),
    (rb"\x5c\x01\0\0|\0\0\x01\x5c", "the header of an Analyze pair", "Convert the pair to one .nii file."),
    (rb"CDF[\x01\x02\x05]", "a netCDF 3 or MINC 1 file", "Convert it to netCDF 4 or NIfTI."),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", "Convert it to HDF5, as h4toh5 does."),
    (rb"XISF0100", "an XISF file", "Export it as FITS."),
    (rb"###CBF", "a CBF file", TO_TIFF),
    (rb"\s*\{\s*(HeaderID|EDF_)", "an ESRF data file (EDF)", TO_TIFF),
    (rb"OLYMPUSRAWFORMAT", "an Olympus OIR file", "Export it as OME-TIFF."),
    (rb"\xd0\xcf\x11\xe0", "a compound file, such as OIB, ZVI or TXRM", "Export it as OME-TIFF."),
    (rb"#\?(RADIANCE|RGBE)", "a Radiance HDR file", "Convert it to OpenEXR."),
    (rb"P[Ff]\s+\d", "a PFM file", TO_TIFF),
    (rb"II\xbc", "a JPEG XR file", TO_TIFF),
    (rb"qoif", "a QOI file", TO_TIFF),
    (rb"DDS ", "a DDS texture", TO_TIFF),
    (rb"FOVb", "a Sigma X3F file", "Export it as a linear 16-bit TIFF."),
    (
        rb"FLV\x01|OggS|\0\0\x01[\xb3\xba]|G.{187}G.{187}G|0&\xb2u",
        "a kind of video or sound",
        "Copy its frames into an MKV file.",
    ),
    (rb"\s*(<\?xml[^>]*>\s*)?(<!DOCTYPE )?<?svg", "an SVG drawing", "Measure an image with pixels."),
    (rb"(?i)\s*<(!doctype )?html", "a web page", "If it was meant to be an image, download that again."),
    (rb"[\t\n\r -~]+\Z", "text", "Save an array of numbers as NPY or TIFF."),
)


def unknown_format(head: bytes) -> ReadError:
    for pattern, kind, remedy in UNREAD_FORMATS:
        if re.match(pattern, head, re.DOTALL):
            return ReadError(f"This is {kind}, which noiseest does not read. {remedy}")
    return ReadError(f"The file is in no format that noiseest reads. {TO_TIFF}")
