"""The files beside a TIFF in which mapping programs keep a part of its header. They are named, but not used."""

import os
from contextlib import suppress
from pathlib import Path

from noiseest.images.header import MAP_PLACE, SCALE

# What GDAL's .aux.xml may state. Most have only statistics, which nobody misses.
SIDECAR_ELEMENTS = {
    b"<NoDataValue": "the no-data value (give it as --nodata)",
    b"<Scale": SCALE,
    b"<Offset": SCALE,
    b"<GeoTransform": MAP_PLACE,
    b"<GCPList": MAP_PLACE,
    b"<SRS": "the coordinate system",
}


def sidecar_warning(name: str) -> str | None:
    worlds = (Path(name).with_suffix(suffix) for suffix in (".tfw", ".tifw", ".wld"))
    found = [(world.name, MAP_PLACE) for world in worlds if os.path.isfile(world)]
    with suppress(OSError):
        text = (xml := Path(f"{name}.aux.xml")).read_bytes()
        found += [(xml.name, what) for element, what in SIDECAR_ELEMENTS.items() if element in text]
    if not found:
        return None
    files, lost = map(dict.fromkeys, zip(*found, strict=True))
    return (
        f"Warning: not reading {' and '.join(files)} leaves out {', '.join(lost)}. "
        "gdal_translate puts that into the TIFF file itself."
    )
