"""The size of a pixel, as each dialect of TIFF states it."""

import re
from contextlib import suppress
from typing import Any

from noiseest.images.format import EXIF_TAG, ORIENTATION_TAG
from noiseest.images.units import PixelSize, from_dpi, millimetres, pixel_size, turned

INCH, CENTIMETRE = 2, 3  # values of the tag ResolutionUnit
GEOTIFF_METRE = 9001


def pixel_size_of(file: Any, series: Any) -> PixelSize | None:
    with suppress(ArithmeticError, AttributeError, LookupError, SyntaxError, TypeError, ValueError):
        return turned(stated_size(file, series), series.keyframe.tags.valueof(ORIENTATION_TAG))
    return None  # a garbled calibration does not keep the noise from being measured


def stated_size(file: Any, series: Any) -> PixelSize | None:
    page = series.keyframe
    if file.is_ome:
        from xml.etree import ElementTree

        pixels = ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")[file.series.index(series)]
        down, across = (
            millimetres(pixels.get(f"PhysicalSize{side}"), pixels.get(f"PhysicalSize{side}Unit", "um"))
            for side in "YX"
        )
        if down and across:
            return down, across
    if file.is_lsm:
        return pixel_size(file.lsm_metadata["VoxelSizeY"], file.lsm_metadata["VoxelSizeX"], "m")
    if file.is_svs and (microns := re.search(r"\|MPP = ([\d.]+)", page.description)):
        return pixel_size(microns[1], microns[1], "um")
    if file.is_fei:
        return pixel_size(
            file.fei_metadata["Scan"]["PixelHeight"], file.fei_metadata["Scan"]["PixelWidth"], "m"
        )
    if file.is_geotiff:
        keys = file.geotiff_metadata
        across, down = keys["ModelPixelScale"][:2]
        return pixel_size(down, across, "m") if keys.get("ProjLinearUnitsGeoKey") == GEOTIFF_METRE else None
    across, down = (top / bottom for top, bottom in map(page.tags.valueof, ("XResolution", "YResolution")))
    if file.is_imagej and (unit := file.imagej_metadata.get("unit", "inch")) != "inch":
        return pixel_size(1 / down, 1 / across, unit)
    if EXIF_TAG in page.tags:  # a camera's resolution is only a suggestion for printing
        return None
    per_inch = {INCH: 1, CENTIMETRE: 2.54}[page.tags.valueof("ResolutionUnit", INCH)]
    return from_dpi(across * per_inch, down * per_inch) if across != 1 else None
