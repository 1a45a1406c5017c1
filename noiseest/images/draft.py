"""An image that is ready to be written, and the pieces in which writers take it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from noiseest.arrays import Array, holds_value
from noiseest.errors import InputError, Remedy
from noiseest.images.axes import Layout
from noiseest.images.header import SCALE, Header
from noiseest.images.layers import listing
from noiseest.images.raster import Frame, Raster, interleaved
from noiseest.images.scratch import paged_array, paged_strips, release


class Content(Enum):
    """What the values are. That decides how much of the source's header still holds."""

    IMAGE = auto()  # the source's, in its units
    STABILISED = auto()  # the source's, in other units
    DIFFERENCE = auto()  # between two images
    MAP = auto()  # the local noise, which is passed around, and so must tell nothing about a person
    SPECTRUM = auto()  # the noise's power, which lies in no place


class FrameType(NamedTuple):
    """All of a frame that decides whether a format can hold it."""

    sides: tuple[int, ...]
    dtype: np.dtype
    names: tuple[str, ...]
    has_alpha: bool

    @staticmethod
    def of(frame: Frame) -> "FrameType":
        dtype = np.dtype(frame.pixels.dtype.name)
        return FrameType(frame.pixels.shape[:2], dtype, frame.names, frame.alpha is not None)

    @property
    def samples(self) -> int:
        return len(self.names) + self.has_alpha


class LazyFrames(Sequence[Frame]):
    """Frames that are made whenever they are asked for."""

    def __init__(self, numbers: Sequence[int], load: Callable[[int], Frame]) -> None:
        self.numbers, self.load = numbers, load

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: Any) -> Any:
        numbers = self.numbers[index]
        return LazyFrames(numbers, self.load) if isinstance(index, slice) else self.load(numbers)


@dataclass(frozen=True)
class Draft:
    """An image to write: frames whose missing pixels are masked, and the `source` that gives them their axes."""

    frames: Sequence[Frame]
    forms: Sequence[FrameType]  # of each frame
    source: Raster
    header: Header
    content: Content = Content.IMAGE
    history: str = ""  # the command that made it
    recipe: str = ""  # a digest of that command's options, the same for all files of one run
    # For one file of a series: gives the lowest and the highest value in all its files.
    span: Callable[[], tuple[float, float]] | None = None
    name: str = ""  # of the file, in lower case
    mark: tuple[bytes, ...] = ()  # lines of up to 72 letters, for a writer that has a place for them

    @cached_property
    def layout(self) -> Layout:
        """The source's axes, with the frames' own number of bands. A difference of two images has no alpha."""
        layout, samples = self.source.arrangement(), self.forms[0].samples
        shape = (samples if axis in layout.bands else length for axis, length in enumerate(layout.shape))
        return replace(layout, shape=tuple(shape))

    @cached_property
    def dtype(self) -> np.dtype:
        """The type that holds all frames."""
        return np.result_type(*{form.dtype for form in self.forms})

    @cached_property
    def is_even(self) -> bool:
        """Whether the frames make one array."""
        return len({(form.sides, form.samples) for form in self.forms}) == 1

    @property
    def nbytes(self) -> int:
        return sum(math.prod(form.sides) * form.samples for form in self.forms) * self.dtype.itemsize

    @property
    def is_restored(self) -> bool:
        """Whether the values have come back from stabilised units."""
        return self.history.endswith("--inverse")

    def is_unchanged(self) -> bool:
        """Tell a single frame that has its source's very pixels."""
        if len(self.frames) > 1 or self.content is not Content.IMAGE or self.dtype != self.source.dtype:
            return False
        return np.array_equal(self.frames[0].pixels, self.source.load(0).pixels)

    def converted(self, convert: Callable[[Frame], Frame], **header: Any) -> "Draft":
        """Return the draft with each frame converted when it is written, and with these changes to its header."""
        frames = LazyFrames(range(len(self.frames)), lambda index: convert(self.frames[index]))
        return replace(self, frames=frames, header=replace(self.header, **header))

    def step_along(self, axis: int) -> float | None:
        """Return the step in mm, or in seconds between exposures."""
        height, width = self.source.pixel_size or (None, None)
        steps = {"Y": height, "X": width, "Z": self.header.depth_step, "F": self.header.time_step}
        return steps.get(self.layout.axes[axis])

    def page(self, index: int) -> Array:
        return self.finished(self.frames[index])

    def strips(self, index: int) -> Iterator[Array]:
        """Yield a page some rows at a time, so that a frame which lies in a file stays out of memory."""
        frame = self.frames[index]
        for rows in paged_strips(np.asarray(frame.pixels)):
            alpha = None if frame.alpha is None else frame.alpha[rows]
            yield self.finished(Frame(frame.pixels[rows], frame.names, alpha))

    def finished(self, frame: Frame) -> Array:
        """Return a frame with its alpha. Missing pixels have the value for no data, and no others have."""
        pixels, nodata = np.asarray(frame.pixels), self.header.nodata
        if nodata is not None:
            pixels = np.where(pixels == nodata, neighbour_of(nodata, pixels.dtype), pixels)
        if np.ma.is_masked(frame.pixels) and (nodata is not None or pixels.dtype.kind in "fc"):
            hole = pixels.dtype.type(np.nan if nodata is None else nodata)
            pixels = np.where(np.ma.getmask(frame.pixels), hole, pixels)
        page = interleaved(replace(frame, pixels=pixels))
        return page.astype(self.dtype, copy=False) if self.is_even else page

    def pages(self) -> Iterator[Array]:
        return map(self.page, range(len(self.frames)))

    def pieces(self, order: Sequence[int]) -> Iterator[Array]:
        """Yield the whole array piece by piece, with its axes in this `order`, of which the last runs fastest."""
        layout, count = self.layout, len(self.layout.leading)
        outer, inner, within = list(order[:count]), list(order[count:]), list(layout.order[count:])
        if set(outer) != set(layout.leading):
            yield from self.pieces_across_frames(order)
            return
        numbers = np.arange(layout.count).reshape(layout.lengths)
        for index in numbers.transpose([layout.leading.index(axis) for axis in outer]).ravel().tolist():
            if inner == within:
                yield from self.strips(index)
            else:
                page = self.page(index).reshape([layout.shape[axis] for axis in within])
                page = page.transpose([within.index(axis) for axis in inner])
                yield from page if layout.channels else [page]

    def pieces_across_frames(self, order: Sequence[int]) -> Iterator[Array]:
        """Yield pieces that have a part of every frame. The array is first put together, in a file if it is large."""
        layout = self.layout
        whole = paged_array(tuple(layout.shape[axis] for axis in order), self.dtype)
        by_frame = whole.transpose([list(order).index(axis) for axis in layout.order])
        for place, page in zip(np.ndindex(*layout.lengths), self.pages(), strict=True):
            by_frame[place] = page.reshape(by_frame[place].shape)
            if order[-1] in layout.sides:  # otherwise the next frame touches the same memory again
                release(whole)
        rows = whole.reshape(-1, whole.shape[-1])
        yield from (rows[strip] for strip in paged_strips(rows))

    def write_array(self, stream: BinaryIO, order: Sequence[int], dtype: np.dtype) -> None:
        for piece in self.pieces(order):
            stream.write(np.ascontiguousarray(piece, dtype).data)


