"""What each dialect of TIFF calls its bands or channels."""

from contextlib import suppress
from typing import Any

GDAL_TAG = 42112


def band_names_of(file: Any, series: Any) -> list[str]:
    from xml.etree import ElementTree

    with suppress(AttributeError, LookupError, SyntaxError, TypeError, ValueError):
        if file.is_ome:
            pixels = ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")[
                file.series.index(series)
            ]
            return [channel.get("Name", "") for channel in pixels.findall("{*}Channel")]
        if file.is_imagej:  # it has a label for each page, and its channels come first
            labels = file.imagej_metadata["Labels"][: file.imagej_metadata["channels"]]
            return [label.split("\n")[0] for label in labels]
        items = ElementTree.fromstring(series.keyframe.tags.valueof(GDAL_TAG)).findall(
            "Item[@role='description']"
        )
        named = {int(item.get("sample", "")): item.text or "" for item in items}
        return [named.get(band, "") for band in range(series.keyframe.samplesperpixel)]
    return []  # garbled names do not keep the noise from being measured
