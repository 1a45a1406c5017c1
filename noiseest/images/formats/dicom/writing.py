"""Writing DICOM: the source's data set with other pixels, as an image of a new, derived series."""

import copy
import hashlib
import math
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from noiseest.arrays import Array, store_as
from noiseest.images.draft import Content, Draft, span_of
from noiseest.images.format import Writer
from noiseest.images.formats.dicom.geometry import padding_of, rescale_of
from noiseest.images.raster import RGB, Frame

# How the source's pixels were stored, and what was computed from them.
STORAGE_ATTRIBUTES = """PixelData FloatPixelData DoubleFloatPixelData ExtendedOffsetTable ExtendedOffsetTableLengths
    SmallestImagePixelValue LargestImagePixelValue SmallestPixelValueInSeries LargestPixelValueInSeries
    IconImageSequence DigitalSignaturesSequence MACParametersSequence DataSetTrailingPadding PlanarConfiguration"""
# What turns stored values into others, and how those are shown.
SCALING_KEYWORDS = """RescaleSlope RescaleIntercept ModalityLUTSequence RealWorldValueMappingSequence PixelPaddingValue
    PixelPaddingRangeLimit"""
WINDOW_KEYWORDS = """WindowCenter WindowWidth WindowCenterWidthExplanation VOILUTSequence VOILUTFunction
    FrameVOILUTSequence"""
PHILIPS_SCALING = 0x2005100D, 0x2005100E
# All that a map takes over. The frame of reference lets a viewer lay it on its image.
MAP_ATTRIBUTES = """SOPClassUID Modality ImageType Rows Columns NumberOfFrames InstanceNumber FrameOfReferenceUID
    ImagePositionPatient ImageOrientationPatient PatientOrientation PatientPosition PixelSpacing ImagerPixelSpacing
    NominalScannedPixelSpacing PixelAspectRatio SliceThickness SpacingBetweenSlices SliceLocation FrameTime
    FrameTimeVector GridFrameOffsetVector FrameIncrementPointer RescaleType Units SharedFunctionalGroupsSequence
    PerFrameFunctionalGroupsSequence PlanePositionSequence PlaneOrientationSequence PixelMeasuresSequence
    PixelValueTransformationSequence"""
# The standard wants these in every file, if only empty.
REQUIRED_KEYWORDS = """PatientName PatientID PatientBirthDate PatientSex StudyDate StudyTime StudyID AccessionNumber
    ReferringPhysicianName SeriesNumber Manufacturer PositionReferenceIndicator"""
FUNCTIONAL_GROUPS = "SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"
# The private block for a note.
NOTE_GROUP, NOTE_CREATOR = 0x0009, "noiseest"
FLOAT_ELEMENTS = {32: ("FloatPixelData", "OF"), 64: ("DoubleFloatPixelData", "OD")}
USABLE_STEPS = 60_000  # of the 65,536 in 16 bits, so many may lie between the lowest value and the highest


def data_sets(data: Any) -> Iterator[Any]:
    """Yield a data set, its functional groups and their items, which is where enhanced files describe frames."""
    yield data
    for group in (item for name in FUNCTIONAL_GROUPS for item in data.get(name) or ()):
        yield group
        yield from (item for element in list(group) if element.VR == "SQ" for item in element.value)


def remove(data: Any, keywords: str) -> None:
    for part in data_sets(data):
        for keyword in set(keywords.split()) & set(part.dir()):
            delattr(part, keyword)


def anonymous(source: Any) -> Any:
    """Return only those elements that a map takes over."""
    data = type(source)()
    for keyword in set(MAP_ATTRIBUTES.split()) & set(source.dir()):
        element = source.data_element(keyword)
        value = list(map(anonymous, element.value)) if element.VR == "SQ" else element.value
        data.add_new(element.tag, element.VR, value)
    return data


def copy_of(source: Any) -> Any:
    """Return the elements alone, without the encoding of the file that they came from."""
    data = type(source)()
    for tag in source.keys():  # noqa: SIM118
        with suppress(ValueError, TypeError, NotImplementedError):  # pydicom parses a value only now
            if tag.group > 2 and tag.element:  # the others count bytes, or belong to the file
                data.add(copy.deepcopy(source[tag]))
    return data


