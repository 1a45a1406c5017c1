"""Arrays that stay on disk, and are read a frame or a few chunks at a time."""

import base64
import math
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import accumulate
from typing import Any

import numpy as np

from noiseest.arrays import Array, holds_value

# The frames that share their chunks are read together, up to this many bytes.
BLOCK_BYTES = 2**26
Selection = tuple[Any, ...]  # for each axis, an index or a slice


class Chunked:
    """An array on disk whose last block of frames is kept, so that no chunk is decompressed for each of its frames."""

    def __init__(self, source: Any) -> None:
        self.source, self.shape, self.dtype = source, tuple(source.shape), np.dtype(source.dtype)
        # Dask lists the length of every chunk.
        self.chunks = [int(np.max(lengths)) for lengths in source.chunks or (1,) * len(self.shape)]
        self.window: Selection = ()
        self.block: Array = np.empty(0)

    def window_around(self, selection: Selection) -> Selection:
        """Widen a frame to those that share its chunks, as far as they fit in a block."""
        whole = [
            len(range(length)[index])
            for length, index in zip(self.shape, selection, strict=True)
            if isinstance(index, slice)
        ]
        room = max(BLOCK_BYTES // (math.prod(whole) * self.dtype.itemsize), 1)
        window = list(selection)
        for axis, index in reversed(list(enumerate(selection))):
            if not isinstance(index, slice):
                depth = min(self.chunks[axis], room)
                start = index - index % self.chunks[axis] % depth
                window[axis], room = slice(start, start + depth), room // depth
        return tuple(window)

    def __getitem__(self, selection: Selection) -> Array:
        if (window := self.window_around(selection)) != self.window:
            self.window, self.block = (), np.empty(0)  # free the old block first
            block = self.source[window]
            self.block = np.asanyarray(block.compute() if hasattr(block, "compute") else block)
            self.window = window
        within = zip(selection, window, strict=True)
        frame = self.block[tuple(np.s_[:] if isinstance(i, slice) else i - part.start for i, part in within)]
        return frame if frame.size == self.block.size else frame.copy()  # a view would keep the block alive


class Joined:
    """Arrays that follow one another along their first axis, as a detector's files do."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self.parts, self.starts = parts, [0, *accumulate(part.shape[0] for part in parts)]
        self.shape, self.dtype = (self.starts[-1], *parts[0].shape[1:]), parts[0].dtype
        self.chunks = (1, *self.shape[1:])

    def __getitem__(self, window: Selection) -> Array:
        rows = []
        for index in range(*window[0].indices(self.shape[0])):
            number = bisect_right(self.starts, index) - 1
            rows.append(self.parts[number][index - self.starts[number], *window[1:]])
        return np.stack(rows)


class Transposed:
    """An array with its axes reversed, which is how MATLAB's lie in a file."""

    def __init__(self, source: Any) -> None:
        self.source, self.shape, self.dtype = source, source.shape[::-1], source.dtype
        self.chunks = source.chunks and source.chunks[::-1]

    def __getitem__(self, window: Selection) -> Array:
        return self.source[window[::-1]].T


class Elementwise:
    """An array on disk whose values are converted as they are read."""

    def __init__(self, source: Any, convert: Callable[[Array], Array], dtype: Any) -> None:
        self.source, self.shape, self.chunks = source, source.shape, source.chunks
        self.convert, self.dtype = convert, dtype

    def __getitem__(self, window: Selection) -> Array:
        return self.convert(np.asarray(self.source[window]))


def unpacked(array: Any, attributes: Mapping[str, Any]) -> Any:
    """Apply the CF conventions of netCDF and xarray: stored * scale_factor + add_offset, less the fill values."""
    fills = numbers_in(attributes.get("_FillValue")) + numbers_in(attributes.get("missing_value"))
    scale = next(iter(numbers_in(attributes.get("scale_factor"))), 1)
    offset = next(iter(numbers_in(attributes.get("add_offset"))), 0)

    def convert(stored: Array) -> Array:
        values = stored if (scale, offset) == (1, 0) else stored * np.float64(scale) + offset
        missing = np.logical_or.reduce([holds_value(stored, fill) for fill in fills])
        return np.ma.masked_array(values, missing) if missing.any() else values

    return Elementwise(array, convert, array.dtype) if np.dtype(array.dtype).kind in "uif" else array


def numbers_in(value: Any) -> list[float]:
    if isinstance(value, str):  # xarray writes a float in Zarr 3 as its bytes, in base64
        with suppress(ValueError):
            return np.frombuffer(base64.b64decode(value, validate=True), "<f8").tolist()
    values = np.ravel([] if value is None else value)
    return values.tolist() if values.dtype.kind in "uif" else []
