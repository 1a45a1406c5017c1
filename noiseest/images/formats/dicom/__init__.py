"""DICOM, in the modality's units, with its padding left out."""

import os
import struct
import zlib
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.images.format import BYTES_PER_PIXEL, HEADER_BYTES, Format, Request, decode, raster_like
from noiseest.images.formats.dicom import geometry
from noiseest.images.formats.dicom.geometry import functional_group, padding_of, rescale_of
from noiseest.images.formats.dicom.writing import WRITER
from noiseest.images.header import SCALE, Header, depth_step_of
from noiseest.images.metadata import from_dicom
from noiseest.images.raster import Frame, Raster, colour_frame
from noiseest.images.units import seconds

# The transfer syntaxes of all kinds of JPEG begin with this.
JPEG_FAMILY = "1.2.840.10008.1.2.4."
PIXEL_KEYWORDS = {0x08: "FloatPixelData", 0x09: "DoubleFloatPixelData", 0x10: "PixelData"}
DEFLATED = b"1.2.840.10008.1.2.1.99"


def admit_deflated(request: Request) -> None:
    """Refuse a deflated file that is too large. pydicom would inflate it whole to read its header."""
    head = request.stream.read(4096)
    if DEFLATED in head and head[128:132] == b"DICM":
        request.stream.seek(144 + int.from_bytes(head[140:144], "little"))
        inflater, size = zlib.decompressobj(-zlib.MAX_WBITS), 0
        while chunk := request.stream.read(4096):
            size += len(inflater.decompress(chunk))
            request.admit([(size - HEADER_BYTES) // BYTES_PER_PIXEL])
    request.stream.seek(0)


def as_stored(decoded: Array, header: Any, converted: bool, decoders: Any) -> Array:
    """Give a decoded frame the sign and the colours that the header states, and that a codestream may not."""
    if header.PixelRepresentation == 1 and decoded.dtype.kind == "u":
        spare = 8 * decoded.itemsize - min(header.BitsStored, 8 * decoded.itemsize)
        return (decoded << spare).view(f"i{decoded.itemsize}") >> spare
    if header.PhotometricInterpretation.startswith("YBR_FULL") and not converted:
        return decoders.convert_color_space(decoded, "YBR_FULL", "RGB")
    return decoded


def header_of(request: Request) -> Any:
    """Read the data set up to its pixels, and leave the stream there."""
    pydicom = require("pydicom", "dicom", "A DICOM file")
    admit_deflated(request)
    header = pydicom.dcmread(request.stream, stop_before_pixels=True, force=True)
    if "Rows" not in header:
        raise ReadError("The DICOM file holds no image: it is cut off, or is a report or a plan.")
    return header


def enter_pixel_data(stream: BinaryIO, start: int, is_little_endian: bool) -> dict[str, str | None]:
    """Go past the tag, the type and the length of the pixel data, and return the first two as pydicom takes them."""
    stream.seek(start)
    number, kind = struct.unpack(f"{'<' if is_little_endian else '>'}2xH2s", stream.read(6))
    stream.seek(start + (12 if kind.isalpha() else 8))  # some writers leave out the type
    return {"pixel_keyword": PIXEL_KEYWORDS[number], "pixel_vr": kind.decode() if kind.isalpha() else None}


def frame_of(stored: Array, header: Any, index: int, decoders: Any) -> Frame:
    """Turn a frame's stored values into colours or physical units, without its padding."""
    if header.PhotometricInterpretation == "PALETTE COLOR":
        return colour_frame(decoders.apply_color_lut(stored, header))
    slope, intercept = rescale_of(header, index)
    values = stored if (slope, intercept) == (1, 0) else stored.astype(float) * slope + intercept
    source = functional_group(header, index, "PixelValueTransformationSequence")
    if source.get("ModalityLUTSequence"):
        values = decoders.apply_modality_lut(stored, source)
    if (ends := padding_of(header, stored.dtype)) is not None:
        values = np.ma.masked_array(values, (ends.min() <= stored) & (stored <= ends.max()))
    return colour_frame(values)


def whole_header(request: Request, raster: Raster) -> Header:
    """Return the header that a writer needs, with the elements after the pixels too."""
    import pydicom

    request.stream.seek(0)
    data = pydicom.dcmread(request.stream, stop_before_pixels=True, force=True)
    if data.file_meta.get("TransferSyntaxUID") != pydicom.uid.DeflatedExplicitVRLittleEndian:
        with suppress(EOFError, OSError, ValueError):
            rest = pydicom.filereader.read_dataset(request.stream, *data.original_encoding, defer_size=2**20)
            read = (rest.get_item(tag, keep_deferred=True) for tag in list(rest.keys()) if tag.group > 0x7FE0)
            data.update({element.tag: element for element in read if element.value is not None})
    first_volume = [index for index in range(raster.count) if raster.position(index)[::2] == (0, 0)]
    affine, padding = geometry.affine_of(data, first_volume), padding_of(data, raster.dtype)
    scaling = functional_group(data, 0, "PixelValueTransformationSequence")
    is_stored = np.dtype(raster.dtype).kind in "ui" and "ModalityLUTSequence" not in scaling
    return Header(
        depth_step=depth_step_of(affine),
        time_step=seconds(data.get("FrameTime") or data.get("RepetitionTime"), "ms"),
        affine=affine,
        icc=data.get("ICCProfile"),
        nodata=int(padding[0]) if is_stored and padding is not None else None,
        white_is_zero=data.PhotometricInterpretation == "MONOCHROME1",
        own=data,
        own_only=() if data.get("DoseGridScaling") in (None, 1) else (SCALE,),
    )


def read(request: Request) -> Raster:
    raster = raster_of(request)
    return replace(raster, header=partial(whole_header, request, raster))


def raster_of(request: Request) -> Raster:
    pydicom, decoders = (require(name, "dicom", "A DICOM file") for name in ("pydicom", "pydicom.pixels"))
    header = header_of(request)
    request.admit((header.Rows, header.Columns))
    count, start = int(header.get("NumberOfFrames") or 1), request.stream.tell()
    syntax, whole, losses = header.file_meta.get("TransferSyntaxUID"), None, set()
    if syntax is None or header.preamble is None or syntax.is_deflated:
        request.admit((count * header.Rows, header.Columns))
        request.stream.seek(0)
        whole = pydicom.dcmread(request.stream, force=True)
        # Without a stated syntax, the file is little-endian and uncompressed.
        implicit, explicit = pydicom.uid.ImplicitVRLittleEndian, pydicom.uid.ExplicitVRLittleEndian
        syntax = syntax or (implicit if whole.original_encoding[0] else explicit)
        whole.file_meta.TransferSyntaxUID = syntax

    def stored_frame(index: int) -> Array:
        if whole is not None and not syntax.startswith(JPEG_FAMILY):
            return decoders.pixel_array(whole, index=index)
        element = enter_pixel_data(request.stream, start, syntax.is_little_endian)
        if not syntax.startswith(JPEG_FAMILY):
            # `pixel_array` would parse the header again for each frame, which in an enhanced file takes a second.
            options = decoders.as_pixel_options(header, **element)
            return decoders.get_decoder(syntax).as_array(request.stream, index=index, **options)[0]
        data = pydicom.encaps.get_frame(request.stream, index, number_of_frames=count)
        baseline = syntax.endswith((".50", ".51")) and header.SamplesPerPixel == 3
        space = "RGB" if header.PhotometricInterpretation == "RGB" else "YCbCr"
        colours = {"colorspace": space, "outcolorspace": "RGB"} if baseline else {}
        decoded, lossy = decode(request, data, **colours)
        losses.add(lossy)
        return as_stored(decoded, header, baseline, decoders)

    def load(index: int) -> Frame:
        return frame_of(stored_frame(index), header, index, decoders)

    last = load(count - 1)  # which shows at once whether the file is whole
    lossy = losses.pop() if losses else None
    lossy = lossy or ("lossy DICOM" if header.get("LossyImageCompression") == "01" else None)
    groups = "PixelValueTransformationSequence", "CTExposureSequence"
    metadata = from_dicom(header, *(functional_group(header, 0, name) for name in groups))
    raster = raster_like(
        last, count, load, lossy=lossy, pixel_size=geometry.spacing_of(header), metadata=metadata
    )
    if count == 1:
        place = geometry.place_of(header)
        return replace(raster, slice_of=(str(header.get("SeriesInstanceUID")), place) if place else None)
    if len(last.names) > 1:
        return raster
    raster, names = (
        raster.counting(*geometry.frame_axes(header, count)),
        geometry.contrast_names(header, count),
    )
    return replace(raster, band_names=names) if len(names) == raster.extent.channel else raster


def members(path: str) -> list[str] | None:
    """Return the images that a DICOMDIR lists, and none for a report or a plan."""
    with suppress(Exception):  # whatever is wrong with the file, reading it as an image will say
        import pydicom

        kind = pydicom.filereader.read_file_meta_info(path).MediaStorageSOPClassUID
        if kind == pydicom.uid.MediaStorageDirectoryStorage:
            records = pydicom.dcmread(path).DirectoryRecordSequence
            images = (record.ReferencedFileID for record in records if record.DirectoryRecordType == "IMAGE")
            return [on_disc(os.path.dirname(path), np.atleast_1d(names).tolist()) for names in images]
        is_other_kind = kind.name != kind and "Image" not in kind.name  # an unknown kind is its own name
        if is_other_kind and "Rows" not in pydicom.dcmread(path, specific_tags=["Rows"]):
            return []
    return None


def on_disc(folder: str, names: list[str]) -> str:
    """Return the path of a file on a disc, whose capital letters some systems show as small ones."""
    spellings = [
        os.path.join(folder, *(case(os.path.basename(name)) for name in names)) for case in (str, str.lower)
    ]
    return next(filter(os.path.exists, spellings), spellings[0])


# The preamble may be anything, even another format's signature. Without one, the first tag is of group 2 or 8.
SIGNATURE = rb".{128}DICM|[\x02\x08]\0[\0-\x20]\0(UL|CS|UI|OB|[\0-\x40]\0\0\0).{0,300}1\.2\.840\.10008"
FORMAT = Format("DICOM", SIGNATURE, (".dcm", ".dicom", ".ima"), read, WRITER, precedence=2, members=members)
