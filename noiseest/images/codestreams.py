"""What a compressed image says of itself: its size, and whether it has lost data.

The same codestreams occur as files of their own, inside TIFF and inside DICOM.
"""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.images.faults import CutOffError, MalformedError

# Lossless coders come within this factor of what a simple predictor needs. A smaller file has dropped data.
LEAST_LOSSLESS = 0.6
# The markers that start a JPEG's frame, and tell its kind. The last is that of JPEG-LS.
FRAME_MARKERS = {*range(0xC0, 0xD0), 0xF7} - {0xC4, 0xC8, 0xCC}
MARKER = re.compile(rb"\xff[^\0\xff]")


@dataclass(frozen=True)
class Codestream:
    """What a compressed image's header states."""

    codec: str  # imagecodecs' name for it
    shape: tuple[int, ...]
    lossy: str | None  # the name of the compression, if the header says that it loses data

    def loss(self, stored: int, pixels: Array) -> str | None:
        """Name the compression if it lost data. Only its length shows that a reversible JPEG 2000 was cut short."""
        cut = self.codec == "jpeg2k" and not self.lossy and too_short(stored, pixels)
        return "JPEG 2000" if cut else self.lossy


def inspect(data: bytes) -> Codestream | None:
    if data.startswith(b"\xff\xd8"):
        return jpeg(data)
    if data.startswith((b"\xff\x4f\xff\x51", b"\0\0\0\x0cjP  ")):
        return jpeg2000(data)
    if data.startswith((b"\xff\x0a", b"\0\0\0\x0cJXL ")):
        return jpeg_xl(data)
    if data[8:12] == b"WEBP":
        return Codestream("webp", (), "WebP" if webp_is_lossy(data) else None)
    return None


def segments(data: bytes, position: int, last: int) -> dict[int, bytes]:
    """Return the first segment of each marker of a JPEG or a JPEG 2000, up to the marker `last`."""
    found = dict[int, bytes]()
    while last not in found:
        # Decoders pass over padding and stray bytes before a marker.
        if not (start := MARKER.search(data, position)):
            raise CutOffError
        position = start.start()
        marker, length = struct.unpack_from(">xBH", data, position)
        found.setdefault(marker, data[position + 4 : position + 2 + length])
        position += 2 + length
    return found


def jpeg(data: bytes) -> Codestream:
    found = segments(data, 2, 0xDA)
    kind = next(marker for marker in found if marker in FRAME_MARKERS)
    shape, scan = struct.unpack_from(">xHHB", found[kind]), found[0xDA]
    dropped_bits = scan[-1] & 0x0F
    if kind == 0xF7:  # the scan's header ends with the tolerance, the interleaving and the point transform
        return Codestream("jpegls", shape, "near-lossless JPEG-LS" if scan[-3] or dropped_bits else None)
    return Codestream("jpeg", shape, None if kind & 3 == 3 and not dropped_bits else "JPEG")


def jpeg2000(data: bytes) -> Codestream:
    found = segments(data, data.index(b"\xff\x4f\xff\x51") + 2, 0x90)
    right, bottom, left, top, components = struct.unpack_from(">2x4I16xH", found[0x51])
    reversible = found[0x52][9] == 1
    return Codestream("jpeg2k", (bottom - top, right - left, components), None if reversible else "JPEG 2000")


def bit_reader(data: bytes) -> Callable[..., int]:
    """Return a reader of JPEG XL's fields. Given several (bits, offset) pairs, two bits first choose one."""
    rest = int.from_bytes(data, "little")

    def read(*choices: tuple[int, int] | int) -> int:
        nonlocal rest
        choice = choices[read(2)] if len(choices) > 1 else choices[0]
        bits, offset = (choice, 0) if isinstance(choice, int) else choice
        rest, value = divmod(rest, 2**bits)
        return value + offset

    return read


