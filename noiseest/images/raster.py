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
    volume: bool = False  # whether the frames are slices of one object, acquired alike
    array: Array | None = None  # a bare array, whose layout was only guessed

    def arrangement(self, channels: bool) -> "Layout":
        return self.layout or replace(Layout.of_frames(self.shape), channels=channels)

    def restore(self, stack: Array) -> Array:
        return self.arrangement(False).restore(stack)

    def split(self, mask: Array | None) -> Callable[[int], Array | None]:
        """Return each frame's part of a mask. It may be the whole image's, one volume's or one frame's."""
        if mask is not None and mask.ndim > 2 and self.layout and mask.shape == self.shape[: mask.ndim]:
            mask = np.broadcast_to(np.expand_dims(mask, tuple(range(mask.ndim, len(self.shape)))), self.shape)
        if mask is None or mask.ndim < 3 or mask.shape != self.shape:
            return lambda _: None if mask is None else np.atleast_3d(mask)
        stack = self.arrangement(len(self.shape) > 2 + (self.count > 1)).arrange(mask)
        return lambda index: stack[np.unravel_index(index, stack.shape[:-3]) if stack.ndim > 3 else ()]

    @property
    def axes(self) -> str:
        """A letter for each axis: Y for rows, X for columns, C for channels, Z for slices and F for frames."""
        layout = self.arrangement(len(self.shape) > 2 + (self.count > 1))
        leading = len(self.shape) - 2 - layout.channels
        letters = ("F" * (leading - 1) + "Z" if self.volume else "F" * leading) + "YX" + "C" * layout.channels
        return "".join(letters[place] for place in np.argsort(layout.order))

    def frame_name(self, index: int) -> str:
        if not self.volume:
            return f"frame {index}"
        slices = self.shape[self.axes.index("Z")]
        return (
            f"slice {index}" if slices == self.count else f"volume {index // slices} slice {index % slices}"
        )


@dataclass(frozen=True)
class Layout:
    """An array's axes, in `order`: those that count frames, the rows, the columns, and any of `channels`."""

    shape: tuple[int, ...]
    order: tuple[int, ...]
    channels: bool = False

    @staticmethod
    def of_frames(shape: tuple[int, ...]) -> "Layout":
        return Layout(shape, tuple(range(len(shape))))

    @property
    def sides(self) -> tuple[int, ...]:
        """The axes of the rows and of the columns."""
        return self.order[-3:-1] if self.channels else self.order[-2:]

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


def guess_layout(shape: tuple[int, ...]) -> tuple[Layout, bool]:
    """Return how to read a bare array, and whether it is a volume."""
    axes = tuple(range(len(shape)))

    def oblong(first: int) -> float:
        return abs(math.log(shape[first] / shape[first + 1]))

    if len(shape) == 2:
        return Layout(shape, axes), False
    if (
        len(shape) == 4
        and min(shape[:3]) > MAX_COLOURS
        and 2 * shape[0] > min(shape[1:3])
        and oblong(0) < min(oblong(1), oblong(2) + 1e-9)
        and shape[0] > shape[3]
    ):
        return Layout(shape, (3, 2, 0, 1)), True
    if shape[-1] <= MAX_COLOURS or 2 * shape[-1] <= min(shape[-3:-1]):
        return Layout(shape, axes, True), False
    if shape[-3] <= MAX_COLOURS or 2 * shape[-3] <= min(shape[-2:]):
        return Layout(shape, axes), False
    # A slice is the pair of neighbouring axes that is nearest to a square.
    return Layout(
        shape,
        (*axes[:-3], axes[-1], *axes[-3:-1]) if oblong(len(shape) - 3) < oblong(len(shape) - 2) else axes,
    ), True


def array_raster(array: Array, channel_axis: int | None = None) -> Raster:
    """Lay out a bare array. Given the channel axis, the last two of the others are the image and the rest frames."""
    if array.ndim < 2 or array.size == 0:
        raise InputError(f"An image needs at least two axes and one pixel, not shape {array.shape}.")
    if channel_axis is None or array.ndim == 2:
        layout, volume = guess_layout(array.shape)
        return replace(laid_out(array, layout, guess_alpha=True), volume=volume, array=array)
    if not -array.ndim <= channel_axis < array.ndim:
        raise InputError(f"channel_axis {channel_axis} is not an axis of shape {array.shape}.")
    axis = channel_axis % array.ndim
    return laid_out(
        array, Layout(array.shape, (*(other for other in range(array.ndim) if other != axis), axis), True)
    )


def laid_out(array: Array, layout: Layout, guess_alpha: bool = False) -> Raster:
    stack = layout.arrange(array)

    def load(index: int) -> Frame:
        frame = band_frame(stack[np.unravel_index(index, stack.shape[:-3]) if stack.ndim > 3 else ()])
        alpha = (
            guess_alpha
            and stack.shape[-1] in (2, 4)
            and array.dtype.kind != "c"
            and looks_like_alpha(frame.pixels[..., -1])
        )
        return frame.with_alpha() if alpha else frame

    return Raster(array.shape, array.dtype.name, math.prod(stack.shape[:-3]), load, layout=layout)
