"""What a file states about its exposure. Only the named tags are read, so no person and no place can slip in."""

import math
import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

from noiseest.images.exif import DATE, EXIF_IFD, MAKE, MODEL, ORIENTATION

Metadata = Mapping[str, str | float]
KEYS = ("make", "model", "iso", "exposure_time", "taken", "modality", "unit")
LONGEST_TEXT = 80
# Further tags of EXIF.
EXPOSURE_TIME, ISO, ORIGINAL_DATE, ORIGINAL_ZONE = 33434, 34855, 36867, 36881
SENSITIVITY_TYPE, OUTPUT_SENSITIVITY, EXPOSURE_INDEX, ISO_SPEED = 34864, 34865, 34866, 34867
# The ISO field stops at this value. It repeats one of three wider fields, which the sensitivity type names.
MOST_ISO = 65535
NAMED_SENSITIVITY = {2: EXPOSURE_INDEX, 3: ISO_SPEED, 6: EXPOSURE_INDEX}
# A date and perhaps a time, with the separators of EXIF, of FITS, or none as in DICOM.
MOMENT = re.compile(
    r"(\d{4})[-:./]?(\d\d)[-:./]?(\d\d)(?:[ T]?(\d\d):?(\d\d)(?::?(\d\d)(?:\.\d*)?)?\s*(Z|[-+]\d\d:?\d\d)?)?"
)


def text(value: object) -> str | None:
    decoded = value.decode("utf-8", "replace") if isinstance(value, bytes) else value
    if not isinstance(decoded, str):
        return None
    with suppress(UnicodeError):  # Pillow takes UTF-8 for Latin-1
        decoded = decoded.encode("latin-1").decode()
    return decoded.partition("\0")[0].strip()[:LONGEST_TEXT]


def amount(value: Any) -> float | None:
    """Return a number that is not negative, as an integer if it is one."""
    with suppress(TypeError, ValueError, IndexError, ArithmeticError):
        number = float(f"{float(value[0] if isinstance(value, tuple | list) else value):.7g}")
        if 0 <= number < math.inf:
            return int(number) if number.is_integer() else number
    return None


def moment(value: object) -> str | None:
    """Return ISO 8601 to the second, with only the parts that are stated."""
    if found := MOMENT.match(text(value) or ""):
        year, month, day, hour, minute, second, zone = found.groups()
        time = f"T{hour}:{minute}:{second or '00'}{zone or ''}" if hour else ""
        with suppress(ValueError):
            parsed = datetime.fromisoformat(f"{year}-{month}-{day}{time}")
            return parsed.isoformat() if hour else parsed.date().isoformat()
    return None


def stated(**values: object) -> Metadata:
    """Return the values that make sense, each in its key's form."""
    forms: dict[str, Callable[[object], str | float | None]] = {
        "iso": lambda value: amount(value) or None,
        "exposure_time": amount,
        "taken": moment,
    }
    found = {key: forms.get(key, text)(values.get(key)) for key in KEYS}
    return {key: value for key, value in found.items() if value is not None and value != ""}


def from_tags(tags: Mapping[int, Any]) -> Metadata:
    """Read EXIF's tags by their numbers. A plain date is when the file was edited, unless it names a camera."""
    iso = amount(tags.get(ISO))
    if not iso or iso == MOST_ISO:
        named = NAMED_SENSITIVITY.get(tags.get(SENSITIVITY_TYPE, 0), OUTPUT_SENSITIVITY)
        iso = next(filter(None, map(tags.get, (named, OUTPUT_SENSITIVITY, EXPOSURE_INDEX, ISO_SPEED))), iso)
    date = text(tags.get(ORIGINAL_DATE) or (tags.get(DATE) if MAKE in tags or MODEL in tags else None))
    return stated(
        make=tags.get(MAKE),
        model=tags.get(MODEL),
        iso=iso,
        exposure_time=tags.get(EXPOSURE_TIME) or None,
        taken=date and date + (text(tags.get(ORIGINAL_ZONE)) or ""),
    )


def exif_tags(source: Any) -> dict[int, Any]:
    """Return the tags of a block of EXIF, a TIFF stream or Pillow's image. Damage there costs no image."""
    if not source:
        return {}
    from PIL import Image

    found = {}
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        tags = source.getexif() if isinstance(source, Image.Image) else Image.Exif()
        if isinstance(source, bytes):
            tags.load(source)
        elif not isinstance(source, Image.Image):
            source.seek(0)
            tags.load_from_fp(source)
        wanted = ORIENTATION, EXIF_IFD, MAKE, MODEL, DATE, EXPOSURE_TIME, ISO, ORIGINAL_DATE
        found = {tag: tags[tag] for tag in wanted if tag in tags}
        found |= tags.get_ifd(EXIF_IFD)
    return found


def from_exif(source: Any) -> Metadata:
    return from_tags(exif_tags(source))


def from_container(data: bytes) -> Metadata:
    """Read the first block of EXIF in a file whose decoder does not give it."""
    found = re.search(rb"(?:Exif\0\0|Exif\0{4}|\0{4})(?=II\*\0\x08\0\0\0|MM\0\*\0\0\0\x08)", data)
    return from_exif(found and data[found.end() : found.end() + 2**16])


def from_dicom(header: Any, scaling: Any, exposure: Any) -> Metadata:
    """Read a DICOM header, of which `scaling` and `exposure` are the parts that describe the first frame."""

    def get(keyword: str, source: Any = header) -> str:
        with suppress(Exception):  # pydicom checks a value only when it is read
            return "" if source.get(keyword) is None else str(source.get(keyword))
        return ""

    events = ("Acquisition", "Content", "Series", "Study")
    dates = [
        get("AcquisitionDateTime"),
        *(get(f"{one}Date") and get(f"{one}Date") + get(f"{one}Time") for one in events),
    ]
    unit = get("Units") or get("RescaleType", scaling)
    is_scaled_ct = get("Modality") == "CT" and get("RescaleIntercept", scaling)
    # ExposureTime has only whole milliseconds, so the finer fields come first.
    microseconds = amount(get("ExposureTimeInuS"))
    milliseconds = amount(get("ExposureTimeInms", exposure)) or amount(get("ExposureTime"))
    return stated(
        make=get("Manufacturer"),
        model=get("ManufacturerModelName"),
        exposure_time=microseconds / 1e6 if microseconds else milliseconds and milliseconds / 1000,
        taken=next(filter(moment, dates), None),
        modality=get("Modality"),
        unit=None if unit in ("US", "NONE") else unit or (is_scaled_ct and "HU"),  # US is "unspecified"
    )


def from_fits(*headers: Any) -> Metadata:
    """Read FITS headers, of which the first that has a keyword counts."""

    def get(*keywords: str) -> Any:
        with suppress(Exception):  # Astropy parses a card only when it is read
            return next(header[keyword] for header in headers for keyword in keywords if keyword in header)

    date, time = text(get("DATE-OBS", "DATE_OBS")), text(get("TIME-OBS"))
    return stated(
        model=get("INSTRUME", "DETECTOR"),
        iso=get("ISOSPEED", "ISO"),
        exposure_time=get("EXPTIME", "EXPOSURE"),
        taken=f"{date}T{time}" if date and time and "T" not in date else date,
        unit=get("BUNIT"),
    )


def in_common(first: Metadata, other: Metadata) -> Metadata:
    """Return what holds for two exposures together. They were taken when the first was."""
    return {key: value for key, value in first.items() if key == "taken" or other.get(key) == value}
