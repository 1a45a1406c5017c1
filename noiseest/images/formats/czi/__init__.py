"""Zeiss's CZI. A plane is put together from its tiles, at its finest resolution, and the gaps hold no data."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import ReadError
from noiseest.images.axes import Layout, microscope_letters
from noiseest.images.faults import MalformedError
from noiseest.images.format import Format, Request
from noiseest.images.formats.czi.mosaic import is_sparse, packed
from noiseest.images.formats.czi.segments import CziFile, CziTile
from noiseest.images.header import Header
from noiseest.images.layers import choose_layer, numbered
from noiseest.images.raster import Frame, Raster, band_frame
from noiseest.images.units import millimetres, pixel_size, seconds
from noiseest.images.window import Window

# Each level of a pyramid has at most this share of the pixels along a side that the one below has.
COARSER = 0.75


def finest(tiles: list[CziTile]) -> list[CziTile]:
    """Leave out the levels of a pyramid. A channel may be stored more or less finely than its scene's coordinates."""
    # A strip at the edge of a coarse level may be one pixel wide in either, so the longer side tells.
    scales = {tile: tile.scale[np.argmax(tile.sides)] for tile in tiles}
    best: dict[int, float] = {}
    for tile, scale in scales.items():
        best[tile.start("C")] = max(best.get(tile.start("C"), 0), scale)
    return [tile for tile, scale in scales.items() if scale > COARSER * best[tile.start("C")]]


def boxes_of(tiles: list[CziTile]) -> Array:
    """Return each tile's top, left, bottom and right in the scene's coordinates, counted from its corner."""
    corners = np.array([[tile.start(letter) for letter in "YX"] for tile in tiles])
    corners -= corners.min(axis=0)
    return np.hstack([corners, corners + [[tile.extents[letter].size for letter in "YX"] for tile in tiles]])


def metadata_of(file: CziFile) -> Any:
    from xml.etree import ElementTree

    with suppress(SyntaxError):  # garbled metadata do not keep the noise from being measured
        return ElementTree.fromstring(file.xml().decode(errors="replace"))
    return ElementTree.Element("none")


def step_along(metadata: Any, letter: str) -> float | None:
    return millimetres(metadata.findtext(f".//Scaling/Items/Distance[@Id='{letter}']/Value"), "m")


def header_of(metadata: Any) -> Header:
    period = metadata.findtext(".//Dimensions/T/Positions/Interval/Increment")
    with suppress(ArithmeticError, LookupError, ValueError):
        times = metadata.findtext(".//Dimensions/T/Positions/List/Offsets", "").split()
        period = (float(times[-1]) - float(times[0])) / (len(times) - 1)
    return Header(step_along(metadata, "Z"), seconds(period, "s"))


def chosen_scene(file: CziFile, metadata: Any, layer: str | None) -> list[CziTile]:
    by_scene: dict[int, list[CziTile]] = {}
    for tile in sorted(file.tiles(), key=lambda tile: tile.start("M")):
        by_scene.setdefault(tile.start("S"), []).append(tile)
    if not by_scene:
        raise MalformedError("it has no tiles")
    titles = {scene.get("Index"): scene.get("Name", "") for scene in metadata.iterfind(".//Scenes/Scene")}
    names = numbered([titles.get(str(number), "") for number in sorted(by_scene)])
    scenes = {name: finest(by_scene[number]) for name, number in zip(names, sorted(by_scene), strict=True)}
    shapes = {name: boxes_of(tiles)[:, 2:].max(axis=0).tolist() for name, tiles in scenes.items()}
    return scenes[choose_layer(layer, shapes)]


def read(request: Request) -> Raster:
    file = CziFile(request.stream)
    metadata = metadata_of(file)
    tiles = chosen_scene(file, metadata, request.layer)
    if len({tile.colours for tile in tiles}) > 1:
        raise ReadError("The scene mixes grey and colour channels. Export each as OME-TIFF.")
    places, which = np.unique(boxes_of(tiles), axis=0, return_inverse=True)
    is_packed = request.roi is None and is_sparse(places)
    boxes = (packed(places) if is_packed else places)[which.ravel()]
    letters = [letter for letter in "TZC" + "RIHVB" if len({tile.start(letter) for tile in tiles}) > 1]
    starts = {letter: sorted({tile.start(letter) for tile in tiles}) for letter in letters}
    planes: dict[tuple[int, ...], list[tuple[CziTile, Array]]] = {}
    for tile, box in zip(tiles, boxes, strict=True):
        place = tuple(starts[letter].index(tile.start(letter)) for letter in letters)
        planes.setdefault(place, []).append((tile, box))
    dtype, first = np.result_type(*{tile.dtype for tile in tiles}), planes[min(planes)][0][0]

    def canvas_of(tile: CziTile) -> tuple[int, int]:
        height, width = np.rint(boxes[:, 2:].max(axis=0) * tile.scale).astype(int).tolist()
        return height, width

    sizes = {letter: len(starts[letter]) for letter in letters}
    sizes["Y"], sizes["X"] = canvas_of(first)
    sizes |= {"S": first.colours} if first.colours > 1 else {}
    layout = Layout.named(tuple(sizes.values()), microscope_letters(sizes))
    for parts in planes.values():
        request.admit(Window.of(canvas_of(parts[0][0]), request.roi).shape)

    def load(index: int) -> Frame:
        parts = planes.get(layout.selection(index)[: len(letters)], [])
        window = Window.of(canvas_of(parts[0][0] if parts else first), request.roi)
        pixels = np.ma.masked_all((*window.shape, first.colours), dtype)
        pixels.data[...] = 0
        for tile, box in parts:
            top, left = np.rint(box[:2] * tile.scale).astype(int).tolist()
            if overlap := window.overlap(top, left, *tile.sides):
                pixels[overlap[0]] = file.pixels_of(tile)[overlap[1]]
        return replace(band_frame(pixels if pixels.mask.any() else pixels.data), window=window)

    size = pixel_size(step_along(metadata, "Y"), step_along(metadata, "X"))
    kinds = {tile.compression: tile for tile in tiles}.values()
    raster = Raster(
        layout.shape,
        dtype.name,
        layout.count,
        load,
        layout=layout,
        pixel_size=size and (size[0] / first.scale[0], size[1] / first.scale[1]),
        lossy=next(filter(None, map(file.loss, kinds)), None),
        packed=is_packed,
        header=partial(header_of, metadata),
    )
    channels = metadata.iterfind(".//Dimensions/Channels/Channel")
    return raster.with_band_names(channel.get("Name") for channel in channels)


FORMAT = Format("CZI", rb"ZISRAWFILE", (".czi",), read, layers=True)
