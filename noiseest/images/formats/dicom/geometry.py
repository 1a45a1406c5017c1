"""What a DICOM header says of each frame: its scale, and where it lies in space, in time and among echoes."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from contextlib import suppress
from itertools import groupby, repeat
from typing import Any, NamedTuple

import numpy as np

from noiseest.arrays import Array
from noiseest.images.header import stacked_affine
from noiseest.images.units import PixelSize, pixel_size

Place = tuple[float, ...]
FRAME_TIME_TAGS = "(0018,1063)", "(0018,1065)"


def functional_group(header: Any, index: int, name: str) -> Any:
    """Return the data set that holds some of a frame's tags. Enhanced files keep them in functional groups."""
    own = header.get("PerFrameFunctionalGroupsSequence", [])[index : index + 1]
    for group in [*own, *header.get("SharedFunctionalGroupsSequence", [])]:
        if group.get(name):
            return group.get(name)[0]
    return header


def rescale_of(header: Any, index: int) -> tuple[float, float]:
    """Return the slope and the intercept that turn a frame's stored values into the modality's units."""
    holder = functional_group(header, index, "PixelValueTransformationSequence")
    return float(holder.get("RescaleSlope") or 1), float(holder.get("RescaleIntercept") or 0)


def padding_of(header: Any, dtype: Any) -> Array | None:
    """Return the two ends of the range of stored values that are padding. Writers mix up signed and unsigned."""
    if (padding := header.get("PixelPaddingValue")) is None:
        return None
    return np.array([padding, header.get("PixelPaddingRangeLimit", padding)]).astype(dtype)


def spacing_of(header: Any) -> PixelSize | None:
    spacing = functional_group(header, 0, "PixelMeasuresSequence").get("PixelSpacing")
    spacing = spacing or header.get("ImagerPixelSpacing") or header.get("NominalScannedPixelSpacing")
    return pixel_size(spacing[0], spacing[1]) if np.size(spacing) == 2 else None


def place_of(header: Any, index: int = 0) -> Place | None:
    """Return where a frame lies, to 0.01 mm. The first number grows along the normal of the slices."""
    corner = functional_group(header, index, "PlanePositionSequence").get("ImagePositionPatient")
    cosines = functional_group(header, index, "PlaneOrientationSequence").get("ImageOrientationPatient")
    with suppress(TypeError, ValueError):
        if corner:
            normal = np.cross(*np.array(cosines or [1, 0, 0, 0, 1, 0], float).reshape(2, 3))
            position = np.array(corner, float)
            return tuple(np.round([normal @ position, *position], 2).tolist())
        return (round(float(header.get("SliceLocation")), 2),)
    return None


class Contrast(NamedTuple):
    """What tells the channels of an MR scan apart."""

    echo: float  # its time in ms, or its number
    component: str  # such as MAGNITUDE or PHASE
    kind: str  # such as WATER, FAT or ADC


def contrast_of(header: Any, index: int = 0) -> Contrast:
    timing = functional_group(header, index, "MREchoSequence")
    frame = functional_group(header, index, "MRImageFrameTypeSequence")
    echo = np.ravel(timing.get("EffectiveEchoTime") or header.get("EchoNumbers") or 0)[0]
    kind = np.ravel(frame.get("FrameType") or "")[2:4].tolist()
    kind = kind or np.ravel(header.get("ImageType") or "")[2:3].tolist()
    return Contrast(float(echo), frame.get("ComplexImageComponent") or "", " ".join(kind))


def contrast_names(header: Any, count: int) -> tuple[str, ...]:
    """Name the channels of one file by what differs between them, such as "phase, TE 4.6 ms"."""
    contrasts = dict.fromkeys(contrast_of(header, index) for index in range(count))
    has_components = len({one.component for one in contrasts}) > 1
    words = [
        (one.component.lower() if has_components else one.kind, f"TE {one.echo:g} ms") for one in contrasts
    ]
    differing = [column for column in zip(*words, strict=True) if len(set(column)) > 1]
    return tuple(map(", ".join, zip(*differing, strict=True)))


