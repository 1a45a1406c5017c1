"""An image as a sequence of frames, each of which knows where it lies along the image's named axes.

A `Raster` has `count` frames, and `load(index)` reads one. `position(index)` tells its exposure (T, which
results spell F), its slice (Z) and its channel (C), and `extent` how many there are of each. Channels come in
two ways: stains or chips lie in frames of their own, along C, while colours and bands lie within one frame.

`exposures()` splits a raster along T, into rasters without that axis. `planes_of` and `conclude` treat such
an exposure as they treat any image, so its result has `pooled` channels and a map in the remaining axes.

The axes are settled when the image is opened: by the user's `axes`, else by the file, else by a guess from
the array, and only in that last case is `array` set. No later step guesses again.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from noiseest.arrays import Array, central
from noiseest.errors import InputError
from noiseest.images.axes import MAX_COLOURS, Layout, Position, given_axes, guess_layout, guess_series_layout
from noiseest.images.colours import PROBED_SIDE, are_colours
from noiseest.images.header import Header
from noiseest.images.metadata import Metadata
from noiseest.images.window import Part, Roi, Window

GRAY, RGB = ("gray",), ("red", "green", "blue")
CMYK = ("cyan", "magenta", "yellow", "black")
# So many frames, spread evenly, tell whether a movie is in colour.
PROBED_FRAMES = 5


@dataclass(frozen=True)
class Frame:
    """Pixels of shape (height, width, channels), perhaps masked, and their opacity if they have one."""

    pixels: Array
    names: tuple[str, ...]
    alpha: Array | None = None
    window: Window | None = None  # if the pixels are only that part of the frame

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape as stored: with alpha, and without an axis for a single channel."""
        count = self.pixels.shape[2] + (self.alpha is not None)
        return (*(self.window.canvas if self.window else self.pixels.shape[:2]), *[count][: count > 1])

    def with_alpha(self) -> "Frame":
        """Take the last channel for opacity."""
        return replace(band_frame(self.pixels[..., :-1]), alpha=self.pixels[..., -1], window=self.window)

    def is_gray(self) -> bool:
        """Tell whether it has one channel, or three that are equal."""
        if self.names != RGB:
            return self.names == GRAY
        strips = (np.asarray(self.pixels[row : row + 64]) for row in range(0, len(self.pixels), 64))
        return all(np.array_equal(strip[..., :2], strip[..., 1:], equal_nan=True) for strip in strips)


