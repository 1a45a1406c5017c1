"""Imaris: a dataset for each level, time point and channel, padded to whole chunks."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.images.chunked import Chunked
from noiseest.images.faults import MalformedError
from noiseest.images.format import Request
from noiseest.images.formats.hdf5.conventions import Nodes
from noiseest.images.formats.hdf5.tree import Hdf5Tree
from noiseest.images.header import Header
from noiseest.images.raster import Raster
from noiseest.images.units import millimetres, pixel_size
from noiseest.images.window import Part

FINEST = r"DataSet/ResolutionLevel 0/TimePoint (\d+)/Channel (\d+)/Data"


def is_imaris(nodes: Nodes) -> bool:
    return any(re.fullmatch(FINEST, path) for path in nodes)


def spelled(node: Any, name: str) -> str:
    """Return an attribute, which Imaris stores as an array of single letters."""
    letters = np.ravel(getattr(node, "attrs", {}).get(name, []))
    word = b"".join(one if isinstance(one, bytes) else str(one).encode() for one in letters)
    return word.decode(errors="replace")


def step_along(image: Any, letter: str, count: int) -> float | None:
    """Return the step in mm, from the two ends of the image along X, Y or Z."""
    with suppress(ValueError):
        low, high = (float(spelled(image, f"{end}{'XYZ'.index(letter)}")) for end in ("ExtMin", "ExtMax"))
        return millimetres((high - low) / count, spelled(image, "Unit") or "um")
    return None


def read(request: Request, tree: Hdf5Tree, nodes: Nodes) -> Raster:
    paths = {(int(found[1]), int(found[2])): path for path in nodes if (found := re.fullmatch(FINEST, path))}
    times, channels = (sorted(set(numbers)) for numbers in zip(*paths, strict=True))
    if len(paths) < len(times) * len(channels):
        raise MalformedError("some of its time points lack a channel")
    for path in paths.values():
        tree.check_storage(nodes[path])
    first, group = nodes[paths[min(paths)]], nodes[paths[min(paths)].removesuffix("/Data")]
    sizes = {"T": len(times), "C": len(channels)}
    for letter, padded in zip("ZYX", first.shape, strict=True):
        sizes[letter] = int(spelled(group, f"ImageSize{letter}") or padded)
    volumes: dict[tuple[int, int], Chunked] = {}  # those of one time point

    def plane(place: dict[str, int], part: Part) -> Array:
        key = times[place.get("T", 0)], channels[place.get("C", 0)]
        if any(time != key[0] for time, _ in volumes):
            volumes.clear()
        return volumes.setdefault(key, Chunked(nodes[paths[key]]))[place.get("Z", 0), *part]

    kept = {letter: length for letter, length in sizes.items() if length > 1 or letter in "YX"}
    raster = request.raster_of_planes(kept, first.dtype, plane)
    names = (spelled(nodes.get(f"DataSetInfo/Channel {channel}"), "Name") for channel in channels)
    depth, *sides = (step_along(nodes.get("DataSetInfo/Image"), letter, sizes[letter]) for letter in "ZYX")
    return replace(raster.with_band_names(names), pixel_size=pixel_size(*sides), header=lambda: Header(depth))
