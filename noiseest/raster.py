"""An image as a sequence of frames, and the rules that tell a bare array's layout."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import InputError

GRAY, RGB = ("gray",), ("red", "green", "blue")
CMYK = ("cyan", "magenta", "yellow", "black")
# An axis this short is colour, never a side of the image.
MAX_COLOURS = 4


@dataclass(frozen=True)
class Frame:
    """Pixels of shape (height, width, channels), perhaps masked, and their opacity if they have one."""

    pixels: Array
    names: tuple[str, ...]
    alpha: Array | None = None

    def is_gray(self) -> bool:
        """Tell whether it has one channel, or three that are equal."""
        if self.names != RGB:
            return self.names == GRAY
        strips = (np.asarray(self.pixels[row : row + 64]) for row in range(0, len(self.pixels), 64))
        return all(np.array_equal(strip[..., :2], strip[..., 1:], equal_nan=True) for strip in strips)


@dataclass(frozen=True)
class Mosaic:
    """The top left 2x2 pixels of a raw image: their colours, such as "RGGB", and their black levels."""

    colours: str
    black: tuple[int, ...]


@dataclass(frozen=True)
class Raster:
    """An image whose `count` frames are loaded one at a time. `shape` and `dtype` are as stored."""

    shape: tuple[int, ...]
    dtype: str
    count: int
    load: Callable[[int], Frame]
    limits: tuple[float, float] | None = None  # the values that the file allows, if fewer than its type does
    mosaic: Mosaic | None = None
    lossy: str | None = None  # the name of the compression, if it loses data
    format: str | None = None
    channel_axis: int | None = None  # of a bare array
    tables: Array | None = None  # a JPEG's quantisation steps for luminance and colour, (2, 64)

    @property
    def layout(self) -> "Layout":
        return Layout(self.shape, self.channel_axis)


@dataclass(frozen=True)
class Layout:
    """How an image's own axes relate to (frames, height, width, channels)."""

    shape: tuple[int, ...]
    channel_axis: int | None = None

    def restore(self, stack: Array) -> Array:
        """Give a stack the image's own axes if it holds all of the image, and else only the axes it needs."""
        if stack.size != math.prod(self.shape):
            return stack.squeeze(tuple(axis for axis in (0, 3) if stack.shape[axis] == 1))
        if self.channel_axis is None:
            return stack.reshape(self.shape)
        shape = list(self.shape)
        shape.append(shape.pop(self.channel_axis))
        return np.moveaxis(stack.reshape(shape), -1, self.channel_axis)


def colour_frame(pixels: Array, names: tuple[str, ...] | None = None) -> Frame:
    """Return the frame of grey, grey and alpha, RGB or RGBA pixels, or of the colours named and alpha."""
    pixels = pixels[..., None] if pixels.ndim == 2 else pixels
    names = names or (GRAY if pixels.shape[2] < 3 else RGB)
    alpha = pixels[..., len(names)] if pixels.shape[2] > len(names) else None
    return Frame(pixels[..., : len(names)], names, alpha)


def band_frame(pixels: Array, guess_alpha: bool = False) -> Frame:
    """Return the frame of pixels whose channels have no stated meaning."""
    if pixels.ndim == 2 or pixels.shape[2] in (1, 3):
        return colour_frame(pixels)
    if guess_alpha and pixels.shape[2] in (2, 4):
        last = np.asarray(pixels[..., -1])
        # Opacity is mostly off or full, which no band of a noisy image is.
        if np.mean((last == 0) | (last == last.max())) > 0.9:
            return colour_frame(pixels)
    return Frame(pixels, tuple(f"band {index}" for index in range(pixels.shape[2])))


def guess_channel_axis(shape: tuple[int, ...]) -> int | None:
    """Return the axis of the channels, or None if the leading axes count grey frames."""
    if len(shape) == 2:
        return None
    if shape[-1] <= MAX_COLOURS or 2 * shape[-1] <= min(shape[-3:-1]):
        return len(shape) - 1
    if shape[-3] <= MAX_COLOURS or 2 * shape[-3] <= min(shape[-2:]):
        return None
    raise InputError(
        f"An array of shape {shape} can be frames of an image or bands of one. "
        "Say which axis counts them with --channel-axis (channel_axis= in Python)."
    )


def array_raster(array: Array, channel_axis: int | None = None) -> Raster:
    """Lay out a bare array. Apart from the channel axis, the last two are the image and the rest frames."""
    if array.ndim < 2 or array.size == 0:
        raise InputError(f"An image needs at least two axes and one pixel, not shape {array.shape}.")
    if channel_axis is not None and array.ndim > 2 and not -array.ndim <= channel_axis < array.ndim:
        raise InputError(f"channel_axis {channel_axis} is not an axis of shape {array.shape}.")
    axis = channel_axis if channel_axis is not None and array.ndim > 2 else guess_channel_axis(array.shape)
    stack = array[..., None] if axis is None else np.moveaxis(array, axis, -1)

    def load(index: int) -> Frame:
        place = np.unravel_index(index, stack.shape[:-3]) if stack.ndim > 3 else ()
        return band_frame(stack[place], guess_alpha=channel_axis is None)

    return Raster(array.shape, array.dtype.name, int(np.prod(stack.shape[:-3])), load, channel_axis=axis)
