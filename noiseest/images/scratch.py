"""Keeping results that are too large for the memory in temporary files: one large array, or many frames."""

import math
import mmap
import pickle
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from noiseest.arrays import Array, strips_of
from noiseest.images.raster import Frame

# Up to so many bytes, an array and a spool of frames stay in memory.
LARGEST_ARRAY, LARGEST_SPOOL = 2**26, 2**27


class TemporaryMap(mmap.mmap):
    """The map of a temporary file of our own."""


def paged_array(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Return an empty array, which lies in a temporary file if it is large."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= LARGEST_ARRAY:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as file:
        for _ in range(0, size, 2**20):  # a full disc is an error here, but a crash once the file is mapped
            file.write(bytes(2**20))
        file.flush()
        return np.ndarray(shape, dtype, TemporaryMap(file.fileno(), size))


def paged_strips(*arrays: Array) -> Iterator[slice]:
    """Yield the first array's rows in strips. After each, those arrays that lie in files give back their memory."""
    for rows in strips_of(arrays[0].shape):
        yield rows
        for array in arrays:
            release(array)


def release(array: Array) -> None:
    """Give back the memory of an array that lies in a file. Its values stay."""
    owner: Any = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
    # Another library's map may be a private copy, whose changes would be lost.
    is_backed = isinstance(owner, TemporaryMap) or (
        isinstance(owner, mmap.mmap) and memoryview(owner).readonly
    )
    if is_backed and hasattr(mmap, "MADV_DONTNEED"):
        owner.madvise(mmap.MADV_DONTNEED)


class Spool(Sequence[Frame]):
    """Frames that wait to be written. They may be put in any order, each before it is read."""

    def __init__(self, count: int) -> None:
        self.held: list[Frame | int | None] = [None] * count  # a frame, or where it starts in the file
        self.bytes_in_memory = 0
        self.file = tempfile.SpooledTemporaryFile(1)  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def __len__(self) -> int:
        return len(self.held)

    def __setitem__(self, index: int, frame: Frame) -> None:
        if len(self) == 1 or self.bytes_in_memory + frame.pixels.nbytes <= LARGEST_SPOOL:
            self.held[index] = frame
            self.bytes_in_memory += frame.pixels.nbytes
        else:
            self.held[index] = self.file.seek(0, 2)
            pickle.dump(frame, self.file, pickle.HIGHEST_PROTOCOL)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[number] for number in range(len(self))[index]]
        if not isinstance(held := self.held[index], int):
            return held
        self.file.seek(held)
        return pickle.load(self.file)
