"""DICOM, in the modality's units, with its padding left out."""

from typing import Any

import numpy as np

from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.io.formats import Request, stack_shape
from noiseest.raster import Frame, Raster, colour_frame

LOSSY_SYNTAXES = ("1.2.840.10008.1.2.4.50", "1.2.840.10008.1.2.4.51", "1.2.840.10008.1.2.4.81")


def rescaling(header: Any, index: int) -> Any:
    """Return the data set that holds a frame's rescale slope. Enhanced files keep it in functional groups."""
    own = header.get("PerFrameFunctionalGroupsSequence", [])[index : index + 1]
    for group in [*own, *header.get("SharedFunctionalGroupsSequence", [])]:
        if group.get("PixelValueTransformationSequence"):
            return group.PixelValueTransformationSequence[0]
    return header


def read(request: Request) -> Raster:
    pydicom, decoders = (require(name, "dicom", "A DICOM file") for name in ("pydicom", "pydicom.pixels"))
    header = pydicom.dcmread(request.stream, stop_before_pixels=True)
    if "Rows" not in header:
        raise ReadError("The DICOM file holds no image: it is cut off, or is a report or a plan.")
    request.admit((header.Rows, header.Columns))
    count, syntax = int(header.get("NumberOfFrames") or 1), header.file_meta.TransferSyntaxUID

    def load(index: int) -> Frame:
        request.stream.seek(0)
        stored = decoders.pixel_array(
            pydicom.dcmread(request.stream) if syntax.is_deflated else request.stream, index=index
        )
        if header.PhotometricInterpretation == "PALETTE COLOR":
            return colour_frame(decoders.apply_color_lut(stored, header))
        source = rescaling(header, index)
        slope, intercept = float(source.get("RescaleSlope") or 1), float(source.get("RescaleIntercept") or 0)
        values = stored if (slope, intercept) == (1, 0) else stored.astype(float) * slope + intercept
        if source.get("ModalityLUTSequence"):
            values = decoders.apply_modality_lut(stored, source)
        if (padding := header.get("PixelPaddingValue")) is not None:
            # Writers mix up the signed and the unsigned form of this value.
            ends = np.array([padding, header.get("PixelPaddingRangeLimit", padding)]).astype(stored.dtype)
            values = np.ma.masked_array(values, (ends.min() <= stored) & (stored <= ends.max()))
        return colour_frame(values)

    first = load(count - 1).pixels  # the last frame shows at once whether the file is whole
    shape = stack_shape(count, first.shape[: 3 if first.shape[2] > 1 else 2])
    lossy = header.get("LossyImageCompression") == "01" or syntax in LOSSY_SYNTAXES
    return Raster(shape, first.dtype.name, count, load, lossy="lossy DICOM" if lossy else None)
