"""Nikon's ND2. Each position of the stage is a scene."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.extras import require
from noiseest.images.format import RELEASE_BYTES, Format, Request
from noiseest.images.header import Header
from noiseest.images.layers import choose_layer, numbered
from noiseest.images.raster import Raster
from noiseest.images.units import PixelSize, millimetres, pixel_size, seconds
from noiseest.images.window import Part


def scene_names(file: Any) -> list[str]:
    count = file.sizes.get("P", 1)
    loops = [loop for loop in file.experiment if loop.type == "XYPosLoop"] if count > 1 else []
    names = [point.name or "" for loop in loops for point in loop.parameters.points]
    return numbered(names if len(names) == count else [""] * count)


def channel_names(file: Any) -> list[str]:
    with suppress(Exception):  # the library parses all the optics for this, and fails on some
        return [channel.channel.name for channel in file.metadata.channels]
    return []


def size_of(file: Any) -> PixelSize | None:
    with suppress(Exception):  # as above
        steps = file.voxel_size()
        if (steps.y, steps.x) != (1, 1):  # which stands in for no calibration
            return pixel_size(steps.y, steps.x, "um")
    return None


def header_of(file: Any) -> Header:
    depth = period = None
    with suppress(Exception):  # as above
        for loop in file.experiment:
            if loop.type == "ZStackLoop":
                depth = loop.parameters.stepUm
            elif loop.type == "TimeLoop":
                period = loop.parameters.periodMs
        if not period:  # it ran as fast as it could, or in several phases
            firsts = [number for number, at in enumerate(file.loop_indices) if sum(at.values()) == at["T"]]
            start, end = (file.frame_metadata(n).channels[0].time.relativeTimeMs for n in (0, firsts[-1]))
            period = (end - start) / (len(firsts) - 1)
    return Header(millimetres(depth, "um"), seconds(period, "ms"))


def read(request: Request) -> Raster:
    nd2 = require("nd2", "nd2", "A Nikon ND2 file")
    file = request.resources.enter_context(nd2.ND2File(request.local_path()))
    sizes = {letter: length for letter, length in file.sizes.items() if letter != "P"}
    names = scene_names(file)
    scene = names.index(choose_layer(request.layer, dict.fromkeys(names, tuple(sizes.values()))))
    # The file stores all channels of one exposure and slice together.
    stored = [length for letter, length in sizes.items() if letter in "CYXS"]
    request.admit(stored)
    loops = {letter: length for letter, length in file.sizes.items() if letter not in "CYXS"}

    loaded = 0

    def plane(place: dict[str, int], part: Part) -> Array:
        nonlocal loaded
        loaded += math.prod(stored) * file.dtype.itemsize
        if loaded > RELEASE_BYTES:  # the library maps the file, and keeps in memory all that has been read
            file.close()
            file.open()
            loaded = 0
        number = 0
        for letter, length in loops.items():
            number = number * length + (scene if letter == "P" else place[letter])
        channels = file.read_frame(number).reshape(stored)
        pixels = np.array((channels[place["C"]] if "C" in place else channels)[part])
        return pixels[..., ::-1] if "S" in sizes else pixels  # stored as blue, green, red

    return replace(
        request.raster_of_planes(sizes, file.dtype, plane).with_band_names(channel_names(file)),
        pixel_size=size_of(file),
        header=partial(header_of, file),
        lossy="lossy ND2" if file.attributes.compressionType == "lossy" else None,
    )


FORMAT = Format("ND2", rb"\xda\xce\xbe\x0a", (".nd2",), read, layers=True)
