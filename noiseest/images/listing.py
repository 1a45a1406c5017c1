"""From folders and lists to the names of the inputs."""

import codecs
import json
import os
import pickle
import re
import sys
import tempfile
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import IO

from noiseest.errors import ReadError
from noiseest.images.format import Format
from noiseest.images.formats import SIGNATURE_BYTES, formats, identify, identify_folder, identify_further_in
from noiseest.images.marks import GZIP
from noiseest.images.outputs import writing

# Image formats that are not read. Their files count as inputs, so that the user hears of them.
UNREAD_EXTENSIONS = (
    ".cbf .dds .edf .hdr .jxr .mha .mhd .mnc .nrrd .oib .oir .pcx .pfm .psd .qoi .sgi .tga .vsi .x3f .xisf"
)
LIST_BYTES = 2**16  # of a list of names, so many are held at a time


def listed_names(path: str) -> Iterator[str]:
    """Yield the names in a list: one per line, or separated by NUL as `find -print0` writes them."""
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as stream:
            head = stream.read(LIST_BYTES)
            if identify(head) and not os.path.lexists(re.split(b"[\0\r\n]", head)[0]):
                raise ReadError(f"--files-from needs a list of names, but {path} is an image.")
            encoding = json.detect_encoding(head)
            # The list ".\0./a.png\0" starts as UTF-16 without a mark does, but has no line's end.
            if encoding.endswith("e") and not any(end.encode(encoding) in head for end in "\r\n"):
                encoding = "utf-8"
            if not encoding.startswith("utf-8"):
                head = os.fsencode((head + stream.read()).decode(encoding, "replace"))
            separator = next((mark for mark in (b"\0", b"\n", b"\r") if mark in head), b"\n")
            for line in map(os.fsdecode, split(head.removeprefix(codecs.BOM_UTF8), stream, separator)):
                name = line if separator == b"\0" else as_meant(line.removesuffix("\r").replace("\0", ""))
                if name.strip():
                    yield "./-" if name == "-" else name
    except OSError as error:
        raise ReadError(f"Cannot read the list {path}: {error.strerror}.") from None


def split(text: bytes, rest: IO[bytes], separator: bytes) -> Iterator[bytes]:
    """Yield the parts of a text that goes on in a stream, which may be too long to hold."""
    while chunk := rest.read(LIST_BYTES):
        *parts, text = (text + chunk).split(separator)
        yield from parts
    yield from text.split(separator)


def as_meant(line: str) -> str:
    """Return the name in a line. A spreadsheet may have added quotes and empty cells, in Windows' own encoding."""
    cell = line.strip(",;\t ").strip()
    bare = cell.strip('"').replace('""', '"')
    spellings = line, cell, bare, os.fsencode(bare).decode("cp1252", "replace").strip()
    return next(filter(os.path.lexists, spellings), line if spellings[-1].strip('",;') else "")


def format_at(path: str | Path) -> Format | None:
    """Return the format that a file's first bytes show, inside gzip too."""
    with suppress(OSError, ValueError, zlib.error):
        if os.path.isfile(path):
            with open(path, "rb") as stream:
                head = stream.read(2**12)
                head = (
                    zlib.decompressobj(31).decompress(head, SIGNATURE_BYTES)
                    if head.startswith(GZIP)
                    else head
                )
                return identify(head) or identify_further_in(stream)
    return None


def is_named_as_image(path: str | Path) -> bool:
    suffix = Path(str(path).lower().removesuffix(".gz")).suffix
    return suffix in UNREAD_EXTENSIONS.split() or any(suffix in kind.extensions for kind in formats())


def images_at(path: str, recursive: bool) -> list[str]:
    """Return the images that a file in a folder stands for. A damaged one gets a record that says so."""
    kind = format_at(path)
    if kind and (members := kind.members(path)) is not None:
        elsewhere = [name for name in members if os.path.dirname(name) != os.path.dirname(path)]
        return [] if recursive else elsewhere  # the search finds the others by itself
    return [path] if kind or is_named_as_image(path) or not os.access(path, os.R_OK) else []


def images_in(folder: str, recursive: bool, skipped: Collection[str]) -> Iterator[str]:
    """Yield a folder's images in order of name. Hidden entries and links to folders are passed over."""
    try:
        names = sorted(name for name in os.listdir(folder) if not name.startswith("."))
    except OSError:
        yield folder
        return
    for path in (os.path.join(folder, name) for name in names):
        is_searched = recursive and os.path.isdir(path) and not os.path.islink(path)
        if os.path.isfile(path):
            yield from images_at(path, recursive)
        elif identify_folder(path):
            yield path
        elif is_searched and os.path.realpath(path) not in skipped:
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
        self.spool = tempfile.SpooledTemporaryFile(LIST_BYTES)  # noqa: SIM115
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
