"""The tags that a written TIFF takes over: GeoTIFF's and GDAL's, the colour profile and EXIF."""

import struct
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from noiseest.images.draft import Content, Draft
from noiseest.images.exif import ASCII, EXIF_IFD, GPS_IFD, IMAGE_DESCRIPTION, LONG, RESOLUTION, SOFTWARE, Exif
from noiseest.images.formats.tiff.dialects import CENTIMETRE, GDAL_TAG, INCH
from noiseest.images.formats.tiff.header import PROFILE_TAG
from noiseest.images.formats.tiff.page import NODATA_TAG

# tifffile writes no tags that point to further tags. These unused numbers hold their places in the order.
STAND_INS = {EXIF_IFD: EXIF_IFD - 1, GPS_IFD: GPS_IFD - 1}
# GDAL's roles that give the values their units. A stabilised file keeps them under these names, for the way back.
UNSTABILISED_NAMES = {role: f"UNSTABILISED_{role.upper()}" for role in ("scale", "offset", "unittype")}


def gdal_xml(draft: Draft) -> str | None:
    """Return the bands' names, and what GDAL's other items say of the source that still holds."""
    from xml.etree import ElementTree

    own, root = draft.header.own, ElementTree.Element("GDALMetadata")
    if own.gdal:
        with suppress(SyntaxError):
            for item in ElementTree.fromstring(own.gdal):
                for role, name in UNSTABILISED_NAMES.items():
                    if draft.content is Content.STABILISED and item.get("role") == role:
                        item.attrib = {"name": name, "sample": item.get("sample", "0")}
                    elif draft.is_restored and item.get("name") == name:
                        item.attrib |= {"name": role.upper(), "role": role}
                is_stale = item.get("name", "").startswith("STATISTICS_")
                is_stale |= draft.content is Content.DIFFERENCE and item.get("role") == "offset"
                is_stale |= draft.content is Content.MAP and item.get("role") not in ("scale", "unittype")
                if not is_stale:
                    root.append(item)
    elif draft.layout.channels and len(names := draft.source.band_names or ()) == draft.forms[0].samples:
        for band, name in enumerate(names):
            described = {"name": "DESCRIPTION", "sample": str(band), "role": "description"}
            ElementTree.SubElement(root, "Item", described).text = name
    return ElementTree.tostring(root, "unicode") if len(root) else None


def exif_for(draft: Draft, has_room: bool) -> Exif:
    """Return the EXIF. Only a plain, classic TIFF `has_room` for more than its text."""
    exif = draft.header.exif or Exif("<", {}, {})
    texts = {tag: entry for tag, entry in exif.main.items() if entry.kind == ASCII}
    return exif if has_room and exif.further else Exif("<", texts, {})


def exif_options(exif: Exif) -> dict[str, Any]:
    """Return tifffile's keywords for the tags of the first page."""
    apart = {IMAGE_DESCRIPTION: "description", SOFTWARE: "software"}
    options: dict[str, Any] = {"software": False}
    options |= {word: exif.main[tag].data.rstrip(b"\0") for tag, word in apart.items() if tag in exif.main}
    with suppress(KeyError, struct.error):  # the size at which a photograph is printed
        *pair, unit = (exif.main[tag].data for tag in RESOLUTION)
        resolution = [struct.unpack(exif.order + "II", fraction) for fraction in pair]
        if np.all(resolution):
            options.update(resolution=resolution, resolutionunit=CENTIMETRE if CENTIMETRE in unit else INCH)
    tags = [(tag, *entry[:3], True) for tag, entry in exif.main.items() if tag not in (*apart, *RESOLUTION)]
    tags += [(STAND_INS[tag], *exif.pointer(0)[:3], True) for tag in exif.further]
    return options | {"extratags": tags}


def further_tags(draft: Draft) -> list[tuple[Any, ...]]:
    """Return the tags of GeoTIFF, of GDAL and of the colour profile, in the form that tifffile writes."""
    header, tags = draft.header, list(draft.header.own.place)
    nodata = "nan" if header.nodata is None and tags and draft.dtype.kind == "f" else header.nodata
    tags += [(NODATA_TAG, "s", 0, str(nodata), False)] if nodata is not None else []
    tags += [(GDAL_TAG, "s", 0, xml.encode(), True)] if (xml := gdal_xml(draft)) else []
    return tags + ([(PROFILE_TAG, 7, len(header.icc), header.icc, True)] if header.icc else [])


def link_exif(stream: BinaryIO, exif: Exif) -> None:
    """Append the camera's tags and those of its GPS, and let their stand-ins point to them."""
    import tifffile

    stream.seek(0)
    with tifffile.TiffFile(stream, name="image") as file:
        places = {tag: file.pages.first.tags[STAND_INS[tag]].offset for tag in exif.further}
    for tag, place in places.items():
        stream.write(bytes(stream.seek(0, 2) % 2))
        start = stream.tell()
        stream.write(exif.packed(exif.further[tag], start))
        stream.seek(place)
        stream.write(struct.pack(exif.order + "HHII", tag, LONG, 1, start))