def scale_for(lowest: float, highest: float) -> tuple[float, float]:
    """Return the finest round slope, and an intercept, that fit all values in 16 bits. Whole numbers stay exact."""
    finest = (highest - lowest or abs(lowest) or 1) / USABLE_STEPS
    power = math.floor(math.log10(finest))
    slope = next(step for factor in (1, 2, 5, 10) if (step := float(f"{factor}e{power}")) >= finest)
    return slope, (math.floor(lowest / slope) - 1) * slope


def state_scale(data: Any, draft: Draft) -> None:
    """Describe unsigned 16-bit integers with a slope and an intercept of their own. A missing pixel is 0."""
    slope, intercept = scale_for(*(draft.span() if draft.span else span_of(draft.frames)))
    remove(data, " ".join([SCALING_KEYWORDS, *data.dir("PaletteColor")]))
    for tag in PHILIPS_SCALING:
        data.pop(tag, None)
    shared = data.get(FUNCTIONAL_GROUPS[0])
    if shared and not any("PixelValueTransformationSequence" in part for part in data_sets(data)):
        shared[0].PixelValueTransformationSequence = [type(data)()]
    holders = [item for part in data_sets(data) for item in part.get("PixelValueTransformationSequence", ())]
    is_ct = data.get("Modality") == "CT"
    for holder in holders or [data]:
        holder.RescaleSlope, holder.RescaleIntercept = f"{slope:.10g}", f"{intercept:.10g}"
        if draft.content is Content.STABILISED or ("RescaleType" not in holder and not is_ct):
            holder.RescaleType = "US"  # unspecified
        elif is_ct and draft.is_restored:
            holder.RescaleType = "HU"
    data.BitsAllocated, data.BitsStored, data.HighBit, data.PixelRepresentation = 16, 16, 15, 0
    if any(np.ma.is_masked(np.ma.masked_invalid(frame.pixels)) for frame in draft.frames):
        data.add_new("PixelPaddingValue", "US", 0)


def stored_values(frame: Frame, data: Any, index: int) -> Array:
    """Return a frame as the integers that the data set describes."""
    slope, intercept = rescale_of(data, index)
    values, size = (np.asarray(frame.pixels, float) - intercept) / slope, data.BitsAllocated // 8
    if "BitsStored" not in data:
        return np.where(np.ma.getmaskarray(frame.pixels), np.nan, values).astype(f"<f{size}")
    if frame.pixels.dtype.itemsize > size and frame.names == RGB:  # from a palette of 16 bits
        values /= 256
    dtype = np.dtype(f"<{'ui'[data.PixelRepresentation]}{size}")
    lowest = -(2 ** (data.BitsStored - 1)) * data.PixelRepresentation
    highest = lowest + 2**data.BitsStored - 1
    stored = store_as(np.nan_to_num(values), dtype, (lowest, highest))[0]
    if (ends := padding_of(data, dtype)) is not None:
        is_padding = (ends.min() <= stored) & (stored <= ends.max())
        is_missing = np.ma.getmaskarray(frame.pixels) | ~np.isfinite(values)
        stored[is_missing & ~is_padding] = ends[0]
        stored[is_padding & ~is_missing] = ends.min() - 1 if ends.max() >= highest else ends.max() + 1
    return stored


def describe_pixels(data: Any, draft: Draft) -> None:
    """Keep the source's integers and their scale, unless the frames are floats that those would round."""
    source, is_colour = draft.header.own, draft.forms[0].samples > 1
    remove(data, STORAGE_ATTRIBUTES)
    if is_colour:
        remove(data, " ".join(data.dir("PaletteColor")))
        data.PhotometricInterpretation, data.PlanarConfiguration = "RGB", 0
    else:
        data.PhotometricInterpretation = "MONOCHROME1" if draft.header.white_is_zero else "MONOCHROME2"
    data.SamplesPerPixel = draft.forms[0].samples
    if "PresentationLUTShape" in data and not is_colour:
        data.PresentationLUTShape = "INVERSE" if draft.header.white_is_zero else "IDENTITY"
    if draft.content is not Content.IMAGE:
        remove(data, WINDOW_KEYWORDS)
    if "BitsStored" not in source:  # a parametric map, of floats
        data.BitsAllocated = source.BitsAllocated
        return
    is_rounded = draft.dtype == np.float32 or draft.content is not Content.IMAGE or source.BitsAllocated < 8
    if is_colour and source.PhotometricInterpretation == "PALETTE COLOR":
        data.BitsAllocated, data.BitsStored, data.PixelRepresentation = 8, 8, 0
    elif is_rounded or any("ModalityLUTSequence" in part for part in data_sets(source)):
        state_scale(data, draft)
    data.HighBit = data.BitsStored - 1


