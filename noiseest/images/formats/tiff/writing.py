"""Writing TIFF, a page at a time: as an ImageJ hyperstack, as OME-TIFF, or as plain pages."""

import struct
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from noiseest.arrays import Array
from noiseest.images import header as meaning
from noiseest.images.draft import Content, Draft, Form, Lazy
from noiseest.images.exif import GPS_TAG, RESOLUTION_TAGS, tags_in
from noiseest.images.format import EXIF_TAG, Writer
from noiseest.images.formats.tiff.header import DESCRIPTION_TAG, PROFILE_TAG, SOFTWARE_TAG
from noiseest.images.formats.tiff.names import GDAL_TAG
from noiseest.images.formats.tiff.page import NODATA_TAG
from noiseest.images.raster import CMYK, GRAY, RGB, Frame

IMAGEJ, OME, PLAIN = "ImageJ", "OME", "plain"
# tifffile writes no tags that point to further tags. These unused numbers hold their places in the order.
STAND_INS = {EXIF_TAG: EXIF_TAG - 1, GPS_TAG: GPS_TAG - 1}
LARGEST_CLASSIC = 2**32 - 2**28  # bytes of pixels, beyond which offsets of 32 bits may not do


def per_centimetre(draft: Draft) -> tuple[float, float] | None:
    """Return the resolution, if TIFF's fractions of 32 bits can tell it."""
    size = draft.source.pixel_size
    return (10 / size[1], 10 / size[0]) if size and all(1e-8 < side < 1e7 for side in size) else None


def dialect_of(draft: Draft) -> str:
    """Return the source's own dialect, or else the most widely read one that holds the axes and their steps."""
    from noiseest.images.formats.tiff.stacks import counted, suits_imagej

    own, layout = draft.header.own, draft.layout
    if not draft.is_even or draft.dtype.name in ("int64", "uint64"):
        return PLAIN
    if ".ome." in draft.name or (own and own.ome and draft.content is not Content.MAP):
        return OME
    if not (own and (own.imagej is not None or own.ome)):
        is_unnamed = len(counted(draft) or "") < len(layout.leading) or (own and set(own.axes) & set("IQ"))
        is_page = not layout.leading and (per_centimetre(draft) or not draft.source.pixel_size)
        if is_page or is_unnamed or (own and own.place):
            return PLAIN
    return IMAGEJ if suits_imagej(draft) else OME