def jpeg_xl(data: bytes) -> Codestream:
    """Read a JPEG XL's header. It is lossy if it is coded in the XYB colour space, or was a JPEG before."""
    box = re.search(rb"jxlc(?:.{8})??\xff\x0a|jxlp.{4}\xff\x0a|^\xff\x0a", data, re.DOTALL)
    if not box:
        raise MalformedError("it has no codestream")
    read = bit_reader(data[box.end() : box.end() + 4096])

    def size(preview: bool = False) -> tuple[int, int]:
        small = read(1)

        def side() -> int:
            if preview and small:
                return read((0, 16), (0, 32), (5, 1), (9, 33))
            if preview:
                return read((6, 1), (8, 65), (10, 321), (12, 1345))
            return 8 * read((5, 1)) if small else read((9, 1), (13, 1), (18, 1), (30, 1))

        height, ratio = side(), read(3)
        return height, int(height * (1, 1.2, 4 / 3, 1.5, 16 / 9, 1.25, 2)[ratio - 1]) if ratio else side()

    def skip_depth() -> None:
        floating = read(1)
        read(0, 0, 0, 6)
        read(4 * floating)

    shape = size()
    if read(1):  # all defaults
        return Codestream("jpegxl", shape, "JPEG XL")
    if read(1):
        read(3)  # the orientation
        for preview in (False, True):
            if read(1):
                size(preview)
        if read(1):  # an animation's ticks, loops and time codes
            read(0, 0, 10, 30), read(0, 0, 8, 10), read(0, 3, 16, 32), read(1)
    skip_depth()
    read(1)
    for _ in range(read((0, 0), (0, 1), (4, 2), (12, 1))):  # the extra channels
        if not read(1):
            kind = read((0, 0), (0, 1), (4, 2), (6, 18))
            skip_depth()
            read(0, 0, 0, 3), read(8 * read((0, 0), (4, 0), (5, 16), (10, 48)))
            read(0, 2, 4, 8) if kind == 5 else read({0: 1, 2: 64}.get(kind, 0))
    return Codestream("jpegxl", shape, "JPEG XL" if read(1) else "JPEG" if b"jbrd" in data[:4096] else None)


def jpeg_xr_is_lossy(data: bytes) -> bool:
    """Tell whether a JPEG XR drops or quantises any band of frequencies (ITU-T T.832, 8.3 and 8.4)."""
    start = data.index(b"WMPHOTO\0") + 8
    rest, length = int.from_bytes(data[start : start + 2**14]), 8 * len(data[start : start + 2**14])

    def read(bits: int) -> int:
        nonlocal length
        length -= bits
        return rest >> length & (2**bits - 1)

    read(8)
    tiled, _, short, _, windowed, trimmed, _, _, depth = map(read, (1, 7, 1, 1, 1, 1, 4, 4, 4))
    read(32 if short else 64)
    read((read(12) + read(12)) * (8 if short else 16) if tiled else 0)
    read(24 * windowed)
    colours, _, bands = map(read, (3, 1, 4))
    if trimmed or bands or colours in (1, 2):  # the last have halved their chroma
        return True
    components = {0: 1, 3: 3, 4: 4}.get(colours) or (read(8) >> 4) + 1
    read(8 * (colours == 3) + {2: 8, 3: 8, 6: 8, 7: 16}.get(depth, 0))
    for band in range(3):
        if read(1 + (band > 0)) & 1:  # the same steps throughout
            mode = read(2) if components > 1 else 0
            if max(read(8) for _ in range((1, 2, components, 1)[mode])) > 1:
                return True
    return False


def webp_is_lossy(data: bytes) -> bool:
    position = 12
    while position + 8 <= len(data):
        name, length = struct.unpack_from("<4sI", data, position)
        if name == b"VP8 ":
            return True
        position += 8 + (16 if name == b"ANMF" else length + length % 2)  # a frame holds chunks of its own
    return False


def too_short(stored: int, pixels: Array) -> bool:
    """Tell whether these pixels cannot have come whole from so few bytes."""
    pixels = np.atleast_3d(pixels)
    rows, width = np.arange(1, len(pixels), max(len(pixels) // 64, 1)), (pixels.shape[1] - 1) // 16 * 16
    if not (len(rows) and width):
        return False
    own, above = (pixels[rows - up, : width + 1].astype(float) for up in (0, 1))
    errors = [own[:, 1:] - own[:, :-1], (own - above)[:, 1:], np.diff(own - above, axis=1)]
    # Colours are coded as differences from one another.
    errors += [np.diff(error, axis=2, prepend=0) for error in errors]
    spread = np.min(
        [np.abs(error).reshape(len(rows), -1, 16, own.shape[2]).mean(axis=2) for error in errors], axis=0
    )
    return bool(8 * stored < LEAST_LOSSLESS * pixels.size * np.log2(np.maximum(3 * spread, 1)).mean())
