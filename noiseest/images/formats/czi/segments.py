"""The parts of a CZI file, after Zeiss's "ZISRAW (CZI) File Format" 1.2: a header, a directory, and tiles."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import ReadError
from noiseest.images import codestreams
from noiseest.images.faults import CutOffError, MalformedError, UnsupportedError

# The type of a pixel's values, and their number. Colours are stored as blue, green, red.
PIXEL_TYPES = {
    0: ("u1", 1), 1: ("<u2", 1), 2: ("<f4", 1), 3: ("u1", 3), 4: ("<u2", 3), 8: ("<f4", 3), 9: ("u1", 4),
    10: ("<c8", 1), 11: ("<c8", 3), 12: ("<i4", 1), 13: ("<f8", 1),
}  # fmt: skip
RAW, JPEG, LZW, JPEG_XR, ZSTD, ZSTD_WITH_HEADER = 0, 1, 2, 4, 5, 6
# From here on the numbers stand for cameras' own formats, which are mostly raw.
FIRST_CAMERA_FORMAT = 100
# The lengths of a segment's header, of the fixed part of a directory's entry, and of each of its axes.
SEGMENT_BYTES, ENTRY_BYTES, AXIS_BYTES = 32, 32, 20


class AxisRange(NamedTuple):
    """Where a tile lies along one axis."""

    start: int
    size: int  # in the scene's coordinates
    stored: int  # in pixels


@dataclass(frozen=True, eq=False)
class CziTile:
    """One stored block of pixels, which Zeiss calls a sub-block, and its range along each axis."""

    position: int  # of its segment in the file
    pixel_type: int
    compression: int
    extents: dict[str, AxisRange]

    def start(self, letter: str) -> int:
        return self.extents[letter].start if letter in self.extents else 0

    @property
    def sides(self) -> tuple[int, int]:
        return self.extents["Y"].stored, self.extents["X"].stored

    @property
    def scale(self) -> tuple[float, float]:
        """The stored pixels for each step in the scene's coordinates, down and across."""
        down, across = (self.extents[letter].stored / self.extents[letter].size for letter in "YX")
        return down, across

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(PIXEL_TYPES[self.pixel_type][0])

    @property
    def colours(self) -> int:
        return min(PIXEL_TYPES[self.pixel_type][1], 3)


class CziFile:
    """Reads the metadata, the directory of tiles and their pixels from a stream."""

    def __init__(self, stream: BinaryIO) -> None:
        self.stream = stream
        self.part, self.directory, self.metadata, pending = struct.unpack(
            "<iqqi", self.bytes_at(SEGMENT_BYTES + 48, 24)
        )
        if pending or not self.directory:
            raise ReadError(
                "The CZI file is still being written, or was never closed. Wait for ZEN, or save it again."
            )

    def bytes_at(self, position: int, count: int) -> bytes:
        if min(position, count) < 0 or position + count > self.stream.seek(0, 2):
            raise CutOffError
        self.stream.seek(position)
        return self.stream.read(count)

    def body_of(self, position: int, name: bytes) -> int:
        if not self.bytes_at(position, SEGMENT_BYTES).startswith(name):
            raise MalformedError("its directory leads nowhere")
        return position + SEGMENT_BYTES

    def xml(self) -> bytes:
        if not self.metadata:
            return b""
        start = self.body_of(self.metadata, b"ZISRAWMETADATA")
        return self.bytes_at(start + 256, struct.unpack("<i", self.bytes_at(start, 4))[0]).rstrip(b"\0")

    def tiles(self) -> Iterator[CziTile]:
        position = self.body_of(self.directory, b"ZISRAWDIRECTORY")
        (count,), position = struct.unpack("<i", self.bytes_at(position, 4)), position + 128
        for _ in range(count):
            kind, pixel_type, at, part, compression, axes = struct.unpack(
                "<2siqii6xi", self.bytes_at(position, ENTRY_BYTES)
            )
            if part != self.part:
                raise ReadError("The CZI image is spread over several files. Save it as one file in ZEN.")
            if kind != b"DV" or pixel_type not in PIXEL_TYPES:
                raise UnsupportedError("tiles of this kind")
            entries = struct.iter_unpack("<4sii4xi", self.bytes_at(position + ENTRY_BYTES, AXIS_BYTES * axes))
            extents = {
                name[:1].decode(): AxisRange(start, size, stored or size)
                for name, start, size, stored in entries
            }
            position += ENTRY_BYTES + AXIS_BYTES * axes
            yield CziTile(at, pixel_type, compression, extents)

    def data_of(self, tile: CziTile) -> bytes:
        start = self.body_of(tile.position, b"ZISRAWSUBBLOCK")
        metadata, size, axes = struct.unpack("<i4xq28xi", self.bytes_at(start, 16 + ENTRY_BYTES))
        return self.bytes_at(start + max(256, 16 + ENTRY_BYTES + AXIS_BYTES * axes) + metadata, size)

    def pixels_of(self, tile: CziTile) -> Array:
        """Return rows, columns and colours, with red first."""
        import imagecodecs

        data, shape = self.data_of(tile), (*tile.sides, PIXEL_TYPES[tile.pixel_type][1])
        size = int(np.prod(shape)) * tile.dtype.itemsize
        if tile.compression in (JPEG, JPEG_XR):  # their decoders put red first
            decode = imagecodecs.jpeg_decode if tile.compression == JPEG else imagecodecs.jpegxr_decode
            return decode(data).reshape(*tile.sides, -1)[..., :3]
        if tile.compression == LZW:
            data = bytes(imagecodecs.lzw_decode(data, out=size))
        elif tile.compression in (ZSTD, ZSTD_WITH_HEADER):
            header = data[: data[0]] if tile.compression == ZSTD_WITH_HEADER else b""
            data = bytes(imagecodecs.zstd_decode(data[len(header) :], out=size))
            # All low bytes come before all high ones.
            if header[1:3] == b"\x01\x01" and tile.dtype.itemsize == 2:
                data = np.frombuffer(data, np.uint8).reshape(2, -1).T.tobytes()
        elif tile.compression != RAW and not (tile.compression >= FIRST_CAMERA_FORMAT and len(data) == size):
            raise UnsupportedError(f"compression number {tile.compression}")
        return np.frombuffer(data[:size], tile.dtype).reshape(shape)[..., 2::-1]

    def loss(self, tile: CziTile) -> str | None:
        """Name the tile's compression if it has lost data."""
        if tile.compression == JPEG_XR:
            return "JPEG XR" if codestreams.jpeg_xr_is_lossy(self.data_of(tile)) else None
        return codestreams.jpeg(self.data_of(tile)).lossy if tile.compression == JPEG else None
