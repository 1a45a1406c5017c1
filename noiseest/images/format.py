"""What a format is, and what its readers and writers share."""

import io
import math
import mmap
import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from typing import IO, Any, BinaryIO, cast

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import ReadError, Remedy, WriteError
from noiseest.images import codestreams
from noiseest.images.axes import MAX_COLOURS, Layout, microscope_letters
from noiseest.images.draft import Draft
from noiseest.images.faults import CutOffError, UnsupportedError
from noiseest.images.header import Header
from noiseest.images.raster import (
    GRAY,
    RGB,
    Frame,
    Raster,
    array_raster,
    band_frame,
    interleaved,
    laid_out,
)
from noiseest.images.units import pixel_size
from noiseest.images.window import Part, Roi, Window

# The types and the colours that picture formats hold.
BYTE, WORD, GRAY_OR_RGB = ("uint8",), ("uint8", "uint16"), (GRAY, RGB)
# A compressed file may unpack to this many bytes for each pixel of the limit, and to this many besides.
BYTES_PER_PIXEL, HEADER_BYTES = 16, 2**24
# A file that is mapped into memory is released again after this many bytes of frames.
RELEASE_BYTES = 2**24


def admit(shape: Sequence[int], max_pixels: int) -> None:
    """Refuse to load an array of this shape, as told by the header, if it has too many pixels."""
    sides = sorted(int(side) for side in shape)
    sides = sides[1:] if len(sides) > 2 and sides[0] <= MAX_COLOURS else sides
    if (count := math.prod(sides)) > max_pixels:
        raise ReadError(
            f"The image has {count:,} pixels, more than the limit of {max_pixels:,}.",
            Remedy("Raise {max_pixels} if the memory allows it."),
            Remedy("Or read a part of a tiled file with {roi}."),
        )


@dataclass(frozen=True)
class Request:
    """What a reader is given: a seekable stream at its start, and the user's options."""

    stream: BinaryIO
    resources: ExitStack  # takes what the reader opens, and closes it with the image
    channel_axis: int | None
    max_pixels: int
    layer: str | None = None
    axes: str | None = None
    path: str | None = None  # of the file or folder, unless the stream is a pipe or has been unpacked
    roi: Roi | None = None  # all that will be used of each frame
    maps: list[Array] = field(default_factory=list)  # the arrays that `mapped` has returned

    def admit(self, shape: Sequence[int]) -> None:
        admit(shape, self.max_pixels)

    def raster_of(self, array: Any, stated: str | None = None, steps: Sequence[float | None] = ()) -> Raster:
        """Lay out a stored array: as the user says, else by the letters that the file states, else by a guess.

        `steps` has the distance between neighbours along each axis in mm, where the file states it.
        """
        shape = tuple(array.shape)
        if array.dtype.kind not in "buifc" or len(shape) < 2 or 0 in shape:
            raise ReadError(f"The array is no image: it has shape {shape} and holds {array.dtype}.")
        if stated and not self.axes and self.channel_axis is None:
            raster = laid_out(array, Layout.named(shape, stated), roi=self.roi)
        else:
            raster = array_raster(array, self.channel_axis, self.axes, self.roi)
        layout = raster.arrangement()
        sides = self.roi[2:] if self.roi else [shape[axis] for axis in layout.sides]
        self.admit([*sides, *(shape[axis] for axis in layout.bands)])
        if not steps:
            return raster
        depth = steps[layout.axes.index("Z")] if "Z" in layout.axes else None
        size = pixel_size(*(steps[axis] for axis in layout.sides))
        return replace(raster, pixel_size=size, header=partial(Header, depth_step=depth))

    def raster_of_planes(
        self, sizes: Mapping[str, int], dtype: np.dtype, plane: Callable[[dict[str, int], Part], Array]
    ) -> Raster:
        """Lay out a microscope's image, given the length of each axis by its letter, and a reader of one plane.

        That gets the index along each axis but Y, X and S, and the rows and columns that are wanted.
        """
        layout = Layout.named(tuple(sizes.values()), microscope_letters(sizes))
        window = Window.of((sizes["Y"], sizes["X"]), self.roi)
        self.admit((*window.shape, sizes.get("S", 1)))

        def load(index: int) -> Frame:
            place = zip(sizes, layout.selection(index), strict=True)
            pixels = plane({letter: at for letter, at in place if not isinstance(at, slice)}, window.part)
            return replace(band_frame(pixels), window=window)

        return Raster(layout.shape, dtype.name, layout.count, load, layout=layout)

    def local_path(self) -> str:
        """Return a path to the stream's bytes, for a library that opens only paths."""
        if self.path:
            return os.path.realpath(self.path)
        path = os.path.join(self.resources.enter_context(tempfile.TemporaryDirectory()), "image")
        self.stream.seek(0)
        with open(path, "wb") as copy:
            shutil.copyfileobj(self.stream, copy)
        return path

    def length(self) -> int:
        position, end = self.stream.tell(), self.stream.seek(0, 2)
        self.stream.seek(position)
        return end

    def whole(self) -> bytes:
        self.stream.seek(0)
        return self.stream.read()

    def mapped(self, offset: int, dtype: np.dtype, shape: Sequence[int]) -> Array:
        """Return an array that lies in the file as it is, without loading it."""
        count = math.prod(shape)
        if min(shape, default=0) < 0 or offset + count * dtype.itemsize > self.length():
            raise CutOffError
        if isinstance(self.stream, io.BytesIO) or count == 0:
            return np.frombuffer(self.whole(), dtype, count, offset).reshape(shape)
        pages = mmap.mmap(self.stream.fileno(), 0, access=mmap.ACCESS_READ)
        self.maps.append(np.frombuffer(pages, dtype, count, offset).reshape(shape))
        return self.maps[-1]

    def unpack(self, packed: IO[bytes] | io.BufferedIOBase) -> BinaryIO:
        """Return a temporary file with what a compressed stream holds, which takes no memory."""
        file = self.resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        while chunk := packed.read(2**20):
            if file.tell() > BYTES_PER_PIXEL * self.max_pixels + HEADER_BYTES:
                raise ReadError(
                    f"The file unpacks to more than the limit of {self.max_pixels:,} pixels allows.",
                    Remedy("Raise {max_pixels}, or unpack it first."),
                )
            try:
                file.write(chunk)
                file.flush()
            except OSError as error:
                raise ReadError(
                    f"The file cannot be unpacked: {error.strerror}. Free some space, or set TMPDIR."
                ) from None
        file.seek(0)
        return cast(BinaryIO, self.resources.enter_context(open(file.fileno(), "rb", closefd=False)))


