"""Large frames that lie in a file, of which only the strip in use takes up memory."""

import math
import mmap
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from noiseest.arrays import Array, strips_of

MOST_BYTES_IN_MEMORY = 2**26


class Pages(mmap.mmap):
    """The map of a temporary file of our own."""


def paged_array(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Return an empty array, which lies in a temporary file if it is large."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= MOST_BYTES_IN_MEMORY:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as file:
        for _ in range(0, size, 2**20):  # a full disc is an error here, but a crash once the file is mapped
            file.write(bytes(2**20))
        file.flush()
        return np.ndarray(shape, dtype, Pages(file.fileno(), size))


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
    is_backed = isinstance(owner, Pages) or (isinstance(owner, mmap.mmap) and memoryview(owner).readonly)
    if is_backed and hasattr(mmap, "MADV_DONTNEED"):
        owner.madvise(mmap.MADV_DONTNEED)
