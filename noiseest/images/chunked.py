"""Arrays that stay on disk, and are read a frame or a few chunks at a time."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from noiseest.arrays import Array

# The frames that share their chunks are read together, up to this many bytes.
BLOCK_BYTES = 2**26
Selection = tuple[Any, ...]  # for each axis, an index or a slice


def computed(part: Any) -> Array:
    return np.asanyarray(part.compute() if hasattr(part, "compute") else part)


class Chunked:
    """Keeps the last block of frames, so that a chunk is not decompressed again for each frame in it."""

    def __init__(self, source: Any) -> None:
        self.source, self.shape, self.dtype = source, tuple(source.shape), np.dtype(source.dtype)
        # Dask lists the length of every chunk.
        self.chunks = [int(np.max(lengths)) for lengths in source.chunks or (1,) * len(self.shape)]
        self.window: Selection = ()
        self.block: Array = np.empty(0)

    def window_around(self, selection: Selection) -> Selection:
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
            self.block, self.window = computed(self.source[window]), window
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
