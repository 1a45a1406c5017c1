"""The mark by which noiseest knows the pictures, maps, pages and processed images that it wrote.

The mark holds a checksum of the rest of the file. A picture that someone has edited since, or an image that
has inherited one of our headers, is therefore not taken for ours. It also holds a digest of what the file was
made from, and may come with a note for a later command.
"""

import base64
import gzip
import hashlib
import io
import os
import re
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

# A processed image has a label of its own, since it may be a slice of a series, and a picture never is.
PICTURE, PROCESSED = b"Written by noiseest, checksum ", b"Processed by noiseest, checksum "
SEAL = re.compile(rb" by noiseest, checksum ([0-9a-f]{8})")
DIGITS = 8
# The checksum skips this many bytes after its own digits. In a PNG they hold a checksum of those digits.
SKIPPED_BYTES = 4
NOTE, NOTE_WIDTH = b"noiseest note ", 56
MARK_REACH = 2**21  # a mark and its note lie within this many bytes of one end
PNG, PNG_END = b"\x89PNG", 12  # how a PNG starts, and the length of its last chunk
GZIP = b"\x1f\x8b\x08"
# An input is known by so many blocks of so many bytes, spread evenly. Its noise makes each block unique.
DIGEST_BLOCKS, DIGEST_BLOCK_BYTES = 64, 2**18


class Mark(NamedTuple):
    """What a file that noiseest wrote says of itself."""

    is_intact: bool  # whether the file is as we wrote it
    is_picture: bool
    origin: str | None  # the digest of the command and its input. Earlier releases wrote none
    note: str | None


def lines_of(label: bytes, origin: str, note: str = "") -> tuple[bytes, ...]:
    """Return the lines that a file must hold before it is sealed. The last is the mark itself."""
    packed = base64.b64encode(zlib.compress(note.encode())) if note else b""
    parts = (NOTE + packed[start : start + NOTE_WIDTH] for start in range(0, len(packed), NOTE_WIDTH))
    return *parts, f"From {origin}. ".encode() + label + b"0" * DIGITS


def is_ours(text: bytes) -> bool:
    """Tell a line of a mark, which a header must not pass on to the next file."""
    return NOTE in text or bool(SEAL.search(text))


def png_chunk(name: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))


def append(stream: IO[bytes], lines: tuple[bytes, ...]) -> None:
    """Put the lines at a file's end, where its readers ignore them."""
    stream.seek(0)
    head, text = stream.read(8), b"\n".join(lines)
    if head.startswith(PNG):
        stream.seek(-PNG_END, 2)
        stream.write(png_chunk(b"tEXt", b"Comment\0" + text) + png_chunk(b"IEND", b""))
    elif head == b"channel,":  # a spectrum's table, whose last cell is left empty for this
        stream.seek(-1, 2)
        stream.write(b'"' + text + b'"\n')
    else:
        # These are comments in HTML, SVG and PDF. Readers of TIFF, JPEG, NPY and other images stop before them.
        stream.seek(0, 2)
        stream.write(b"<!-- " + text + b" -->\n" if head.startswith(b"<") else b"\n% " + text + b"\n")


def digits_in(stream: IO[bytes]) -> int | None:
    """Return where the mark's checksum lies. A large file is never read through for this."""
    # The formats that are written inside gzip have their mark at the start.
    end = 0 if isinstance(stream, gzip.GzipFile) else stream.seek(0, 2)
    for start in dict.fromkeys((max(end - MARK_REACH, 0), 0)):
        stream.seek(start)
        if found := list(SEAL.finditer(stream.read(MARK_REACH))):
            return start + found[-1].start(1)
    return None


def checksum(stream: IO[bytes], digits_at: int) -> bytes:
    total = 0
    stream.seek(0)
    for start in range(0, digits_at, MARK_REACH):
        total = zlib.crc32(stream.read(min(MARK_REACH, digits_at - start)), total)
    stream.seek(digits_at + DIGITS + SKIPPED_BYTES)
    while block := stream.read(MARK_REACH):
        total = zlib.crc32(block, total)
    return b"%08x" % total


