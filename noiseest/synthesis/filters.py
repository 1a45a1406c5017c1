"""The filters of a simulated camera. All work on the last two axes, in single precision."""

import io
import math

import numpy as np
from PIL import Image
from scipy import ndimage

from noiseest.arrays import Array


def neighbours(values: Array, distance: int, axis: int) -> Array:
    """Return the mean of the two pixels this far along an axis."""
    if values.shape[axis] <= 2 * distance:
        return values
    result = np.empty_like(values)
    source, target = np.moveaxis(values, axis, 0), np.moveaxis(result, axis, 0)
    np.add(source[: -2 * distance], source[2 * distance :], out=target[distance:-distance])
    target[:distance] = 2 * source[distance : 2 * distance]
    target[-distance:] = 2 * source[-2 * distance : -distance]
    result *= 0.5
    return result


def binomial(values: Array, distance: int = 1) -> Array:
    """Smooth with the kernel (1, 2, 1) / 4, its taps this far apart."""
    for axis in (-2, -1):
        values = 0.5 * (values + neighbours(values, distance, axis))
    return values


def blur(values: Array, width: float) -> Array:
    return ndimage.gaussian_filter(values, width, axes=(-2, -1), truncate=3) if width > 0.2 else values


def resize(planes: Array, shape: tuple[int, ...], method: Image.Resampling) -> Array:
    if planes.shape[1:] == shape:
        return planes
    return np.array(
        [np.asarray(Image.fromarray(plane).resize((shape[1], shape[0]), method)) for plane in planes]
    )


def bilateral(plane: Array, radius: int, tolerance: Array | float) -> Array:
    """Average each pixel with those of its neighbours that differ from it by less than about the tolerance."""
    wide, (height, width) = np.pad(plane, radius, "symmetric"), plane.shape
    change, total = np.zeros_like(plane), np.zeros_like(plane)
    for down, across in np.ndindex(2 * radius + 1, 2 * radius + 1):
        if math.hypot(down - radius, across - radius) <= radius + 0.5:
            difference = wide[down : down + height, across : across + width] - plane
            weight = np.maximum(1 - np.abs(difference) / (2 * tolerance), 0)
            change += weight * difference
            total += weight
    return plane + change / total


def jpeg(planes: Array, tables: list[list[int]], subsampling: int) -> Array:
    """Compress one or three planes of 8-bit values with these quantisation tables, and decode them again."""
    pixels = np.moveaxis(np.rint(planes).clip(0, 255).astype(np.uint8), 0, -1)
    buffer = io.BytesIO()
    image = Image.fromarray(pixels[..., 0] if len(planes) == 1 else pixels)
    image.save(buffer, "JPEG", qtables=tables, subsampling=subsampling)
    return np.moveaxis(np.atleast_3d(np.asarray(Image.open(buffer), np.float32)), -1, 0)


def jpeg_tables(quality: int) -> list[list[int]]:
    """Return the standard tables for luminance and colour at a quality from 1 to 100."""
    buffer = io.BytesIO()
    Image.new("RGB", (8, 8)).save(buffer, "JPEG", quality=quality)
    return [list(table) for table in getattr(Image.open(buffer), "quantization", {}).values()]
