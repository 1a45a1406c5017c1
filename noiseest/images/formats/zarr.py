"""Zarr and OME-Zarr, versions 2 and 3. The folder is one image, and of a pyramid the finest level is read."""

import json
import os
import posixpath
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.images.axes import StatedAxes, axes_from_words
from noiseest.images.chunked import Chunked, unpacked
from noiseest.images.format import Format, Request
from noiseest.images.layers import choose_layer
from noiseest.images.links import inside
from noiseest.images.raster import Raster
from noiseest.images.units import millimetres

MARKERS = "zarr.json", ".zarray", ".zgroup"
LOSSY_CODECS = r"\b(bitround|quantize|fixedscaleoffset|zfpy)\b"
Document = dict[str, Any]


def check_links(root: str, folder: str) -> None:
    """Refuse a symbolic link in this folder that leads out of the `root`."""
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_symlink():
                inside(root, os.path.relpath(entry.path, root))


def metadata_in(root: str, folder: str) -> Document:
    """Return what a group or an array says of itself, with its attributes under one key in either version."""

    def document(name: str) -> Document:
        path = os.path.relpath(os.path.join(folder, name), root)
        return json.loads(Path(inside(root, path)).read_bytes()) if Path(folder, name).is_file() else {}

    node = document("zarr.json") or document(".zarray") | {"attributes": document(".zattrs")}
    return {"attributes": {}} | node


def nodes_in(root: str) -> dict[str, Document]:
    """Return the groups and the arrays by their paths, without looking at any chunk."""
    nodes = {}
    for folder, subfolders, _ in os.walk(root):
        node = nodes[Path(folder).relative_to(root).as_posix()] = metadata_in(root, folder)
        if "shape" in node:
            subfolders.clear()
        else:
            check_links(root, folder)
            subfolders.sort()
    return nodes


def pyramids_in(nodes: dict[str, Document]) -> dict[str, tuple[list[str], Document]]:
    """Return each OME-Zarr image by the path of its group: the paths of its levels, and its description."""
    pyramids = {}
    for path, node in nodes.items():
        ome = node["attributes"].get("ome", node["attributes"])
        for pyramid in ome.get("multiscales", [])[:1]:
            levels = (posixpath.join(path, level["path"]) for level in pyramid["datasets"])
            pyramids[path] = list(map(posixpath.normpath, levels)), ome.get("omero", {}) | pyramid
    return pyramids


def ome_space(pyramid: Document, level: int) -> tuple[Any, list[Document]]:
    """Return the axes of a level's physical space, and the transformations that lead there from its indices."""
    changes = pyramid["datasets"][level].get("coordinateTransformations", [])
    if "coordinateSystems" not in pyramid:  # before version 0.6. The first versions always had five axes
        return pyramid.get("axes", "tczyx"), changes + pyramid.get("coordinateTransformations", [])
    # The level names its own system. The pyramid's transformations lead on to others, such as an atlas.
    output = changes[0].get("output") if changes else None
    name, systems = output.get("name") if isinstance(output, dict) else output, pyramid["coordinateSystems"]
    system = next((one for one in systems if one["name"] == name), systems[0])
    return system["axes"], [part for change in changes for part in change.get("transformations", [change])]


def ome_meaning(pyramid: Document, level: int, count: int) -> StatedAxes:
    """Return the letters of a level's axes, and the step along each in mm."""
    stated, changes = ome_space(pyramid, level)
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in stated]
    if len(axes) != count:
        return None, []
    scale = [1.0] * count
    for change in changes:
        scale = [old * new for old, new in zip(scale, change.get("scale", [1] * count), strict=True)]
    words = [axis["type"] if axis.get("type") in ("time", "channel") else axis["name"] for axis in axes]
    steps = [millimetres(step, axis.get("unit")) for step, axis in zip(scale, axes, strict=True)]
    return axes_from_words(words), steps


def read(request: Request) -> Raster:
    zarr = require("zarr", "zarr", "A Zarr folder")
    assert request.path
    root = os.path.realpath(request.path)
    nodes = nodes_in(root)
    pyramids = pyramids_in(nodes)
    arrays = {path: tuple(node["shape"]) for path, node in nodes.items() if "shape" in node}
    finest = {group: levels[0] for group, (levels, _) in pyramids.items()}
    for level in finest.values():
        inside(root, level)
    asides = {level for levels, _ in pyramids.values() for level in levels[1:]}
    wanted = request.layer and finest.get(request.layer.strip("/"), request.layer)
    asides |= {
        posixpath.join(posixpath.dirname(path), name)
        for path, node in nodes.items()
        for name in str(node["attributes"].get("coordinates", "")).split()
    }
    shown = {path: shape for path, shape in arrays.items() if path not in asides or path == wanted}
    name = choose_layer(wanted, shown, [path for path in finest.values() if "labels" not in path.split("/")])

    node, folder = nodes[name], os.path.normpath(os.path.join(root, name))
    codecs = json.dumps([node.get(key) for key in ("compressor", "filters", "codecs")])
    if "pickle" in codecs:
        raise ReadError("The array's chunks are pickled, and are never unpickled. Save it as numbers.")
    for subfolder, _, _ in os.walk(folder):
        check_links(root, subfolder)
    array = zarr.open_array(zarr.storage.LocalStore(folder, read_only=True), mode="r")
    request.admit(array.chunks)
    attributes = node["attributes"]
    axes = axes_from_words(node.get("dimension_names") or attributes.get("_ARRAY_DIMENSIONS") or [])
    steps, labels = list[float | None](), []
    for levels, pyramid in pyramids.values():
        if name in levels:
            stated, steps = ome_meaning(pyramid, levels.index(name), array.ndim)
            axes, labels = stated or axes, [channel.get("label") for channel in pyramid.get("channels", [])]
    if "_ARRAY_DIMENSIONS" in attributes:  # in version 2, xarray keeps its fill value as the array's own
        attributes = {"_FillValue": node.get("fill_value")} | attributes
    raster = request.raster_of(Chunked(unpacked(array, attributes)), axes, steps)
    lossy = re.search(LOSSY_CODECS, codecs)
    return replace(raster.with_band_names(labels), lossy=lossy and f"Zarr {lossy[1]}")


FORMAT = Format("Zarr", rb"(?!)", (), read, layers=True, markers=MARKERS)