def neighbour_of(value: float, dtype: np.dtype) -> Any:
    """Return the nearest other value of this type."""
    if dtype.kind in "fc":
        return dtype.type(np.nextafter(np.finfo(dtype).dtype.type(value), -np.inf if value > 0 else np.inf))
    return dtype.type(value - 1 if value > 0 else value + 1)


def span_of(frames: Sequence[Frame]) -> tuple[float, float]:
    """Return the lowest and the highest value that is not missing."""
    known = (np.ma.masked_invalid(frame.pixels) for frame in frames)
    ends = [float(end) for values in known if values.count() for end in (values.min(), values.max())]
    return min(ends, default=0), max(ends, default=0)


def header_for(source: Raster, content: Content) -> Header:
    """Return as much of the source's header as holds for this content."""
    header = source.header()
    if header.scenes and content is not Content.MAP:
        names = listing(dict.fromkeys(header.scenes))
        raise InputError(
            "The file holds several images, and one is written.", Remedy("Pick it with {layer}: {}.", names)
        )
    if content is Content.IMAGE:
        return header
    header = replace(header, nodata=None)  # any value may now be a measurement
    if content is Content.STABILISED:
        return replace(header, own_only=tuple(what for what in header.own_only if what != SCALE))
    exif = None if content is Content.MAP else header.exif
    return replace(header, icc=None, white_is_zero=False, exif=exif)


def draft_of(
    frames: Sequence[Frame], source: Raster, content: Content, nodata: Sequence[float] = (), **more: Any
) -> Draft:
    """Return frames as they are written: missing wherever the source's pixels are.

    The values that a user has called `nodata` stay as they are in an image, whose file did not mark them either.
    """
    header, forms = header_for(source, content), [FrameType.of(frame) for frame in frames]
    values = () if content is Content.IMAGE else nodata

    def original(index: int) -> Any:
        pixels = source.load(index).pixels
        for value in values:
            pixels = np.ma.masked_where(holds_value(pixels, value), pixels, copy=False)
        return pixels

    holes = {  # for each frame that has some, the lowest and the highest value in them
        index: (hidden.real.min(), hidden.real.max())
        for index, pixels in enumerate(map(original, range(source.count)))
        if np.ma.is_masked(pixels) and (hidden := pixels.data[pixels.mask]).size
    }

    def masked(index: int) -> Frame:
        frame = frames[index]
        mask = np.ma.getmask(original(index)) if index in holes else np.ma.nomask
        return replace(frame, pixels=np.ma.masked_array(np.asarray(frame.pixels), mask))

    source = source if forms[0].dtype.kind in "ui" else replace(source, limits=None)
    draft = Draft(LazyFrames(range(len(frames)), masked), forms, source, header, content, **more)
    value = value_for_holes(header.nodata, {end for ends in holes.values() for end in ends}, draft.dtype)
    return replace(draft, header=replace(header, nodata=value))


def value_for_holes(stated: float | None, found: set[Any], dtype: np.dtype) -> float | None:
    """Return the value that marks missing pixels: the file's own if the type holds it. Floats need none."""
    if dtype.kind in "fc":
        with np.errstate(over="ignore"):
            is_held = stated is not None and math.isclose(dtype.type(stated).real, stated, rel_tol=1e-7)
        return stated if is_held else None
    if dtype.kind == "b":
        return None
    limits = np.iinfo(dtype)
    for value in (stated, *(found if len(found) == 1 else ())):
        if value is not None and limits.min <= value <= limits.max and value == int(value):
            return int(value)
    return limits.min if found else None