def seal(stream: IO[bytes]) -> None:
    """Fill in the checksum of a finished file."""
    if (at := digits_in(stream)) is None:
        return
    digits = checksum(stream, at)
    stream.seek(0)
    if stream.read(len(PNG)) == PNG:
        start = stream.seek(max(at - MARK_REACH, 0))
        before = stream.read(at - start)
        digits += struct.pack(">I", zlib.crc32(before[before.rindex(b"tEXtComment\0") :] + digits))
    stream.seek(at)
    stream.write(digits)


def marked(data: bytes, origin: str) -> bytes:
    """Return a picture, a table or a page with its mark."""
    stream = io.BytesIO(data)
    append(stream, lines_of(PICTURE, origin))
    seal(stream)
    return stream.getvalue()


def mark_in(stream: IO[bytes]) -> Mark | None:
    if (at := digits_in(stream)) is None:
        return None
    start = stream.seek(max(at - MARK_REACH, 0))
    before, digits, after = stream.read(at - start), stream.read(DIGITS), stream.read(MARK_REACH)
    is_intact = digits == checksum(stream, at)
    origin = re.search(rb"From (\w+)\. \w+ by noiseest, checksum $", before[-80:])
    packed = b"".join(re.findall(NOTE + rb"([\w+/=]{1,%d})" % NOTE_WIDTH, before + after))
    note = zlib.decompress(base64.b64decode(packed)).decode() if packed and is_intact else None
    return Mark(is_intact, before.endswith(PICTURE), origin[1].decode() if origin else None, note)


def mark_of(source: str | Path | bytes) -> Mark | None:
    """Return the mark of a file, given by its path or its bytes. Packing it with gzip does not change a file."""
    with io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb") as stream:
        is_packed = stream.read(len(GZIP)) == GZIP
        stream.seek(0)
        with suppress(gzip.BadGzipFile, EOFError, zlib.error, ValueError):
            return mark_in(gzip.GzipFile(fileobj=stream) if is_packed else stream)  # type: ignore[arg-type]
    return None


def is_picture_of_ours(name: str) -> bool:
    with suppress(OSError, ValueError):
        mark = mark_of(name) if Path(name).is_file() else None
        return bool(mark and mark.is_intact and mark.is_picture)
    return False


def note_of(source: str | bytes) -> str | None:
    """Return the note in a file, given by its path or its bytes, unless another program has changed the file."""
    with suppress(OSError, ValueError):
        if (isinstance(source, bytes) or Path(source).is_file()) and (mark := mark_of(source)):
            return mark.note
    return None


def origin_of(command: str, inputs: Iterable[str | bytes]) -> str:
    """Return a digest of a command and of what its inputs hold, wherever they lie and whatever their names."""
    digest = hashlib.blake2b(os.fsencode(command), digest_size=8)
    for source in inputs:
        for block in [source] if isinstance(source, bytes) else blocks_of(Path(source), DIGEST_BLOCKS):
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
            for start in range(0, size, max(size // count, DIGEST_BLOCK_BYTES)):
                stream.seek(start)
                yield stream.read(DIGEST_BLOCK_BYTES)


def objection_to(path: Path, origin: Callable[[], str] | None = None) -> str | None:
    """Say why an image, a map, a picture or a page may not replace this file, unless it is as noiseest wrote it.

    If noiseest chose the name, the file must also have the new output's `origin`.
    """
    if not (mark := mark_of(path)):
        cause = "noiseest did not write"
    elif not mark.is_intact:
        cause = "has been changed since noiseest wrote it"
    elif not origin or (mark.is_picture and not mark.origin) or mark.origin == origin():
        return None  # the name of a picture in a folder has a digest of its input's path
    elif mark.origin:
        cause = "was made from another input, or by another command"
    else:
        cause = "does not say what it was made from"
    return f"{cause}. Choose another path, or move that file away, or pass --overwrite"
