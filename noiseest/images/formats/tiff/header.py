"""What a TIFF file states beside its pixels, for an image that is written from it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, BinaryIO

from noiseest.arrays import Array
from noiseest.images.exif import (
    ASCII,
    IMAGE_DESCRIPTION,
    ORIENTATION,
    SOFTWARE,
    TRANSPOSED,
    carried_exif,
    upright,
)
from noiseest.images.formats.tiff.dialects import CENTIMETRE, GDAL_TAG, INCH, scales_values, steps_of
from noiseest.images.formats.tiff.page import is_inverted, is_paletted, name_of, nodata_of
from noiseest.images.header import MAP_PLACE, SCALE, Header
from noiseest.images.layers import numbered
from noiseest.images.raster import Raster

PROFILE_TAG = 34675
# GeoTIFF's scale, tie points, matrix and keys, and a satellite's rational polynomial coefficients.
PLACE_TAGS = 33550, 33922, 34264, 34735, 34736, 34737, 50844


@dataclass(frozen=True)
class TiffHeader:
    """A TIFF file's header in its own terms. The defaults stand for a source in another format."""

    place: tuple[tuple[Any, ...], ...] = ()  # GeoTIFF's tags, in the form that tifffile writes
    gdal: str | None = None  # XML with the names, the scale and the statistics of the bands
    resolution: dict[str, Any] = field(default_factory=dict)  # as tifffile's keywords
    imagej: dict[str, Any] | None = None
    ome: tuple[str, int] | None = None  # the XML, and which of its images was read
    sizes: tuple[tuple[str, int], ...] = ()  # tifffile's letter and the length of each axis
    has_unnamed_axis: bool = False
    photometric: str | None = None
    colormap: Any = None  # a palette, or a microscope's table for the display
    indices: Callable[[], Array] | None = None  # reads the first page, if the reader has applied its palette
    is_planar: bool = False  # whether each band of a page lies in one piece
    is_compressed: bool = False
    has_mask: bool = False  # whether a page of its own tells which pixels are missing
    inverted_bits: int = 0  # if the reader has turned white-is-zero around, the bits of a pixel


def resolution_of(page: Any) -> dict[str, Any]:
    pair = [page.tags.valueof(name) for name in ("XResolution", "YResolution")]
    if not all(isinstance(one, tuple) and len(one) == 2 and all(one) for one in pair):
        return {}
    pair = pair[::-1] if page.tags.valueof(ORIENTATION) in TRANSPOSED else pair
    unit = page.tags.valueof("ResolutionUnit", INCH)
    return {"resolution": pair, "resolutionunit": unit if unit in (INCH, CENTIMETRE) else 1}


def copied(tag: Any) -> tuple[Any, ...]:
    """Return a tag as tifffile writes it. Text is copied as bytes, since it may be in any encoding."""
    return tag.astuple() if tag.dtype == ASCII else (tag.code, tag.dtype, tag.count, tag.value, True)


def header_of(file: Any, parts: list[Any], raster: Raster, stream: BinaryIO) -> Header:
    series, has_scenes = parts[0], file.is_ome and len(parts) > 1
    page, first = series.keyframe, file.pages.first
    space, is_ome = name_of(page.photometric), series.kind == "ome" and not has_scenes

    def indices() -> Array:
        return upright(page.asarray(), page.tags.valueof(ORIENTATION))

    own = TiffHeader(
        place=tuple(copied(tag) for tag in first.tags if tag.code in PLACE_TAGS),
        gdal=first.tags.valueof(GDAL_TAG),
        resolution=resolution_of(page),
        imagej=file.imagej_metadata if series.kind == "imagej" else None,
        ome=(file.ome_metadata, file.series.index(series)) if is_ome else None,
        sizes=tuple(zip(series.axes, series.shape, strict=True)),
        has_unnamed_axis=has_scenes or "I" in series.axes or "Q" in series.axes,
        photometric=space.lower(),
        colormap=page.colormap if space == "PALETTE" else None,
        indices=indices if is_paletted(page) else None,
        is_planar=page.axes.startswith("S"),
        is_compressed=page.compression != 1,
        has_mask=nodata_of(page) is None and any(part.keyframe.is_mask for part in file.series),
        inverted_bits=page.bitspersample if is_inverted(page) else 0,
    )
    sides = tuple(raster.shape[axis] for axis in raster.arrangement().sides)
    # Programs that keep their own structure in the description tell by it and by the software that a file is theirs.
    has_structure = first.is_shaped or series.kind not in ("generic", "uniform")
    return Header(
        *steps_of(file, series),
        icc=page.tags.valueof(PROFILE_TAG),
        exif=carried_exif(stream, sides, without=(IMAGE_DESCRIPTION, SOFTWARE) if has_structure else ()),
        nodata=nodata_of(page),
        white_is_zero=space == "MINISWHITE" and not is_inverted(page),
        is_premultiplied=1 in page.extrasamples,
        scenes=tuple(numbered([part.name for part in parts])) if has_scenes else (),
        own=own,
        own_only=(MAP_PLACE,) * bool(own.place) + (SCALE,) * scales_values(file),
    )