def mark_as_derived(data: Any, draft: Draft, pixels: str) -> None:
    """Give the image new identifiers. They follow from the old ones and the options, so a series' files agree."""
    from pydicom.uid import generate_uid

    source = draft.header.own

    def identifier(*parts: object) -> str:
        return generate_uid(entropy_srcs=[draft.recipe, draft.content.name, *map(str, parts)])

    data.SeriesInstanceUID = identifier("series", source.get("SeriesInstanceUID"))
    data.SOPInstanceUID = identifier("image", source.get("SOPInstanceUID"), pixels)
    data.ImageType = ["DERIVED", "SECONDARY", *np.ravel(data.get("ImageType") or [])[2:].tolist()]
    for part in data_sets(data):
        if part.get("FrameType"):  # an enhanced file must stay PRIMARY
            part.FrameType = ["DERIVED", *part.FrameType[1:]]
            data.ImageType[1] = "PRIMARY"
    data.DerivationDescription = draft.history
    words = " ".join(["noiseest", *draft.history.split()[2:]])
    data.SeriesDescription = f"{str(data.get('SeriesDescription') or '')[: 63 - len(words)]} {words}".strip()
    if draft.content is Content.MAP:
        data.StudyInstanceUID = identifier("study", source.get("StudyInstanceUID"))
        data.update(dict.fromkeys(REQUIRED_KEYWORDS.split(), ""))
        return
    if draft.source.lossy:
        data.LossyImageCompression = "01"
    if source.get("SOPInstanceUID"):
        original = type(data)()
        original.ReferencedSOPClassUID = source.get("SOPClassUID")
        original.ReferencedSOPInstanceUID = source.SOPInstanceUID
        data.SourceImageSequence = [original]


def write(stream: BinaryIO, draft: Draft) -> None:
    import pydicom

    data = copy_of(pydicom.Dataset(draft.header.own))
    data = anonymous(data) if draft.content is Content.MAP else data
    describe_pixels(data, draft)
    if NOTE_CREATOR in data.private_creators(NOTE_GROUP):
        data.pop(data.private_block(NOTE_GROUP, NOTE_CREATOR).get_tag(0), None)  # the source's note
    *note, data.preamble = (line.ljust(128, b"\0") for line in draft.mark)
    if note:
        data.private_block(NOTE_GROUP, NOTE_CREATOR, create=True).add_new(0, "OB", b"".join(note))
    if "NumberOfFrames" in data:
        data.NumberOfFrames = len(draft.frames)
    data.SOPClassUID = data.get("SOPClassUID") or pydicom.uid.SecondaryCaptureImageStorage
    data.file_meta = pydicom.dataset.FileMetaDataset()
    data.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    with tempfile.TemporaryFile() as pixels:
        digest = hashlib.sha256()
        for index, frame in enumerate(draft.frames):
            stored = stored_values(frame, data, index).tobytes()
            pixels.write(stored)
            digest.update(stored)
        pixels.write(bytes(pixels.tell() % 2))
        pixels.seek(0)
        integers = "PixelData", "OW" if data.BitsAllocated > 8 else "OB"
        data.add_new(*(integers if "BitsStored" in data else FLOAT_ELEMENTS[data.BitsAllocated]), pixels)
        mark_as_derived(data, draft, digest.hexdigest())
        pydicom.dcmwrite(stream, data, enforce_file_format=True)


def refuses(draft: Draft) -> str | None:
    own = draft.header.own
    if own is None:
        return "a series in one file, or an image of another format"
    if draft.forms[0].samples > 1 and draft.dtype.kind != "u":
        return f"colours of {draft.dtype.name}"
    if "DoseGridScaling" in own and draft.content is Content.IMAGE and draft.dtype == np.float32:
        return "a dose as floats"  # planning systems would ignore their rescale slope
    return None if draft.forms[0].sides == (own.Rows, own.Columns) else "other axes than its source's"


WRITER = Writer(write, alpha=False, refuses=refuses, places_mark=True, has_any_depth=True)