@dataclass(frozen=True)
class Mosaic:
    """The top left 2x2 pixels of a raw image: their colours, such as "RGGB", and their black levels.

    Both are empty if the file does not state them.
    """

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
    layout: Layout | None = None  # if the axes are not simply exposures, rows, columns and channels
    tables: Array | None = None  # a JPEG's quantisation steps for luminance and colour, (2, 64)
    array: Any = None  # a bare array, whose layout was only guessed
    roi: Roi | None = None  # the part of that array which is loaded
    may_be_colours: bool = False  # whether three frames that were taken for exposures could be colours
    packed: bool = False  # whether tiles that lie far apart were laid side by side
    # The type in which a copy is written, if the frames were converted to floats.
    rounded_to: str | None = None
    # Runs a loader of frames as `load` is run, so that a decoder's failures become our own errors.
    guard: Callable[[Callable[[int], Frame], int], Frame] = lambda read, index: read(index)
    pixel_size: tuple[float, float] | None = None  # the height and the width of a pixel, in mm
    band_names: tuple[str, ...] | None = None  # what the file calls its bands or channels
    black: tuple[int, ...] = ()  # the black level of each band of a raw file that has no mosaic
    metadata: Metadata = field(default_factory=dict)
    # For one slice of a DICOM series: the series' identifier, and where the slice lies. Files of one
    # series that lie in different places are slices of a volume, and no exposures.
    slice_of: tuple[str, tuple[float, ...]] | None = None
    warning: str | None = None  # a line for the user, about what the reader has passed over
    # Reads what else the file states, which only a writer needs. It works while the file is open.
    header: Callable[[], Header] = Header

    def arrangement(self, channels: bool | None = None) -> Layout:
        """Return the layout. Without one of its own, the axes are exposures, rows, columns and any `channels`."""
        if channels is None:
            channels = len(self.shape) > 2 + (self.count > 1)
        return self.layout or replace(Layout.of_frames(self.shape), channels=channels)

    def restore(self, stack: Array) -> Array:
        return self.arrangement().restore(stack)

    @property
    def axes(self) -> str:
        """A letter for each axis: Y for rows, X for columns, C for channels, Z for slices and F for exposures."""
        return self.arrangement().axes

    def position(self, index: int) -> Position:
        return self.arrangement().position(index)

    @property
    def extent(self) -> Position:
        """How many exposures, slices and channels the frames cover. Channels within a frame count as one."""
        return Position(*(last + 1 for last in self.position(self.count - 1)))

    @property
    def volume(self) -> bool:
        """Whether it has several slices of one object, acquired alike."""
        return self.extent.depth > 1

    def reads_as_gray(self, frame: Frame) -> bool:
        """Tell whether a frame counts as one channel: three equal colours do, except in a colour movie."""
        return frame.is_gray() and (frame.names == GRAY or self.count == 1 or not self.shows_colour)

    @cached_property
    def shows_colour(self) -> bool:
        probed = np.unique(np.linspace(0, self.count - 1, PROBED_FRAMES).round())
        return not all(self.load(int(index)).is_gray() for index in probed)

    def with_band_names(self, names: Iterable[object]) -> "Raster":
        """Keep the file's names if it has one for each band or channel. Colours have theirs."""
        layout, given = self.arrangement(), tuple("" if name is None else str(name).strip() for name in names)
        lengths = [length for letter, length in zip(layout.axes, layout.shape, strict=True) if letter == "C"]
        fits = any(given) and len(given) in lengths and len(given) > 1
        return replace(self, band_names=given) if fits else self

    def with_layout(self, layout: Layout) -> "Raster":
        """Return the same frames, in the same order, under other axes."""
        return replace(self, shape=layout.shape, layout=layout)

    def counting(self, letters: str, lengths: tuple[int, ...] | None = None) -> "Raster":
        """Say what the frames count, with a letter for each axis. `lengths` splits plain pages into several axes.

        `counting("F")` takes the slices of a volume for exposures.
        """
        layout = self.arrangement()
        if lengths is not None:
            shape = (*lengths, *self.shape[len(layout.leading) :])
            layout = replace(Layout.of_frames(shape), channels=layout.channels)
        return self.with_layout(replace(layout, letters=letters))

    def as_series(self) -> "Raster":
        """Return the image as `repeats` reads it: the first axis of a bare array counts its exposures."""
        if self.array is None:
            return self
        series = laid_out(self.array, guess_series_layout(self.shape), True, self.roi)
        guarded = replace(self, count=series.count, load=partial(self.guard, series.load))
        return guarded.with_layout(series.arrangement())

    def exposures(self) -> Iterator["Raster"]:
        """Yield each exposure as an image of its own, with all its slices and channels. Nothing is loaded."""
        layout = self.arrangement()
        single = layout.without_time()
        timed = [place for place, axis in enumerate(layout.leading) if layout.axes[axis] == "F"]
        numbers = np.moveaxis(np.arange(self.count).reshape(layout.lengths), timed, range(len(timed)))
        for frames in numbers.reshape(-1, single.count):
            yield self.of_frames(frames).with_layout(single)

    def of_frames(self, frames: Array) -> "Raster":
        return replace(self, count=len(frames), load=lambda index: self.load(int(frames[index])), array=None)


