"""EXIF: its orientation, and the tags that a processed photograph takes over from its original.

Those are copied as bytes. Pillow would guess their types anew, and move the maker's note, which breaks it.
"""

import io
import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

from noiseest.arrays import Array

IMAGE_DESCRIPTION, MAKE, MODEL, ORIENTATION, SOFTWARE, DATE = 270, 271, 272, 274, 305, 306
RESOLUTION = 282, 283, 296  # across, down, and the unit
# These tags point to further directories.
EXIF_IFD, GPS_IFD, INTEROPERABILITY_IFD = 34665, 34853, 40965
MAKER_NOTE, WIDTH, HEIGHT = 37500, 40962, 40963
# The numbers are the artist, the copyright, and Windows' rating and captions.
DESCRIPTIVE = IMAGE_DESCRIPTION, SOFTWARE, MAKE, MODEL, DATE, 315, 33432, 18246, 18249, *range(40091, 40096)
# The orientations that swap rows and columns.
TRANSPOSED = 5, 6, 7, 8
ASCII, SHORT, LONG = 2, 3, 4
TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4), 1))  # of a value of each type
JPEG_PREFIX = b"Exif\0\0"
LONGEST_BLOCK = 2**16 - 16  # that a JPEG holds
# These makers count the offsets in their notes from the note's start. The others count from that of the EXIF.
MOVABLE = b"Nikon\0\2", b"FUJIFILM", b"OLYMPUS\0", b"OM SYSTEM", b"Apple iOS", b"PENTAX "
PREVIEW = re.compile(rb"\xff\xd8\xff[\xdb\xe0\xe1\xc4].*\xff\xd9", re.DOTALL)


class ExifEntry(NamedTuple):
    """One tag's value, as the file stores it."""

    kind: int  # the code of its type
    length: int  # the number of values
    data: bytes
    place: int = 0  # where the source had the data


Directory = dict[int, ExifEntry]


@dataclass(frozen=True)
class Exif:
    """The EXIF of a processed image: upright, and without a thumbnail, which would show the original."""

    order: str  # of the bytes, as `struct` spells it
    main: Directory
    further: dict[int, Directory]  # the camera's tags and those of its GPS, by the tag that points to them

    def pointer(self, place: int) -> ExifEntry:
        return ExifEntry(LONG, 1, struct.pack(self.order + "I", place))

    def packed(self, entries: Directory, start: int, note_at: int | None = None) -> bytes:
        """Return a directory that lies at `start`, and its values. The maker's note may already lie at `note_at`."""
        if MAKER_NOTE in entries and not (note_at or entries[MAKER_NOTE].data.startswith(MOVABLE)):
            entries = {tag: entry for tag, entry in entries.items() if tag != MAKER_NOTE}
        table, values = struct.pack(self.order + "H", len(entries)), b""
        for tag, (kind, length, data, _) in sorted(entries.items()):
            if tag == MAKER_NOTE and note_at:
                data = self.pointer(note_at).data
            elif len(data) > 4:
                place = start + 6 + 12 * len(entries) + len(values)
                values, data = values + data + bytes(len(data) % 2), self.pointer(place).data
            table += struct.pack(self.order + "HHI4s", tag, kind, length, data)
        return table + bytes(4) + values

    def block(self) -> bytes:
        """Return the EXIF as PNG holds it. JPEG, WebP and HEIC put `JPEG_PREFIX` before that."""
        main = self.main | dict.fromkeys(self.further, self.pointer(0))
        start, rest, note_at = 8 + len(self.packed(main, 8)), b"", None
        note = self.further.get(EXIF_IFD, {}).get(MAKER_NOTE)
        if note and start <= note.place < LONGEST_BLOCK - len(note.data):
            note_at, rest = note.place, bytes(note.place - start) + note.data
        for tag, entries in self.further.items():
            rest += bytes(len(rest) % 2)
            main[tag] = self.pointer(start + len(rest))
            rest += self.packed(entries, start + len(rest), note_at)
        head = b"II*\0\x08\0\0\0" if self.order == "<" else b"MM\0*\0\0\0\x08"
        return head + self.packed(main, 8) + rest


def directory_at(stream: BinaryIO, order: str, pointer: bytes) -> Directory:
    """Read the entries that are whole, and small enough to be text or settings."""
    stream.seek(struct.unpack(order + "I", pointer)[0])
    table = stream.read(12 * int.from_bytes(stream.read(2), "little" if order == "<" else "big"))
    entries = {}
    for tag, kind, length, data in struct.iter_unpack(order + "HHI4s", table[: len(table) // 12 * 12]):
        size, place = TYPE_SIZES.get(kind, 0) * length, 0
        if 4 < size < LONGEST_BLOCK:
            place = stream.seek(struct.unpack(order + "I", data)[0])
            data = stream.read(size)
        if 0 < size <= len(data):
            entries[tag] = ExifEntry(kind, length, data[:size], place)
    return entries


def carried_exif(
    source: bytes | BinaryIO | None, sides: tuple[int, ...], without: tuple[int, ...] = ()
) -> Exif | None:
    """Read a block of EXIF or a TIFF file, for an image of this height and width. Damage there costs no image."""
    if not source:
        return None
    stream = io.BytesIO(source.removeprefix(JPEG_PREFIX)) if isinstance(source, bytes) else source
    stream.seek(0)
    with suppress(KeyError, struct.error):
        order = {b"II*\0": "<", b"MM\0*": ">"}[stream.read(4)]
        first = directory_at(stream, order, stream.read(4))
        further = {
            tag: directory_at(stream, order, first[tag].data) for tag in (EXIF_IFD, GPS_IFD) if tag in first
        }
        camera = further.get(EXIF_IFD, {})
        camera.pop(INTEROPERABILITY_IFD, None)
        if note := camera.get(MAKER_NOTE):
            without_preview = PREVIEW.sub(lambda found: bytes(len(found[0])), note.data)
            camera[MAKER_NOTE] = note._replace(data=without_preview)
        for tag, side in zip((HEIGHT, WIDTH), sides, strict=True):
            if tag in camera:
                camera[tag] = ExifEntry(LONG, 1, struct.pack(order + "I", side))
        wanted = DESCRIPTIVE + RESOLUTION if camera else DESCRIPTIVE
        main = {tag: first[tag] for tag in wanted if tag in first and tag not in without}
        if main or further:
            if ORIENTATION in first:
                main[ORIENTATION] = ExifEntry(SHORT, 1, struct.pack(order + "H", 1))
            return Exif(order, main, {tag: entries for tag, entries in further.items() if entries})
    return None


def upright(pixels: Array, orientation: object) -> Array:
    """Turn pixels as their EXIF orientation says, the way a viewer shows them."""
    if orientation in TRANSPOSED:
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    return pixels[::-1] if orientation in (3, 4, 7, 8) else pixels
