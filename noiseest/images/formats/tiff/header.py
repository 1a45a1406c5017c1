"""What each dialect of TIFF states beside its pixels."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

from noiseest.arrays import Array
from noiseest.images.exif import DESCRIPTION, SOFTWARE, carried_exif
from noiseest.images.format import ORIENTATION_TAG, upright
from noiseest.images.formats.tiff.names import GDAL_TAG
from noiseest.images.formats.tiff.page import NODATA_TAG, name_of
from noiseest.images.header import MAP_PLACE, SCALE, Header
from noiseest.images.layers import numbered
from noiseest.images.raster import Raster
from noiseest.images.units import millimetres, seconds

PROFILE_TAG = 34675
# GeoTIFF's scale, tie points, matrix and keys, and a satellite's rational polynomial coefficients.
PLACE_TAGS = 33550, 33922, 34264, 34735, 34736, 34737, 50844


@dataclass(frozen=True)
class Tags:
    """A TIFF file's header in its own terms."""

    place: list[tuple[Any, ...]]  # tags, in the form that tifffile writes
    gdal: str | None  # XML with the names, the scale and the statistics of the bands
    resolution: dict[str, Any]  # as tifffile's keywords
    imagej: dict[str, Any] | None
    ome: tuple[str, int] | None  # the XML, and which of its images was read
    shape: tuple[int, ...]  # of the series,
    axes: str  # and its letters as tifffile names them
    photometric: str
    colormap: Any  # a palette, or a microscope's table for the display
    indices: (
        Callable[[], Array] | None
    )  # reads the first page as stored, if the reader has applied the palette
    is_planar: bool  # whether each band of a page lies in one piece
    is_compressed: bool
    has_mask: bool  # whether a page of its own tells which pixels are missing
    inverted_bits: int  # if the reader has turned white-is-zero around, the bits of a pixel


def steps_of(file: Any, series: Any) -> tuple[float | None, float | None]:
    """Return the step between slices in mm, and that between exposures in seconds."""
    with suppress(AttributeError, LookupError, SyntaxError, TypeError, ValueError):
        if file.is_ome:
            from xml.etree import ElementTree

            pixels = ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")[
                file.series.index(series)
            ]
            return (
                millimetres(pixels.get("PhysicalSizeZ"), pixels.get("PhysicalSizeZUnit", "um")),
                seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")),
            )
        if file.is_lsm:
            stated = file.lsm_metadata
            return millimetres(stated["VoxelSizeZ"], "m"), seconds(stated.get("TimeIntervall"), "s")
        stated = file.imagej_metadata  # which leaves out a spacing of 1
        return (
            millimetres(stated.get("spacing", 1), stated.get("zunit", stated.get("unit"))),
            seconds(stated.get("finterval"), stated.get("tunit", "s")),
        )
    return None, None


def resolution_of(page: Any) -> dict[str, Any]:
    pair = [page.tags.valueof(name) for name in ("XResolution", "YResolution")]
    if not all(isinstance(one, tuple) and len(one) == 2 and all(one) for one in pair):
        return {}
    is_turned, unit = (
        page.tags.valueof(ORIENTATION_TAG) in (5, 6, 7, 8),
        page.tags.valueof("ResolutionUnit", 2),
    )
    return {"resolution": pair[::-1] if is_turned else pair, "resolutionunit": unit if unit in (2, 3) else 1}


def has_gdal_scale(xml: str | None) -> bool:
    from xml.etree import ElementTree

    with suppress(SyntaxError, TypeError, ValueError):
        stated = [(item.get("role"), item.text or "") for item in ElementTree.fromstring(xml or "")]
        return any(float(text) != (role == "scale") for role, text in stated if role in ("scale", "offset"))
    return False


def header_of(file: Any, parts: list[Any], raster: Raster, stream: BinaryIO) -> Header:
    series, has_scenes = parts[0], file.is_ome and len(parts) > 1
    page, first = series.keyframe, file.pages.first
    space, displayed = name_of(page.photometric), file.is_imagej or file.is_ome or file.is_lsm
    is_inverted = (
        space == "MINISWHITE" and not displayed and page.samplesperpixel == 1 and page.dtype.kind in "ub"
    )
    place = [
        (tag.code, tag.dtype, tag.count, tag.value, True) for tag in first.tags if tag.code in PLACE_TAGS
    ]
    own = Tags(
        place=place,
        gdal=first.tags.valueof(GDAL_TAG),
        resolution=resolution_of(page),
        imagej=file.imagej_metadata if series.kind == "imagej" else None,
        ome=(file.ome_metadata, file.series.index(series))
        if series.kind == "ome" and not has_scenes
        else None,
        shape=series.shape,
        axes="I" * has_scenes + series.axes,
        photometric=space.lower(),
        colormap=page.colormap if space == "PALETTE" else None,
        indices=(lambda: upright(page.asarray(), page.tags.valueof(ORIENTATION_TAG)))
        if space == "PALETTE" and not displayed
        else None,
        is_planar=page.axes.startswith("S"),
        is_compressed=page.compression != 1,
        has_mask=raster.count == 1
        and NODATA_TAG not in first.tags
        and any(part.keyframe.is_mask for part in file.series),
        inverted_bits=page.bitspersample * is_inverted,
    )
    layout = raster.arrangement()
    # Programs that keep their own structure in the description tell by these two tags that a file is theirs.
    structure = (
        (DESCRIPTION, SOFTWARE) if first.is_shaped or series.kind not in ("generic", "uniform") else ()
    )
    has_scale = "cf" in (own.imagej or ()) or has_gdal_scale(own.gdal)
    header = Header(
        *steps_of(file, series),
        icc=page.tags.valueof(PROFILE_TAG),
        exif=carried_exif(stream, tuple(layout.shape[axis] for axis in layout.sides), structure),
        white_is_zero=space == "MINISWHITE" and not is_inverted,
        is_premultiplied=1 in page.extrasamples,
        scenes=tuple(numbered([part.name for part in parts])) if has_scenes else (),
        own=own,
        own_only=(MAP_PLACE,) * bool(place) + (SCALE,) * has_scale,
    )
    with suppress(AttributeError, ValueError):
        text = (
            (page.tags.valueof(NODATA_TAG) or first.tags.valueof(NODATA_TAG)).strip("\0 ").replace(",", ".")
        )
        header = replace(header, nodata=int(text) if text.lstrip("-").isdecimal() else float(text))
    return header
