"""Leica's LIF. The image is the plane that was scanned, which may be XZ or a line over time."""

from dataclasses import replace
from functools import partial
from typing import Any

from noiseest.arrays import Array
from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.images.axes import microscope_letters
from noiseest.images.faults import CutOffError
from noiseest.images.format import Format, Request
from noiseest.images.header import Header
from noiseest.images.layers import choose_layer, numbered
from noiseest.images.raster import Raster
from noiseest.images.units import millimetres, pixel_size, seconds

BLUE_TAG = "3"  # as a channel's tag


def step_along(image: Any, letter: str) -> float | None:
    places = image.coords.get(letter, ())
    # Some scenes have a length of 1 m for each pixel, which means that they have none.
    step = (places[-1] - places[0]) / (len(places) - 1) if letter in "XYZ" and len(places) > 1 else 1
    return millimetres(step, "m") if abs(step) < 1 else None


def header_of(image: Any, letters: list[str]) -> Header:
    """`letters` are the axes that count frames."""
    depth = next((step_along(image, letter) for letter in letters if letter in "XYZ"), None)
    times: Any = image.coords.get("T", ()) if "T" in letters else ()
    return Header(depth, seconds((times[-1] - times[0]) / (len(times) - 1), "s") if len(times) > 1 else None)


def channels_of(image: Any) -> list[Any]:
    channels = image.xml_element.findall("./Data/Image/ImageDescription/Channels/ChannelDescription")
    return sorted(channels, key=lambda channel: int(channel.get("BytesInc")))


def names_of(image: Any) -> list[str]:
    return [channel.get("NameOfMeasuredQuantity") or channel.get("LUTName") for channel in channels_of(image)]


def mapped(image: Any, request: Request) -> Array:
    """Return the scene as it lies in the file. The library's own frames take no account of padded rows."""
    dimensions = image.xml_element.findall("./Data/Image/ImageDescription/Dimensions/DimensionDescription")
    strides = sorted(int(one.get("BytesInc")) for one in dimensions if int(one.get("NumberOfElements")) > 1)
    dtype, shape = image.dtype, list(image.shape)
    if "S" in image.dims:
        shape[-2] = strides[1] // strides[0]
    stored = request.mapped(image.memory_block.offset, dtype, shape)[tuple(map(slice, image.shape))]
    is_reversed = "S" in image.dims and channels_of(image)[0].get("ChannelTag") == BLUE_TAG
    return stored[..., ::-1] if is_reversed else stored


def read(request: Request) -> Raster:
    liffile = require("liffile", "lif", "A Leica LIF file")
    file = request.resources.enter_context(liffile.LifFile(request.local_path()))
    images = [image for image in file.images if not image.is_flim]
    scenes = dict(zip(numbered([image.path for image in images]), images, strict=True))
    image = scenes[choose_layer(request.layer, {name: image.shape for name, image in scenes.items()})]
    if image.memory_block.offset + image.nbytes > request.length():
        raise CutOffError
    letters = [letter for letter in image.dims if letter != "S"]
    if len(letters) < 2 or not set(letters[-2:]) <= set("XYZT"):
        raise ReadError(f"The scene's axes, {', '.join(image.dims)}, end in no plane. Export it as OME-TIFF.")
    # In a stack of XZ planes it is Y that counts the slices.
    renamed = {"Y": "Z", "X": "Z"} | dict(zip(letters[-2:], "YX", strict=True))
    sizes = {renamed.get(letter, letter): length for letter, length in image.sizes.items()}
    array = mapped(image, request)
    raster = request.raster_of(array, microscope_letters(sizes)).with_band_names(names_of(image))
    size = pixel_size(*(step_along(image, letter) for letter in letters[-2:]))
    return replace(raster, pixel_size=size, header=partial(header_of, image, letters[:-2]))


FORMAT = Format("LIF", rb"\x70\0\0\0.{4}\x2a.{4}<\0L\0M\0S\0", (".lif",), read, layers=True)
