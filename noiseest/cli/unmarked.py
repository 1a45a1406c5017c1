"""Knowing the outputs of version 0.1.0, which bear no mark, by what they show."""

import re
import zlib
from contextlib import suppress
from itertools import combinations
from pathlib import Path

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoiseEstError
from noiseest.images.reading import open_image

PAGE_END = b'<p class="note">noiseest 0.1.0</p>\n</html>'
# Each kind of figure bore one of these captions, at one of these sizes in points.
CAPTIONS = {
    "constant by Kendall's test": (8, 10),
    "capped at 100": (10,),
    "noise map:": (10,),
}
DPI = 200
# No figure was larger than this many pixels along a side, or this many bytes.
MAX_SIDE, MAX_BYTES = 3200, 2**26
# Our captions correlate with their templates by 0.9 or more, and other words by less than 0.8.
LIKENESS = 0.85
# The name of a picture in a batch's folder.
BATCH_NAME = r".*-[0-9a-f]{8}-(overlay|histograms|map)\.png"


def is_unmarked_output(path: Path) -> bool:
    with open(path, "rb") as stream:
        head = stream.read(2**10)
    if head.startswith(b"<!doctype html>"):
        return path.read_bytes().rstrip().endswith(PAGE_END)
    if head.startswith((b"%PDF", b"<?xml")):
        return path.stat().st_size < MAX_BYTES and is_drawing(path.read_bytes())
    if re.fullmatch(BATCH_NAME, path.name) and b"Matplotlib" in head:
        return True
    return is_figure(path) or is_map(path, head)


def is_drawing(data: bytes) -> bool:
    """Tell a PDF or an SVG by its captions. A PDF has them compressed, and cut into runs of letters."""
    if b"Matplotlib" not in data or re.search(rb"inkscape|Illustrator", data):
        return False
    text = data
    for stream in re.findall(rb"stream\n(.*?)endstream", data, re.DOTALL):
        with suppress(zlib.error):
            commands = zlib.decompressobj().decompress(stream, MAX_BYTES)
            text += b"".join(re.findall(rb"\(((?:\\.|[^\\)])*)\)", commands)) if b" Tf" in commands else b""
    return any(caption.encode() in text for caption in CAPTIONS)


def is_figure(path: Path) -> bool:
    """Tell a PNG, JPEG or TIFF figure by its resolution, and by finding a caption among its pixels."""
    from PIL import Image
    from skimage.feature import match_template

    try:
        with Image.open(path, formats=["PNG", "JPEG", "TIFF"]) as image:
            if round(image.info.get("dpi", [0])[0]) != DPI or max(image.size) > MAX_SIDE:
                return False
            page = softened(np.asarray(image.convert("L")))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return False
    templates = (softened(lettering(text, size)) for text, sizes in CAPTIONS.items() for size in sizes)
    return any(
        all(np.less(template.shape, page.shape)) and match_template(page, template).max() > LIKENESS
        for template in templates
    )


def softened(pixels: Array) -> Array:
    """Blur, since releases of Matplotlib place a letter up to a pixel or two apart."""
    from skimage.filters import gaussian

    return gaussian(pixels.astype(float), (1, 2), preserve_range=True)[:, ::2]


def lettering(text: str, size: int) -> Array:
    """Return a caption as the figures show it, cut to its ink."""
    import imagecodecs

    from noiseest.plots.canvas import new_figure, render

    figure = new_figure(3, 0.5, "")
    figure.text(0.05, 0.4, text, fontsize=size)
    pixels = imagecodecs.png_decode(render(figure, "png", DPI))[..., 0]
    rows, columns = np.nonzero(pixels < 255)
    return pixels[rows.min() - 2 : rows.max() + 3, columns.min() : columns.max() + 1]


def is_map(path: Path, head: bytes) -> bool:
    """Tell a map that was saved as an array: positive float32, interpolated between the cells of a grid."""
    # What the writers of NPY, TIFF and FITS gave us: nothing but the array's type and shape.
    bare = (
        rb'\x93NUMPY|II\*\0.*\{"shape": \[[\d, ]+\]\}|SIMPLE  =.{71}((BITPIX|NAXIS\d?|EXTEND) *=.{71})+END '
    )
    if not re.match(bare, head, re.DOTALL):
        return False
    with suppress(NoiseEstError), open_image(str(path)) as raster:
        if raster.dtype != "float32":
            return False
        values = raster.restore(np.stack([raster.load(index).pixels for index in range(raster.count)]))
        known = values[~np.isnan(values)]
        # A mask or a test card holds round numbers. A measured level does not.
        if not known.size or known.min() <= 0 or np.float32(f"{known.max():.4g}") == known.max():
            return False
        return any(
            all(is_interpolated(np.moveaxis(values, axis, 0)[::stride]) for axis in sides)
            for sides in combinations(range(values.ndim), 2)
            for stride in (1, 2)  # the planes of a mosaic alternate
        )
    return False


def is_interpolated(rows: Array) -> bool:
    """Tell whether the rows run straight between centres some 8 apart, and stay level before the first."""
    if len(rows) < 4 or np.any(np.abs(rows[1] - rows[0]) > 0):
        return False
    bend = np.abs(np.diff(rows, 2, axis=0)) / rows[1:-1]
    bend = bend[np.isfinite(bend)]
    return bool(bend.size and np.mean(bend < 8 * np.finfo(np.float32).eps) > 0.6)
