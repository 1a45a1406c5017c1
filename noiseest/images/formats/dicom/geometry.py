"""Where the frames of DICOM files lie: in space, in time, and among echoes."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from noiseest.images.units import PixelSize, pixel_size

Place = tuple[float, ...]


def functional_group(header: Any, index: int, name: str) -> Any:
    """Return the data set that holds some of a frame's tags. Enhanced files keep them in functional groups."""
    own = header.get("PerFrameFunctionalGroupsSequence", [])[index : index + 1]
    for group in [*own, *header.get("SharedFunctionalGroupsSequence", [])]:
        if group.get(name):
            return group.get(name)[0]
    return header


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


def frame_axes(header: Any, count: int) -> tuple[str, tuple[int, ...]]:
    """Return what the frames of one file count, as letters and lengths: slices, exposures, or both."""
    if "PerFrameFunctionalGroupsSequence" not in header or place_of(header) is None:
        timed = any(
            word in str(header.get("FrameIncrementPointer")) for word in ("(0018,1063)", "(0018,1065)")
        )
        return "Z" if header.get("Modality") in ("MR", "CT", "PT") and not timed else "F", (count,)
    places = [place_of(header, index) for index in range(count)]
    slices = list(dict.fromkeys(places))
    times = count // len(slices)
    if len(slices) == 1:
        return "F", (count,)
    if times > 1 and places == slices * times:
        return "FZ", (times, len(slices))
    if times > 1 and places == [place for place in slices for _ in range(times)]:
        return "ZF", (len(slices), times)
    return "Z", (count,)


class Scan(NamedTuple):
    """What places one file within its series."""

    series: tuple[str, int, int]  # its identifier and the size of its images
    place: Place | None
    contrast: tuple[float, str]  # what tells channels apart: the echo, and magnitude from phase
    moment: tuple[float, ...]  # what orders the files of one slice in time


def scan_of(header: Any, folder: str) -> Scan:
    """Files without a series' identifier belong together if they share their `folder`."""
    series = str(header.get("SeriesInstanceUID") or folder), header.Rows, header.Columns
    echo, kind = np.ravel(header.get("EchoNumbers") or 0)[0], np.ravel(header.get("ImageType") or "")[2:3]
    counters = "TemporalPositionIdentifier", "AcquisitionNumber", "InstanceNumber"
    moment = tuple(float(header.get(key) or 0) for key in counters)
    return Scan(series, place_of(header), (float(echo), "".join(kind)), moment)
