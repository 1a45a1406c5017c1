"""How each dialect of TIFF states the pixel size, the steps along a stack and the channels' names.

Garbled metadata count as none, and never keep the noise from being measured.
"""

import re
from contextlib import suppress
from typing import Any

from noiseest.images.exif import EXIF_IFD, ORIENTATION
from noiseest.images.units import PixelSize, from_dpi, millimetres, pixel_size, seconds, turned

GDAL_TAG = 42112
INCH, CENTIMETRE = 2, 3  # values of the tag ResolutionUnit
GEOTIFF_METRE = 9001
GARBLED = ArithmeticError, AttributeError, LookupError, SyntaxError, TypeError, ValueError


def parsed(xml: str) -> Any:
    from xml.etree import ElementTree

    return ElementTree.fromstring(xml)


def ome_pixels(file: Any, series: Any) -> Any:
    """Return the element of the OME-XML that describes a series."""
    return parsed(file.ome_metadata).findall(".//{*}Pixels")[file.series.index(series)]


def ome_step(pixels: Any, letter: str) -> float | None:
    return millimetres(pixels.get(f"PhysicalSize{letter}"), pixels.get(f"PhysicalSize{letter}Unit", "um"))


def pixel_size_of(file: Any, series: Any) -> PixelSize | None:
    with suppress(*GARBLED):
        return turned(stored_pixel_size(file, series), series.keyframe.tags.valueof(ORIENTATION))
    return None


def stored_pixel_size(file: Any, series: Any) -> PixelSize | None:
    page = series.keyframe
    if file.is_ome:
        pixels = ome_pixels(file, series)
        if size := pixel_size(ome_step(pixels, "Y"), ome_step(pixels, "X")):
            return size
    if file.is_lsm:
        return pixel_size(file.lsm_metadata["VoxelSizeY"], file.lsm_metadata["VoxelSizeX"], "m")
    if file.is_svs and (microns := re.search(r"\|MPP = ([\d.]+)", page.description)):
        return pixel_size(microns[1], microns[1], "um")
    if file.is_fei:
        scan = file.fei_metadata["Scan"]
        return pixel_size(scan["PixelHeight"], scan["PixelWidth"], "m")
    if file.is_geotiff:
        keys = file.geotiff_metadata
        across, down = keys["ModelPixelScale"][:2]
        return pixel_size(down, across, "m") if keys.get("ProjLinearUnitsGeoKey") == GEOTIFF_METRE else None
    across, down = (top / bottom for top, bottom in map(page.tags.valueof, ("XResolution", "YResolution")))
    if file.is_imagej and (unit := file.imagej_metadata.get("unit", "inch")) != "inch":
        return pixel_size(1 / down, 1 / across, unit)
    if EXIF_IFD in page.tags:  # a camera's resolution is only a suggestion for printing
        return None
    per_inch = {INCH: 1, CENTIMETRE: 2.54}[page.tags.valueof("ResolutionUnit", INCH)]
    return from_dpi(across * per_inch, down * per_inch) if across != 1 else None


def steps_of(file: Any, series: Any) -> tuple[float | None, float | None]:
    """Return the step between slices in mm, and that between exposures in seconds."""
    with suppress(*GARBLED):
        if file.is_ome:
            pixels = ome_pixels(file, series)
            period = seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
            return ome_step(pixels, "Z"), period
        if file.is_lsm:
            stated = file.lsm_metadata
            return millimetres(stated["VoxelSizeZ"], "m"), seconds(stated.get("TimeIntervall"), "s")
        stated = file.imagej_metadata  # which leaves out a spacing of 1
        depth = millimetres(stated.get("spacing", 1), stated.get("zunit", stated.get("unit")))
        return depth, seconds(stated.get("finterval"), stated.get("tunit", "s"))
    return None, None


def band_names_of(file: Any, series: Any) -> list[str]:
    with suppress(*GARBLED):
        if file.is_ome:
            return [channel.get("Name", "") for channel in ome_pixels(file, series).findall("{*}Channel")]
        if file.is_imagej:  # it has a label for each page, and its channels come first
            labels = file.imagej_metadata["Labels"][: file.imagej_metadata["channels"]]
            return [label.split("\n")[0] for label in labels]
        items = parsed(series.keyframe.tags.valueof(GDAL_TAG)).findall("Item[@role='description']")
        named = {int(item.get("sample", "")): item.text or "" for item in items}
        return [named.get(band, "") for band in range(series.keyframe.samplesperpixel)]
    return []


def scales_values(file: Any) -> bool:
    """Tell whether ImageJ or GDAL puts a scale on the stored values."""
    if "cf" in (file.imagej_metadata or ()):
        return True
    with suppress(*GARBLED):
        stated = [(item.get("role"), item.text) for item in parsed(file.pages.first.tags.valueof(GDAL_TAG))]
        return any(float(text) != (role == "scale") for role, text in stated if role in ("scale", "offset"))
    return False
