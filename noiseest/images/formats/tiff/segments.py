"""Reading only those strips or tiles of a TIFF page that a window meets."""

from itertools import product
from typing import Any, BinaryIO

import numpy as np

from noiseest.arrays import Array
from noiseest.images.exif import ORIENTATION
from noiseest.images.window import Window


def can_crop(page: Any) -> bool:
    tags = page.keyframe
    return tags.imagedepth == 1 and tags.tags.valueof(ORIENTATION, 1) == 1 and len(page.dataoffsets) > 1


def cropped(page: Any, window: Window, stream: BinaryIO) -> Array:
    """Return the window's pixels with the page's own axes."""
    tags = page.keyframe
    planes, _, height, width, samples = tags.shaped
    high, wide = (tags.tilelength, tags.tilewidth) if tags.is_tiled else (tags.rowsperstrip, width)
    down, across = -(-height // high), -(-width // wide)
    rows, columns = (
        range(part.start // side, (part.stop - 1) // side + 1)
        for part, side in zip(window.part, (high, wide), strict=True)
    )
    pixels = np.full((planes, *window.shape, samples), tags.nodata, tags.dtype)
    for plane, row, column in product(range(planes), rows, columns):
        index = (plane * down + row) * across + column
        if page.databytecounts[index]:  # a sparse file leaves out its empty tiles
            stream.seek(page.dataoffsets[index])
            data = stream.read(page.databytecounts[index])
            segment = tags.decode(data, index, jpegtables=page.jpegtables, jpegheader=tags.jpegheader)[0][0]
            if overlap := window.overlap(row * high, column * wide, *segment.shape[:2]):
                pixels[plane, *overlap[0]] = segment[overlap[1]]
    return pixels[..., 0] if planes > 1 else pixels[0] if samples > 1 else pixels[0, ..., 0]
