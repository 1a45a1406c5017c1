"""Splitting an image into the grey planes that are estimated one by one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array, usable_pixels
from noiseest.raster import Raster
from noiseest.settings import Settings


@dataclass(frozen=True)
class Plane:
    """One channel of one frame, in its stored type. `usable` is None if every pixel is."""

    name: str
    pixels: Array
    usable: Array | None
    limits: tuple[float, float] | None


def planes_of(raster: Raster, settings: Settings) -> Iterator[Plane]:
    frame = raster.load(0)
    for index, name in enumerate(frame.names):
        pixels = frame.pixels[..., index]
        yield Plane(name, np.asarray(pixels), usable_pixels(pixels), settings.range or raster.limits)