def colour_frame(pixels: Array, names: tuple[str, ...] | None = None) -> Frame:
    """Return the frame of grey, grey and alpha, RGB or RGBA pixels, or of the colours named and alpha."""
    pixels = pixels[..., None] if pixels.ndim == 2 else pixels
    names = names or (GRAY if pixels.shape[2] < 3 else RGB)
    alpha = pixels[..., len(names)] if pixels.shape[2] > len(names) else None
    return Frame(pixels[..., : len(names)], names, alpha)


def interleaved(frame: Frame) -> Array:
    """Return a frame as files store it: with its alpha, and without an axis for a single channel."""
    pixels = frame.pixels if frame.alpha is None else np.dstack([frame.pixels, frame.alpha])
    return np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)


def band_names(count: int) -> tuple[str, ...]:
    return GRAY if count == 1 else tuple(f"band {index}" for index in range(count))


def band_frame(pixels: Array) -> Frame:
    """Return the frame of pixels whose channels have no stated meaning. Three are taken for RGB."""
    if pixels.ndim == 2 or pixels.shape[2] == 3:
        return colour_frame(pixels)
    return Frame(pixels, band_names(pixels.shape[2]))


def looks_like_alpha(band: Array) -> bool:
    """Tell opacity, which is mostly off or full and has plateaus, from a sparse stain, whose noise has none."""
    band = np.asarray(band)
    full = band == band.max()
    if not band.max() > 0 or np.mean(full | (band == 0)) <= 0.9:
        return False
    return bool(np.count_nonzero(full[1:] & full[:-1]) > 0.5 * np.count_nonzero(band))


def array_raster(
    array: Any, channel_axis: int | None = None, axes: str | None = None, roi: Roi | None = None
) -> Raster:
    """Lay out a bare array by a user's `axes`, or else by a guess.

    Given the channel axis instead, the last two of the others are the image and the rest frames.
    """
    shape = tuple(array.shape)
    if len(shape) < 2 or 0 in shape:
        raise InputError(f"An image needs at least two axes and one pixel, not shape {shape}.")
    if axes:
        return laid_out(array, Layout.named(shape, given_axes(axes, shape)), roi=roi)
    if channel_axis is None or len(shape) == 2:
        return replace(guessed_raster(array, roi), array=array, roi=roi)
    if not -len(shape) <= channel_axis < len(shape):
        raise InputError(f"channel_axis {channel_axis} is not an axis of shape {shape}.")
    axis = channel_axis % len(shape)
    others = (other for other in range(len(shape)) if other != axis)
    return laid_out(array, Layout(shape, (*others, axis), True), roi=roi)


def guessed_raster(array: Any, roi: Roi | None) -> Raster:
    """Lay out an array by its shape. Three planes before the rows may be colours, as PyTorch keeps them."""
    layout = guess_layout(tuple(array.shape))
    if layout.axes.endswith("FYX") and layout.shape[-3] == 3 and array.dtype.kind in "uif":
        middle = cast(Part, central(layout.shape[-2:], PROBED_SIDE))
        verdict = are_colours([layout.frame(array, index, middle)[..., 0] for index in range(3)])
        if verdict:
            return array_raster(array, -3, roi=roi)
        return replace(laid_out(array, layout, roi=roi), may_be_colours=verdict is None)
    return laid_out(array, layout, True, roi)


def laid_out(array: Any, layout: Layout, guess_alpha: bool = False, roi: Roi | None = None) -> Raster:
    """Return the frames of an array, or of anything that has its shape, its type and its indexing."""

    def load(index: int) -> Frame:
        window = Window.of(tuple(layout.shape[axis] for axis in layout.sides), roi)
        frame = replace(band_frame(layout.frame(array, index, window.part)), window=window)
        may_have_alpha = (
            guess_alpha and frame.pixels.shape[-1] in (2, MAX_COLOURS) and array.dtype.kind != "c"
        )
        return frame.with_alpha() if may_have_alpha and looks_like_alpha(frame.pixels[..., -1]) else frame

    return Raster(layout.shape, array.dtype.name, layout.count, load).with_layout(layout)
