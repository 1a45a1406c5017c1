"""The mark by which noiseest knows the pictures, maps, pages and processed images that it wrote.

The mark holds a checksum of the rest of the file. A picture that someone has edited since, or an image that
has inherited one of our headers, is therefore not taken for ours.
"""

import base64
import mmap
import os
import re
import struct
import zlib
from contextlib import suppress
from pathlib import Path

# A picture and a denoised or stabilised image have different labels, so that neither replaces the other.
LABEL, PROCESSED = b"Written by noiseest, checksum ", b"Processed by noiseest, checksum "
DIGITS = 8
# The checksum skips this many bytes after its own digits. In a PNG they hold a checksum of those digits.
GAP = 4
FITS_CARD, FITS_BLOCK = 80, 2880
NOTE, NOTE_WIDTH = b"noiseest note ", 56
REACH = 2**20  # a mark and its note lie within this many bytes of one end
PNG_END = 12  # the length of a PNG's last chunk


def checksum(data: bytes | mmap.mmap, digits_at: int) -> bytes:
    with memoryview(data) as view:
        return b"%08x" % zlib.crc32(view[digits_at + DIGITS + GAP :], zlib.crc32(view[:digits_at]))


def with_note(data: bytes, note: bytes) -> bytes:
    """Return a file with a line of text in a place where its readers ignore it."""
    if data.startswith(b"\x89PNG"):
        chunk = b"tEXtComment\0" + note
        framed = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        return data[:-PNG_END] + framed + data[-PNG_END:]
    if data.startswith(b"SIMPLE  ="):
        return with_fits_comment(data, note)
    if data.startswith((b"P5\n", b"P6\n")):
        return data[:3] + b"# " + note + b"\n" + data[3:]
    if data.startswith(b"channel,"):  # a spectrum's table, whose last cell is left empty for this
        return data[:-1] + b'"' + note + b'"\n'
    if data.startswith(b"<"):  # HTML or SVG
        return data + b"<!-- " + note + b" -->\n"
    # This is a comment in PDF. Readers of TIFF, JPEG, NPY and the other images stop before it.
    return data + b"\n% " + note + b"\n"


def with_fits_comment(data: bytes, note: bytes) -> bytes:
    end_card = b"END".ljust(FITS_CARD)
    end = next(start for start in range(0, len(data), FITS_CARD) if data.startswith(end_card, start))
    header = data[:end] + (b"COMMENT " + note).ljust(FITS_CARD) + end_card
    pixels = data[(end // FITS_BLOCK + 1) * FITS_BLOCK :]
    return header + b" " * (-len(header) % FITS_BLOCK) + pixels


def marked(data: bytes, label: bytes = LABEL, note: str = "") -> bytes:
    packed = base64.b64encode(zlib.compress(note.encode())) if note else b""
    for start in range(0, len(packed), NOTE_WIDTH):
        data = with_note(data, NOTE + packed[start : start + NOTE_WIDTH])
    draft = with_note(data, label + b"0" * DIGITS)
    return with_note(data, label + checksum(draft, draft.rindex(label) + len(label)))


def is_picture_of_ours(name: str) -> bool:
    with suppress(OSError, ValueError):
        return os.path.isfile(name) and bool(bears_mark(Path(name)))
    return False


def is_sealed(data: bytes | mmap.mmap, label: bytes) -> bool | None:
    for start in (max(len(data) - FITS_BLOCK, 0), 0):
        if found := re.search(label + rb"([0-9a-f]{8})", data[start : start + REACH]):
            return found[1] == checksum(data, start + found.start(1))
    return None


def bears_mark(path: Path, label: bytes = LABEL) -> bool | None:
    """Tell whether a file is as we wrote it. Return None if it has no mark, whole or broken."""
    with open(path, "rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return is_sealed(data, label)


def note_of(source: str | bytes) -> str | None:
    """Return the note in a file, given by its path or its bytes, unless another program has changed the file."""
    with suppress(OSError, ValueError):
        data = source if isinstance(source, bytes) else Path(source).read_bytes()
        if is_sealed(data, PROCESSED) and (parts := re.findall(NOTE + rb"([\w+/=]+)", data)):
            return zlib.decompress(base64.b64decode(b"".join(parts))).decode()
    return None
