"""Leica's LIF. The image is the plane that was scanned, which may be XZ or a line over time."""

from dataclasses import replace
from typing import Any

from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.images.format import Format, Request
from noiseest.images.layers import choose_layer, numbered
from noiseest.images.raster import Raster
from noiseest.images.units import millimetres, pixel_size


def step_along(image: Any, letter: str) -> float | None:
    places = image.coords.get(letter, ())
    # Some scenes have a length of 1 m for each pixel, which means that they have none.
    step = (places[-1] - places[0]) / (len(places) - 1) if letter in "XYZ" and len(places) > 1 else 1
    return millimetres(step, "m") if abs(step) < 1 else None


def read(request: Request) -> Raster:
    liffile = require("liffile", "lif", "A Leica LIF file")
    file = request.resources.enter_context(liffile.LifFile(request.local_path()))
    images = [image for image in file.images if not image.is_flim]
    scenes = dict(zip(numbered([image.path for image in images]), images, strict=True))
    image = scenes[choose_layer(request.layer, {name: image.shape for name, image in scenes.items()})]
    if image.memory_block.offset + image.nbytes > request.length():
        raise EOFError("it ends early")
    letters = [letter for letter in image.dims if letter != "S"]
    if len(letters) < 2 or not set(letters[-2:]) <= set("XYZT"):
        raise ReadError(f"The scene's axes, {', '.join(image.dims)}, end in no plane. Export it as OME-TIFF.")
    # In a stack of XZ planes it is Y that counts the slices.
    renamed = {"Y": "Z", "X": "Z"} | dict(zip(letters[-2:], "YX", strict=True))
    sizes = {renamed.get(letter, letter): length for letter, length in image.sizes.items()}
    raster = request.raster_of_planes(
        sizes,
        image.dtype,
        lambda place: image.frame(**{letter: place[renamed.get(letter, letter)] for letter in letters[:-2]}),
    )
    return replace(raster, pixel_size=pixel_size(*(step_along(image, letter) for letter in letters[-2:])))


FORMAT = Format("LIF", rb"\x70\0\0\0.{4}\x2a.{4}<\0L\0M\0S\0", (".lif",), read, layers=True)
