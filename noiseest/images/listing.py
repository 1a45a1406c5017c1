"""From folders and lists to the names of the inputs."""

import codecs
import csv
import os
import pickle
import re
import sys
import tempfile
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import nullcontext, suppress
from itertools import chain
from pathlib import Path
from typing import IO

from noiseest.errors import ReadError
from noiseest.images.encodings import wide_encoding
from noiseest.images.format import Format
from noiseest.images.formats import HEAD, formats, identify, identify_folder, identify_further_in
from noiseest.images.marks import GZIP
from noiseest.images.outputs import writing

# Image formats that are not read. Their files count as inputs, so that the user hears of them.
UNREAD = (
    ".cbf .dds .edf .hdr .jxr .mha .mhd .mnc .nrrd .oib .oir .pcx .pfm .psd .qoi .sgi .tga .vsi .x3f .xisf"
)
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
            if identify(first) and not os.path.lexists(re.split(b"[\0\r\n]", first)[0]):
                raise ReadError(f"--files-from needs a list of names, but {path} is an image.")
            if encoding := wide_encoding(first):
                first = os.fsencode((first + stream.read()).decode(encoding, "replace"))
            separator = next((mark for mark in (b"\0", b"\n", b"\r") if mark in first), b"\n")
            for name in split(chain([first.removeprefix(codecs.BOM_UTF8)], chunks_of(stream)), separator):
                if separator != b"\0":
                    name = as_meant(name.removesuffix(b"\r").replace(b"\0", b""))
                if name.strip():
                    yield "./-" if name == b"-" else os.fsdecode(name)
    except OSError as error:
        raise ReadError(f"Cannot read the list {path}: {error.strerror}.") from None


def as_meant(line: bytes) -> bytes:
    """Return the line if it names a file, and else the name that a spreadsheet or an editor has dressed up."""
    if os.path.lexists(line):
        return line
    bare = line.strip(b",;\t \xa0")
    for text in (os.fsdecode(line.strip(b",;\t ")), bare.decode("cp1252", "replace")):
        with suppress(csv.Error, UnicodeError):
            for name in (text.strip(), *next(csv.reader([text], delimiter="\x1f"), [])):
                if os.path.lexists(name):
                    return os.fsencode(name)
    return line if bare.strip(b'",;') else b""


def format_at(path: str | Path) -> Format | None:
    """Return the format that a file's first bytes show, inside gzip too."""
    with suppress(OSError, ValueError, zlib.error):
        if os.path.isfile(path):
            with open(path, "rb") as stream:
                head = stream.read(2**12)
                head = zlib.decompressobj(31).decompress(head, HEAD) if head.startswith(GZIP) else head
                return identify(head) or identify_further_in(stream)
    return None


def is_named_as_image(path: str | Path) -> bool:
    suffix = Path(str(path).lower().removesuffix(".gz")).suffix
    return suffix in UNREAD.split() or any(suffix in kind.extensions for kind in formats())


def images_at(path: str, recursive: bool) -> list[str]:
    """Return the images that a file in a folder stands for. A damaged one gets a record that says so."""
    kind = format_at(path)
    if kind and (members := kind.members(path)) is not None:
        return (
            [] if recursive else [name for name in members if os.path.dirname(name) != os.path.dirname(path)]
        )
    return [path] if kind or is_named_as_image(path) or not os.access(path, os.R_OK) else []


def images_in(folder: str, recursive: bool, skipped: Collection[str]) -> Iterator[str]:
    """Yield a folder's images in order of name. Hidden entries and links to folders are passed over."""
    try:
        names = sorted(name for name in os.listdir(folder) if not name.startswith("."))
    except OSError:
        yield folder
        return
    for path in (os.path.join(folder, name) for name in names):
        if os.path.isfile(path):
            yield from images_at(path, recursive)
        elif identify_folder(path):
            yield path
        elif (
            recursive
            and os.path.isdir(path)
            and not os.path.islink(path)
            and os.path.realpath(path) not in skipped
        ):
            yield from images_in(path, recursive, skipped)


def is_folder_of_images(name: str) -> bool:
    """Tell a folder to search from one that is itself an image, as Zarr's is."""
    return name != "-" and os.path.isdir(name) and not identify_folder(name)


def expand(names: Iterable[str], recursive: bool, skipped: Collection[str]) -> Iterator[str]:
    """Replace folders and DICOMDIR files by their images. One without any stays, to get a record that says so."""
    for name in names:
        found: Iterator[str] = iter(())
        if is_folder_of_images(name):
            found = images_in(name, recursive, skipped)
        elif os.path.basename(name).upper() == "DICOMDIR" and (kind := format_at(name)):
            found = iter(kind.members(name) or ())
        yield next(found, name)
        yield from found


class Inputs:
    """Names kept in a temporary file, so that any number can be gone through repeatedly, one pass at a time."""

    def __init__(self, names: Iterable[str]) -> None:
        self.count = 0
        self.spool = tempfile.SpooledTemporaryFile(CHUNK)  # noqa: SIM115
        with writing("a temporary file"):
            for name in names:
                pickle.dump(name, self.spool)  # the name of a series carries its files
                self.count += 1
            self.spool.flush()

    def __iter__(self) -> Iterator[str]:
        self.spool.seek(0)
        for _ in range(self.count):
            yield pickle.load(self.spool)

    def close(self) -> None:
        self.spool.close()