@dataclass(frozen=True)
class Writer:
    """How a format is written, and what it can hold. Empty `dtypes` or `colours` allow any."""

    write: Callable[[BinaryIO, Draft], None]  # to an empty file, in which it may seek
    dtypes: tuple[str, ...] = ()
    colours: tuple[tuple[str, ...], ...] = ()
    alpha: bool = True
    frames: bool = True
    uneven: bool = False  # whether frames may differ in their size or their channels
    refuses: Callable[[Draft], str | None] = lambda _: None  # names what else it cannot hold
    loses: Callable[[Draft], bool] = lambda _: False  # whether it changes the values
    # Of what gives the pixels their meaning, in the words of `header`: what it keeps of another format's file,
    # and what it drops of its own format's.
    keeps: Callable[[Draft], Collection[str]] = lambda _: ()
    drops: Callable[[Draft], Collection[str]] = lambda _: ()
    extensions: tuple[str, ...] = ()  # if they are not all those that are read
    is_streamed: bool = True  # whether it holds only a frame at a time
    places_mark: bool = False  # whether it has a place for `Draft.mark`, which is otherwise appended
    has_any_depth: bool = False  # whether it states the highest value, if that is not the type's


@dataclass(frozen=True)
class Format:
    """A file format: how it is recognised, read and written."""

    name: str
    signature: bytes  # a pattern for the file's first bytes
    extensions: tuple[str, ...]
    read: Callable[[Request], Raster]
    writer: Writer | None = None
    precedence: int = 0  # where the signatures of two formats match
    layers: bool = False  # whether it has arrays that are picked by name
    # For a file that is no image but an index or a report: the paths of the images that it stands for.
    members: Callable[[str], list[str] | None] = lambda _: None
    markers: tuple[str, ...] = ()  # for a format that is a folder: files of which it holds one
    lies_further_in: Callable[[BinaryIO], bool] = lambda _: False  # whether its signature follows the head


def stack_shape(count: int, shape: Sequence[int]) -> tuple[int, ...]:
    return (*([count] if count > 1 else []), *map(int, shape))


def raster_like(frame: Frame, count: int, load: Callable[[int], Frame], **stated: Any) -> Raster:
    """Return an image of `count` frames with this one's shape and type. `stated` are further fields of `Raster`."""
    return Raster(stack_shape(count, frame.shape), frame.pixels.dtype.name, count, load, **stated)


def loaded_raster(*frames: Frame, **stated: Any) -> Raster:
    """Return an image whose frames are all in memory."""
    return raster_like(frames[0], len(frames), frames.__getitem__, **stated)


def decode(request: Request, data: bytes, **options: Any) -> tuple[Array, str | None]:
    """Decode a codestream whose header is within the limit. Also name its compression, if that lost data."""
    import imagecodecs

    if not (codestream := codestreams.inspect(data)):
        raise UnsupportedError("an unknown compression")
    request.admit(codestream.shape)
    if codestream.codec in ("jpeg", "jpegls") and b"\xff\xd9" not in data[-4096:]:
        raise CutOffError  # the decoder would fill in the rest
    pixels = getattr(imagecodecs, f"{codestream.codec}_decode")(data, **options)
    return pixels, codestream.loss(len(data), pixels)


def stacked(frames: Sequence[Frame]) -> Array:
    """Return the frames as one array of frames, rows, columns and channels."""
    pages = [np.atleast_3d(interleaved(frame)) for frame in frames]
    if len({page.shape for page in pages}) > 1:
        raise WriteError("The frames differ in size or channels, so they make no array. Write a .tif file.")
    return np.stack(pages)
