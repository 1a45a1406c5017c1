"""The size and the date of an input, by which `--resume` notices that it has changed."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

from noiseest.images.formats import identify_folder


class FileState(NamedTuple):
    """An input's size in bytes, and the time of its last change."""

    size: int
    modified: float

    def __str__(self) -> str:
        return f"{self.size} bytes, {datetime.fromtimestamp(self.modified, UTC).isoformat()}"


def parts_of(path: str) -> Iterator[str]:
    """Yield a file, or all the files of a folder that is one image."""
    if os.path.isfile(path):
        yield path
    elif identify_folder(path):
        yield from (os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names)


def state_of(paths: Iterable[str]) -> FileState | None:
    """Return the total size and the latest change of these files, or None if there are none."""
    with suppress(OSError, ValueError):
        found = [
            (status.st_size, status.st_mtime) for path in paths for status in map(os.stat, parts_of(path))
        ]
        sizes, times = zip(*found, strict=True)
        return FileState(sum(sizes), max(times))
    return None
