"""Pixel sizes in millimetres and time steps in seconds, from the many ways in which files state them."""

import math
from contextlib import suppress
from typing import Any

from noiseest.images.exif import TRANSPOSED

PixelSize = tuple[float, float]
# Millimetres in each unit, under its spellings in lower case and in the singular.
MILLIMETRES = {
    1e-9: "pm picometer picometre",
    1e-7: "\N{LATIN SMALL LETTER A WITH RING ABOVE} a angstrom",
    1e-6: "nm nanometer nanometre",
    1e-3: "um \N{MICRO SIGN}m \N{GREEK SMALL LETTER MU}m \\u00b5m micron micrometer micrometre",
    1.0: "mm millimeter millimetre",
    10.0: "cm centimeter centimetre",
    25.4: "in inch",
    1e3: "m meter metre",
    1e6: "km kilometer kilometre",
}
SECONDS = {
    1e-6: "us \N{MICRO SIGN}s usec",
    1e-3: "ms msec",
    1.0: "s sec second seconds",
    60.0: "min",
    3600.0: "h hr hour",
}
# What programs write when they know nothing of the image: no resolution at all, or a screen's.
DEFAULT_DPI = (0, 1, 72, 96, 144)


def millimetres(length: Any, unit: Any) -> float | None:
    """Return a length in mm, or None if it is missing, or no length, as an energy or an angle is."""
    return converted(length, str(unit).strip().lower().removesuffix("s"), MILLIMETRES)


def seconds(time: Any, unit: Any) -> float | None:
    return converted(time, str(unit).lower(), SECONDS)


def converted(step: Any, unit: str, units: dict[float, str]) -> float | None:
    factor = next((factor for factor, names in units.items() if unit in names.split()), None)
    with suppress(TypeError, ValueError):
        if factor and 0 < abs(float(step)) < math.inf:
            return float(f"{abs(float(step)) * factor:.7g}")  # headers hold no more digits
    return None


def pixel_size(height: Any, width: Any, unit: Any = "mm") -> PixelSize | None:
    down, across = millimetres(height, unit), millimetres(width, unit)
    return (down, across) if down and across else None


def from_dpi(across: Any, down: Any) -> PixelSize | None:
    """Return the pixel of a scan with this many dots per inch."""
    with suppress(TypeError, ValueError, OverflowError):
        if round(float(across)) not in DEFAULT_DPI and float(down):
            return pixel_size(1 / float(down), 1 / float(across), "inch")
    return None


def turned(size: PixelSize | None, orientation: object) -> PixelSize | None:
    """Swap the height and the width, if the EXIF orientation does."""
    return (size[1], size[0]) if size and orientation in TRANSPOSED else size