def bands_as_pages(draft: Draft) -> Draft:
    """ImageJ opens floats only if each page has one channel."""
    layout, count = draft.layout, draft.forms[0].samples

    def band(index: int) -> Frame:
        return Frame(np.atleast_3d(draft.page(index // count))[..., index % count, None], GRAY)

    order = (*layout.leading, layout.order[-1], *layout.sides)
    letters = "".join(layout.axes[axis] for axis in order[:-2])
    source = draft.source.with_layout(replace(layout, order=order, channels=False, letters=letters))
    source = source.with_band_names(source.band_names or draft.forms[0].names)
    forms = [draft.forms[0]._replace(names=GRAY)] * (count * len(draft.frames))
    return replace(draft, frames=Lazy(range(len(forms)), band), forms=forms, source=source)


def inverted_bits(draft: Draft) -> int:
    """Return the bits within which the values are turned back to white-is-zero, as the source had them."""
    own = draft.header.own
    is_whole = own and own.inverted_bits == 8 * draft.dtype.itemsize and draft.dtype.kind == "u"
    return own.inverted_bits if is_whole else 0


def page_options(form: Form, draft: Draft) -> dict[str, Any]:
    own = draft.header.own
    grey = "miniswhite" if draft.header.white_is_zero or inverted_bits(draft) else "minisblack"
    colours = {RGB: "rgb", CMYK: "separated"}.get(form.names, grey)
    if own and own.colormap is not None and form.dtype == np.uint8 and form.samples == 1:
        return {"photometric": "palette", "colormap": own.colormap}
    extra = ["unspecified"] * (len(form.names) - 1 if colours == grey else 0) + [
        "unassalpha"
    ] * form.has_alpha
    layout = None if form.samples == 1 else "separate" if own and own.is_planar and not own.ome else "contig"
    return {"photometric": colours, "planarconfig": layout, "extrasamples": extra or None}


def gdal_xml(draft: Draft) -> str | None:
    """Return the bands' names, and what GDAL's other items say of the source that still holds."""
    from xml.etree import ElementTree

    own, root = draft.header.own, ElementTree.Element("GDALMetadata")
    roles = {Content.MAP: ("description", "scale", "unittype")}.get(draft.content)
    if own and own.gdal:
        with suppress(SyntaxError):
            for item in ElementTree.fromstring(own.gdal):
                is_stale = item.get("name", "").startswith("STATISTICS_")
                is_stale |= draft.content is Content.DIFFERENCE and item.get("role") == "offset"
                root.extend([item] if not is_stale and (not roles or item.get("role") in roles) else [])
    elif draft.layout.channels and len(names := draft.source.band_names or ()) == draft.forms[0].samples:
        for band, name in enumerate(names):
            described = {"name": "DESCRIPTION", "sample": str(band), "role": "description"}
            ElementTree.SubElement(root, "Item", described).text = name
    return ElementTree.tostring(root, "unicode") if len(root) else None


def exif_tags(exif: Any) -> list[tuple[Any, ...]]:
    tags: list[tuple[Any, ...]] = []
    for code, value in exif.items():
        if code in STAND_INS:
            tags.append((STAND_INS[code], "I", 1, 0, True))
        elif code not in (DESCRIPTION_TAG, SOFTWARE_TAG, *RESOLUTION_TAGS):
            if isinstance(value, str):  # Pillow has read its bytes as Latin-1
                tags.append((code, "s", 0, value.encode("latin-1", "replace"), True))
            elif isinstance(value, int | bytes):
                tags.append((code, *(("H", 1) if isinstance(value, int) else ("B", len(value))), value, True))
    return tags


def further_tags(draft: Draft) -> list[tuple[Any, ...]]:
    header, own = draft.header, draft.header.own
    tags = list(own.place) if own else []
    nodata = "nan" if header.nodata is None and tags and draft.dtype.kind == "f" else header.nodata
    tags += [(NODATA_TAG, "s", 0, str(nodata), False)] if nodata is not None else []
    tags += [(GDAL_TAG, "s", 0, xml.encode(), True)] if (xml := gdal_xml(draft)) else []
    return tags + ([(PROFILE_TAG, 7, len(header.icc), header.icc, True)] if header.icc else [])


def link_exif(stream: BinaryIO, exif: Any) -> None:
    """Append the camera's tags and those of its GPS, and let their stand-ins point to them."""
    import tifffile
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    stream.seek(0)
    with tifffile.TiffFile(stream, name="image") as file:
        places = {
            code: tag.offset for code in STAND_INS if (tag := file.pages.first.tags.get(STAND_INS[code]))
        }
    for code, place in places.items():
        directory = ImageFileDirectory_v2(prefix=b"II", group=code)
        directory.update(exif.get_ifd(code))
        stream.write(bytes(stream.seek(0, 2) % 2))
        start = stream.tell()
        stream.write(directory.tobytes(start))
        stream.seek(place)
        stream.write(struct.pack("<HHII", code, 4, 1, start))


def write(stream: BinaryIO, draft: Draft) -> None:
    import tifffile

    from noiseest.images.formats.tiff import stacks

    own = draft.header.own
    if draft.content is Content.MAP and draft.layout.channels and not (own and own.place):
        draft = bands_as_pages(draft)
    dialect, is_large = dialect_of(draft), draft.nbytes + 2**8 * len(draft.frames) > LARGEST_CLASSIC
    exif = tags_in((not is_large and draft.header.exif) or b"")
    options: dict[str, Any] = {"metadata": None, "extratags": further_tags(draft) + exif_tags(exif)}
    options["software"] = str(exif.get(SOFTWARE_TAG, "noiseest")).encode("latin-1", "replace")
    if own and own.resolution and (own.resolution["resolutionunit"] != 1 or own.place):
        options |= own.resolution
    elif resolution := not (own and own.place) and per_centimetre(draft):
        options |= {"resolution": resolution, "resolutionunit": "CENTIMETER"}
    if own and own.is_compressed and dialect != IMAGEJ:
        options |= {"compression": "zlib", "maxworkers": 1}
    lengths = [draft.layout.shape[axis] for axis in draft.layout.leading]
    if dialect == IMAGEJ:
        options |= stacks.imagej_options(draft)
        lengths = list((stacks.counted(draft) or {}).values())
    elif dialect == OME:
        options["description"] = stacks.ome_xml(draft)
    elif draft.is_even and lengths:
        options["metadata"] = shaped_description(draft)
    elif DESCRIPTION_TAG in exif:
        options["description"] = str(exif[DESCRIPTION_TAG]).encode("latin-1", "replace")

    def stored(index: int) -> Array:
        page = draft.page(index)
        page = (2**bits - 1) - page if (bits := inverted_bits(draft)) else page
        is_planar = page_options(draft.forms[index], draft).get("planarconfig") == "separate"
        return np.moveaxis(page, -1, 0) if is_planar else page

    # ImageJ reads no BigTIFF. Of a large stack, it describes only the first page.
    is_imagej, pages = dialect == IMAGEJ, map(stored, range(len(draft.frames)))
    handle = tifffile.FileHandle(stream, name="image")  # a temporary file has no name of its own
    with tifffile.TiffWriter(
        handle, bigtiff=is_large and not is_imagej, byteorder="<", imagej=is_imagej, ome=False
    ) as file:
        if draft.is_even and lengths:
            shape = (*lengths, *stored(0).shape)
            file.write(
                pages, shape=shape, dtype=draft.dtype, **page_options(draft.forms[0], draft), **options
            )
        else:
            for page, form in zip(pages, draft.forms, strict=True):
                file.write(page, **page_options(form, draft), **options)
                options |= {"description": None, "extratags": further_tags(draft)}
    if STAND_INS.keys() & exif.keys():
        link_exif(stream, exif)


def shaped_description(draft: Draft) -> dict[str, Any]:
    """Return what tifffile is to note beside the shape: the axes' letters, unless the source named none."""
    layout, own = draft.layout, draft.header.own
    letters = "".join(layout.axes[axis] for axis in layout.leading).replace("F", "T")
    page = {None: "YX", "contig": "YXS", "separate": "SYX"}[
        page_options(draft.forms[0], draft).get("planarconfig")
    ]
    return {} if own and set(own.axes) & set("IQ") and set(letters) == {"T"} else {"axes": letters + page}


def keeps(draft: Draft) -> list[str]:
    kept = [meaning.PROFILE, meaning.MISSING, meaning.WHITE]
    if dialect_of(draft) != PLAIN:
        return [*kept, meaning.AXES, meaning.NAMES, meaning.PIXEL_SIZE, meaning.DEPTH_STEP, meaning.TIME_STEP]
    stated = {
        meaning.AXES: draft.is_even,
        meaning.NAMES: gdal_xml(draft),
        meaning.PIXEL_SIZE: per_centimetre(draft),
    }
    return kept + [what for what, is_stated in stated.items() if is_stated]


WRITER = Writer(
    write, uneven=True, keeps=keeps, extensions=(".tif", ".tiff", ".btf", ".tf8"), has_float_nodata=True
)
