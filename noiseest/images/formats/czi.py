"""Zeiss's CZI. A plane is put together from its tiles, at full resolution, and the gaps hold no data."""

from dataclasses import replace
from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.images.format import Format, Request
from noiseest.images.layers import choose_layer, numbered
from noiseest.images.raster import Raster
from noiseest.images.units import pixel_size

LOSSY = {1: "JPEG", 4: "JPEG XR"}
ZSTD, ZSTD_WITH_HEADER = 5, 6


def start_of(tile: Any, letter: str) -> int:
    return tile.start[tile.axes.index(letter)] if letter in tile.axes else 0


def sides_of(tile: Any) -> tuple[int, int]:
    return tile.shape[tile.axes.index("Y")], tile.shape[tile.axes.index("X")]


def pixels_of(tile: Any) -> Array:
    """Decode a tile to rows, columns and colours. The library predates Zstandard, which ZEN now writes."""
    shape = (*sides_of(tile), tile.shape[-1])
    if tile.compression not in (ZSTD, ZSTD_WITH_HEADER):
        return tile.data_segment().data(resize=False).reshape(shape)[..., :3]
    import imagecodecs

    data, dtype = tile.data_segment().data(raw=True), np.dtype(tile.dtype).base
    header = data[: data[0]] if tile.compression == ZSTD_WITH_HEADER else b""
    size = int(np.prod(shape)) * dtype.itemsize
    values = np.frombuffer(imagecodecs.zstd_decode(data[len(header) :], out=size), np.uint8)
    if header[1:3] == b"\x01\x01" and dtype.itemsize == 2:  # all the low bytes come before all the high ones
        values = values.reshape(2, -1).T.ravel()
    return values.view(dtype).reshape(shape)[..., 2::-1]  # stored as blue, green, red


def bounds_of(tiles: list[Any]) -> tuple[Array, Array]:
    """Return the first row and column that the tiles cover, and how many of each."""
    corners = np.array([[start_of(tile, letter) for letter in "YX"] for tile in tiles])
    return corners.min(axis=0), (corners + [sides_of(tile) for tile in tiles]).max(axis=0) - corners.min(
        axis=0
    )


def read(request: Request) -> Raster:
    from xml.etree import ElementTree

    czifile = require("czifile", "czi", "A Zeiss CZI file")
    file = request.resources.enter_context(czifile.CziFile(request.local_path(), multifile=False))
    metadata = ElementTree.fromstring(file.metadata() or "<none/>")
    by_scene: dict[int, list[Any]] = {}
    for tile in sorted(file.subblock_directory, key=lambda tile: tile.mosaic_index or 0):
        if tile.file_part != file.header.file_part:
            raise ReadError("The CZI image is spread over several files. Save it as one file in ZEN.")
        if tile.stored_shape == tile.shape:  # the others are levels of a pyramid
            by_scene.setdefault(start_of(tile, "S"), []).append(tile)
    titles = {scene.get("Index"): scene.get("Name", "") for scene in metadata.iterfind(".//Scenes/Scene")}
    numbers = sorted(by_scene)
    scenes = dict(zip(numbered([titles.get(str(number), "") for number in numbers]), numbers, strict=True))
    shapes = {name: bounds_of(by_scene[number])[1].tolist() for name, number in scenes.items()}
    tiles = by_scene[scenes[choose_layer(request.layer, shapes)]]
    if len({tile.shape[-1] for tile in tiles}) > 1:
        raise ReadError("The scene mixes grey and colour channels. Export each as OME-TIFF.")

    letters = [letter for letter in "TZC" + "RIHVB" if len({start_of(tile, letter) for tile in tiles}) > 1]
    starts = {letter: sorted({start_of(tile, letter) for tile in tiles}) for letter in letters}
    planes: dict[tuple[int, ...], list[Any]] = {}
    for tile in tiles:
        planes.setdefault(tuple(start_of(tile, letter) for letter in letters), []).append(tile)
    corner, (height, width) = bounds_of(tiles)
    colours, dtype = (
        min(tiles[0].shape[-1], 3),
        np.result_type(*{np.dtype(tile.dtype).base for tile in tiles}),
    )

    def plane(place: dict[str, int]) -> Array:
        pixels, empty = np.zeros((height, width, colours), dtype), np.ones((height, width, colours), bool)
        for tile in planes.get(tuple(starts[letter][place[letter]] for letter in letters), []):
            (top, left), (rows, columns) = [start_of(tile, side) for side in "YX"] - corner, sides_of(tile)
            window = np.s_[top : top + rows, left : left + columns]
            pixels[window], empty[window] = pixels_of(tile), False
        return np.ma.masked_array(pixels, empty) if empty.any() else pixels

    sizes = {letter: len(starts[letter]) for letter in letters} | {"Y": int(height), "X": int(width)}
    steps = (metadata.findtext(f".//Scaling/Items/Distance[@Id='{side}']/Value") for side in "YX")
    raster = request.raster_of_planes(sizes | ({"S": colours} if colours > 1 else {}), dtype, plane)
    return replace(
        raster.with_band_names(
            one.get("Name") for one in metadata.iterfind(".//Dimensions/Channels/Channel")
        ),
        pixel_size=pixel_size(next(steps), next(steps), "m"),
        lossy=next((LOSSY[tile.compression] for tile in tiles if tile.compression in LOSSY), None),
    )


FORMAT = Format("CZI", rb"ZISRAWFILE", (".czi",), read, layers=True)
