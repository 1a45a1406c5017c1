"""The one rule for which existing file an image, a map, a picture or a page may replace."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from noiseest.errors import WriteError
from noiseest.images.marks import mark_of
from noiseest.images.outputs import writing

# An input is known by so many blocks of so many bytes, spread evenly. Its noise makes each block unique.
BLOCKS, BLOCK_BYTES = 64, 2**18


def origin_of(command: str, inputs: Iterable[str | bytes]) -> str:
    """Return a digest of a command and of what its inputs hold, wherever they lie and whatever their names."""
    digest = hashlib.blake2b(os.fsencode(command), digest_size=8)
    for source in inputs:
        for block in [source] if isinstance(source, bytes) else blocks_of(Path(source), BLOCKS):
            digest.update(block)
    return digest.hexdigest()


def blocks_of(path: Path, count: int) -> Iterator[bytes]:
    if os.path.isdir(path):  # a Zarr
        files = sorted(os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names)
        for file in files[:: len(files) // (16 * count) + 1]:
            yield from blocks_of(Path(file), 1)
    elif os.path.isfile(path) and os.access(path, os.R_OK):
        size = path.stat().st_size
        yield str(size).encode()
        with open(path, "rb") as stream:
            for start in range(0, size, max(size // count, BLOCK_BYTES)):
                stream.seek(start)
                yield stream.read(BLOCK_BYTES)


def check_replaceable(
    path: Path, origin: Callable[[], str] | None = None, option: str = "The output"
) -> None:
    """Let an output replace only an empty file, or one that is as noiseest wrote it.

    If noiseest chose the name, that file must also have the output's `origin`.
    """
    if not os.path.isfile(path) or not os.path.getsize(path):
        return
    with writing(path):
        mark = mark_of(path)
    if not mark:
        cause = "noiseest did not write"
    elif not mark.is_intact:
        cause = "has been changed since noiseest wrote it"
    elif not origin or (mark.is_picture and not mark.origin) or mark.origin == origin():
        return  # the name of a picture in a folder has a digest of its input's path
    elif mark.origin:
        cause = "was made from another input, or by another command"
    else:
        cause = "does not say what it was made from"
    raise WriteError(
        f"{option} would overwrite {path}, which {cause}. Choose another path, or move that file away, "
        "or pass --overwrite."
    )
