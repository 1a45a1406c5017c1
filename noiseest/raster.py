"""An image as a sequence of frames, and the rules that tell a bare array's layout."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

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

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape as stored: with alpha, and without an axis for a single channel."""
        count = self.pixels.shape[2] + (self.alpha is not None)
        return (*self.pixels.shape[:2], *[count][: count > 1])

    def with_alpha(self) -> "Frame":
        """Take the last channel for opacity."""
        return replace(band_frame(self.pixels[..., :-1]), alpha=self.pixels[..., -1])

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
    layout: "Layout | None" = None  # of an array whose axes are not simply frames, rows, columns and channels
    tables: Array | None = None  # a JPEG's quantisation steps for luminance and colour, (2, 64)

    def restore(self, stack: Array) -> Array:
        return (self.layout or Layout.of_frames(self.shape)).restore(stack)


@dataclass(frozen=True)
class Layout:
    """An array's axes, in `order`: those that count frames, the rows, the columns, and any of `channels`."""

    shape: tuple[int, ...]
    order: tuple[int, ...]
    channels: bool = False

    @staticmethod
    def of_frames(shape: tuple[int, ...]) -> "Layout":
        return Layout(shape, tuple(range(len(shape))))

    def arrange(self, array: Array) -> Array:
        """Return a view whose last three axes are rows, columns and channels."""
        return array.transpose(self.order) if self.channels else array.transpose(self.order)[..., None]

    def restore(self, stack: Array) -> Array:
        """Give (frames, rows, columns, channels) the array's own axes if it is whole, or else those it needs."""
        if stack.size != math.prod(self.shape):
            return stack.squeeze(tuple(axis for axis in (0, 3) if stack.shape[axis] == 1))
        return stack.reshape([self.shape[axis] for axis in self.order]).transpose(np.argsort(self.order))


def colour_frame(pixels: Array, names: tuple[str, ...] | None = None) -> Frame:
    """Return the frame of grey, grey and alpha, RGB or RGBA pixels, or of the colours named and alpha."""
    pixels = pixels[..., None] if pixels.ndim == 2 else pixels
    names = names or (GRAY if pixels.shape[2] < 3 else RGB)
    alpha = pixels[..., len(names)] if pixels.shape[2] > len(names) else None
    return Frame(pixels[..., : len(names)], names, alpha)


def band_names(count: int) -> tuple[str, ...]:
    return GRAY if count == 1 else tuple(f"band {index}" for index in range(count))


def band_frame(pixels: Array) -> Frame:
    """Return the frame of pixels whose channels have no stated meaning. Three are taken for RGB."""
    if pixels.ndim == 2 or pixels.shape[2] == 3:
        return colour_frame(pixels)
    return Frame(pixels, band_names(pixels.shape[2]))


def looks_like_alpha(band: Array) -> bool:
    """Opacity is mostly off or full, and where it is on it has plateaus. A sparse stain's noise has none."""
    band = np.asarray(band)
    full = band == band.max()
    if not band.max() > 0 or np.mean(full | (band == 0)) <= 0.9:
        return False
    return bool(np.count_nonzero(full[1:] & full[:-1]) > 0.5 * np.count_nonzero(band))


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
    if axis is None:
        return laid_out(array, Layout.of_frames(array.shape))
    axis %= array.ndim
    order = (*(other for other in range(array.ndim) if other != axis), axis)
    return laid_out(array, Layout(array.shape, order, True), guess_alpha=channel_axis is None)


def laid_out(array: Array, layout: Layout, guess_alpha: bool = False) -> Raster:
    stack = layout.arrange(array)

    def load(index: int) -> Frame:
        frame = band_frame(stack[np.unravel_index(index, stack.shape[:-3]) if stack.ndim > 3 else ()])
        alpha = guess_alpha and stack.shape[-1] in (2, 4) and looks_like_alpha(frame.pixels[..., -1])
        return frame.with_alpha() if alpha else frame

    return Raster(array.shape, array.dtype.name, math.prod(stack.shape[:-3]), load, layout=layout)
