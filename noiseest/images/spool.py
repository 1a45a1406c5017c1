"""Frames that wait to be written: in memory while they are few, and in a temporary file beyond that."""

import pickle
import tempfile
import weakref
from collections.abc import Sequence
from typing import Any

from noiseest.images.raster import Frame

MOST_BYTES_IN_MEMORY = 2**27


class Spool(Sequence[Frame]):
    """So many frames, which may be put in any order. Each is put before it is read."""

    def __init__(self, count: int) -> None:
        self.held: list[Frame | int | None] = [None] * count  # a frame, or where it starts in the file
        self.bytes_in_memory = 0
        self.file = tempfile.SpooledTemporaryFile(1)  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def __len__(self) -> int:
        return len(self.held)

    def __setitem__(self, index: int, frame: Frame) -> None:
        if len(self) == 1 or self.bytes_in_memory + frame.pixels.nbytes <= MOST_BYTES_IN_MEMORY:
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
