"""From folders and lists to the names of the inputs."""

import codecs
import os
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import nullcontext
from itertools import chain, islice
from pathlib import Path
from typing import IO

from noiseest.errors import ReadError
from noiseest.io.outputs import writing
from noiseest.io.signatures import HEAD, identify

# A file named like an image is an input even if it is none: it is damaged, and the user should hear of it.
IMAGE_EXTENSIONS = ".bmp .dcm .dng .fit .fits .gif .jpeg .jpg .npy .pgm .png .ppm .tif .tiff .webp"
CHUNK = 2**16


def split(chunks: Iterable[bytes], separator: bytes) -> Iterator[bytes]:
    rest = b""
    for chunk in chunks:
        *whole, rest = (rest + chunk).split(separator)
        yield from whole
    yield rest


def chunks_of(stream: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: stream.read(CHUNK), b"")


def listed_names(path: str) -> Iterator[str]:
    """Yield the names in a list: one per line, or separated by NUL as `find -print0` writes them."""
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as stream:
            first = stream.read(CHUNK)
            if identify(first):
                raise ReadError(f"--files-from needs a list of names, but {path} is an image.")
            if first.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
                first = os.fsencode((first + stream.read()).decode("utf-16", "replace"))
            separator = b"\0" if b"\0" in first else b"\n"
            for name in split(chain([first.removeprefix(codecs.BOM_UTF8)], chunks_of(stream)), separator):
                name = name.removesuffix(b"\r").replace(b"\0", b"") if separator == b"\n" else name
                if name.strip():
                    yield "./-" if name == b"-" else os.fsdecode(name)
    except OSError as error:
        raise ReadError(f"Cannot read the list {path}: {error.strerror}.") from None


def is_image(path: str) -> bool:
    if Path(path.removesuffix(".gz")).suffix.lower() in IMAGE_EXTENSIONS.split():
        return True
    try:
        with open(path, "rb") as stream:
            return identify(stream.read(HEAD)) is not None
    except OSError:
        return True  # its record will say why it cannot be read


def images_in(folder: str, recursive: bool, skipped: Collection[str]) -> Iterator[str]:
    """Yield a folder's images in order of name. Hidden entries and links to folders are passed over."""
    try:
        names = sorted(name for name in os.listdir(folder) if not name.startswith("."))
    except OSError:
        yield folder
        return
    for path in (os.path.join(folder, name) for name in names):
        if os.path.isfile(path):
            if is_image(path):
                yield path
        elif (
            recursive
            and os.path.isdir(path)
            and not os.path.islink(path)
            and os.path.realpath(path) not in skipped
        ):
            yield from images_in(path, recursive, skipped)


def expand(names: Iterable[str], recursive: bool, skipped: Collection[str]) -> Iterator[str]:
    """Replace folders by their images. One without any stays, to get a record that says so."""
    for name in names:
        found = images_in(name, recursive, skipped) if name != "-" and os.path.isdir(name) else iter(())
        yield next(found, name)
        yield from found


class Inputs:
    """Names kept in a temporary file, so that any number can be gone through repeatedly, one pass at a time."""

    def __init__(self, names: Iterable[str]) -> None:
        self.count = self.longest = 0
        self.spool = tempfile.SpooledTemporaryFile(CHUNK)  # noqa: SIM115
        with writing("a temporary file"):
            for name in names:
                self.spool.write(os.fsencode(name) + b"\0")
                self.count, self.longest = self.count + 1, max(self.longest, len(name))
            self.spool.flush()

    def __iter__(self) -> Iterator[str]:
        self.spool.seek(0)
        return map(os.fsdecode, islice(split(chunks_of(self.spool), b"\0"), self.count))

    def close(self) -> None:
        self.spool.close()