def affine_of(header: Any, slices: list[int]) -> Array | None:
    """Return `Header.affine`, given the frames that make one volume."""
    cosines = functional_group(header, 0, "PlaneOrientationSequence").get("ImageOrientationPatient")
    measures, size, affines = functional_group(header, 0, "PixelMeasuresSequence"), spacing_of(header), []
    with suppress(TypeError, ValueError):
        across, down = np.array(cosines, float).reshape(2, 3)
        step = float(measures.get("SpacingBetweenSlices") or measures.get("SliceThickness") or 1)
        for index in slices if size else ():
            corner = functional_group(header, index, "PlanePositionSequence").get("ImagePositionPatient")
            columns = np.array([across, down, np.cross(across, down), corner], float).T
            if np.size(offsets := header.get("GridFrameOffsetVector")) > 1:  # a dose has one corner for all
                columns[:, 3] += (offsets[index] - offsets[0]) * columns[:, 2]
            # DICOM counts towards the left and the back.
            placed = np.vstack([columns * [*(size or ())[::-1], step, 1], [0, 0, 0, 1]])
            affines.append(np.diag([-1, -1, 1, 1]) @ placed)
        return stacked_affine(affines) if size else None
    return None


def frame_axes(header: Any, count: int) -> tuple[str, tuple[int, ...]]:
    """Return what the frames of one file count, as letters and lengths: slices, exposures and channels."""
    if "PerFrameFunctionalGroupsSequence" not in header or place_of(header) is None:
        timed = any(tag in str(header.get("FrameIncrementPointer")) for tag in FRAME_TIME_TAGS)
        return "Z" if header.get("Modality") in ("MR", "CT", "PT", "RTDOSE") and not timed else "F", (count,)
    places = [place_of(header, index) for index in range(count)]
    contrasts = [contrast_of(header, index) for index in range(count)]
    kinds = [(one.component, one.kind) for one in contrasts]
    frames = range(count)
    # A scanner may take some exposures of each slice in a row, and come back for more.
    visits = [visit for visit, (_, run) in enumerate(groupby(places)) for _ in run]
    in_a_row = ranks(frames, within=zip(visits, contrasts, strict=True))
    returns = ranks(visits, within=zip(places, contrasts, strict=True))
    slices = "Z", ranks(places)
    volumes = ("F", returns), slices, ("F", in_a_row)
    return (
        grid_of(*volumes, ("C", ranks(contrasts)))
        # Echoes may change from frame to frame, and magnitude to phase only after all slices.
        or grid_of(*volumes, ("C", ranks(kinds)), ("C", ranks(contrasts, within=kinds)))
        # Some contrasts have more volumes than others, so each volume is kept apart.
        or grid_of(slices, ("C", ranks(frames, within=places)))
        or ("C" if len(set(contrasts)) > 1 else "Z", (count,))
    )


def ranks(values: Iterable[Hashable], within: Iterable[Hashable] = repeat(None)) -> list[int]:
    """Number the values in the order in which they first appear, and anew for each group of `within`."""
    seen: dict[Hashable, dict[Hashable, int]] = defaultdict(dict)
    return [
        seen[group].setdefault(value, len(seen[group])) for value, group in zip(values, within, strict=False)
    ]


def grid_of(*axes: tuple[str, list[int]]) -> tuple[str, tuple[int, ...]] | None:
    """Return the letters and lengths of the array that the frames fill in their stored order, if they do.

    Each axis is given as its letter, and as every frame's index along it.
    """
    # An axis is the slower, the later its index first steps to 1.
    used = sorted((axis for axis in axes if any(axis[1])), key=lambda axis: -axis[1].index(1))
    letters, indices = zip(*used, strict=True)
    lengths = tuple(max(along) + 1 for along in indices)
    count = len(indices[0])
    fills = math.prod(lengths) == count and np.array_equal(indices, np.unravel_index(range(count), lengths))
    return ("".join(letters), lengths) if fills else None


class SeriesPlace(NamedTuple):
    """What places one file within its series."""

    series: tuple[str, int, int]  # its identifier and the size of its images
    place: Place | None
    contrast: Contrast
    moment: tuple[float, ...]  # what orders the files of one slice in time


def series_place_of(header: Any, folder: str) -> SeriesPlace:
    """Files without a series' identifier belong together if they share their `folder`."""
    series = str(header.get("SeriesInstanceUID") or folder), header.Rows, header.Columns
    counters = "TemporalPositionIdentifier", "AcquisitionNumber", "InstanceNumber"
    moment = tuple(float(header.get(key) or 0) for key in counters)
    return SeriesPlace(series, place_of(header), contrast_of(header), moment)
