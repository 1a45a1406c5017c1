"""The EXIF that a processed photograph takes over from its original.

Tags are copied as bytes. Pillow would guess their types anew, and move the maker's note, which breaks it.
"""

import io
import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

ORIENTATION, CAMERA, GPS, INTEROPERABILITY, MAKER_NOTE, WIDTH, HEIGHT = (
    274,
    34665,
    34853,
    40965,
    37500,
    40962,
    40963,
)
DESCRIPTION, SOFTWARE, RESOLUTION = 270, 305, (282, 283, 296)
# Besides those, the make, model, date, artist and copyright, and Windows' rating and captions.
DESCRIPTIVE = DESCRIPTION, SOFTWARE, 271, 272, 306, 315, 33432, 18246, 18249, *range(40091, 40096)
ASCII, SHORT, LONG = 2, 3, 4
SIZES = dict(enumerate((1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4), 1))  # of a value of each type
PREFIX = b"Exif\0\0"
LONGEST = 2**16 - 16  # that a JPEG holds
# These makers count the offsets in their notes from the note's start. The others count from that of the EXIF.
MOVABLE = b"Nikon\0\2", b"FUJIFILM", b"OLYMPUS\0", b"OM SYSTEM", b"Apple iOS", b"PENTAX "
PREVIEW = re.compile(rb"\xff\xd8\xff[\xdb\xe0\xe1\xc4].*\xff\xd9", re.DOTALL)


class Entry(NamedTuple):
    kind: int
    length: int  # the number of values
    data: bytes
    place: int = 0  # where the source had the data


Directory = dict[int, Entry]


@dataclass(frozen=True)
class Exif:
    """Tags for upright pixels. There is no thumbnail, which would show the original."""

    order: str  # of the bytes, as `struct` spells it
    main: Directory
    further: dict[int, Directory]  # the camera's tags and those of its GPS, by the tag that points to them

    def pointer(self, place: int) -> Entry:
        return Entry(LONG, 1, struct.pack(self.order + "I", place))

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
        """Return the EXIF as PNG holds it. JPEG, WebP and HEIC put `PREFIX` before that."""
        main = self.main | dict.fromkeys(self.further, self.pointer(0))
        start, rest, note_at = 8 + len(self.packed(main, 8)), b"", None
        note = self.further.get(CAMERA, {}).get(MAKER_NOTE)
        if note and start <= note.place < LONGEST - len(note.data):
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
        size, place = SIZES.get(kind, 0) * length, 0
        if 4 < size < LONGEST:
            place = stream.seek(struct.unpack(order + "I", data)[0])
            data = stream.read(size)
        if 0 < size <= len(data):
            entries[tag] = Entry(kind, length, data[:size], place)
    return entries


def carried_exif(
    source: bytes | BinaryIO | None, sides: tuple[int, ...], without: tuple[int, ...] = ()
) -> Exif | None:
    """Read a block of EXIF or a TIFF file, for an image of this height and width. Damage there costs no image."""
    if not source:
        return None
    stream = io.BytesIO(source.removeprefix(PREFIX)) if isinstance(source, bytes) else source
    stream.seek(0)
    with suppress(KeyError, struct.error):
        order = {b"II*\0": "<", b"MM\0*": ">"}[stream.read(4)]
        first = directory_at(stream, order, stream.read(4))
        further = {tag: directory_at(stream, order, first[tag].data) for tag in (CAMERA, GPS) if tag in first}
        camera = further.get(CAMERA, {})
        camera.pop(INTEROPERABILITY, None)
        if note := camera.get(MAKER_NOTE):
            camera[MAKER_NOTE] = note._replace(
                data=PREVIEW.sub(lambda found: bytes(len(found[0])), note.data)
            )
        for tag, side in zip((HEIGHT, WIDTH), sides, strict=True):
            camera |= {tag: Entry(LONG, 1, struct.pack(order + "I", side))} if tag in camera else {}
        main = {
            tag: first[tag]
            for tag in DESCRIPTIVE + RESOLUTION * bool(camera)
            if tag in first and tag not in without
        }
        if main or further:
            main |= (
                {ORIENTATION: Entry(SHORT, 1, struct.pack(order + "H", 1))} if ORIENTATION in first else {}
            )
            return Exif(order, main, {tag: entries for tag, entries in further.items() if entries})
    return None
