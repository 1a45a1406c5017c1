"""Video in MP4, MOV, AVI, MKV, WebM or Y4M: grey or RGB frames as a player shows them, at their own depth."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.images.format import Format, Request, stack_shape
from noiseest.images.raster import Frame, Raster, colour_frame

# FFmpeg's reader of each container, by its first bytes. Left to choose, it would also follow playlists.
CONTAINERS = {
    "mov": rb".{4}ftyp(?!M4[ABP] )|\0.{3}(moov|mdat|wide|free)",
    "avi": rb"RIFF.{4}AVI ",
    "matroska": rb"\x1a\x45\xdf\xa3",
    "yuv4mpegpipe": rb"YUV4MPEG2 ",
}
DEPTHS = 8, 9, 10, 12, 14, 16
# What x264 and x265 note in the stream when they keep every value.
LOSSLESS_NOTE = rb"x264 - core.* rc=cqp .*qp=0\b|x265.* lossless "


class Video:
    """Decodes in order, and starts again for a frame that has gone by."""

    def __init__(self, request: Request) -> None:
        self.av, self.request = require("av", "video", "A video"), request
        head = request.stream.read(16)
        self.kind = next(name for name, start in CONTAINERS.items() if re.match(start, head, re.DOTALL))
        self.container: Any = None
        self.frames: Iterator[Any] = iter(())
        self.following: int | None = None  # the number of the next of `frames`
        request.resources.callback(self.close)

    def close(self) -> None:
        if self.container:
            self.container.close()

    def rewind(self) -> Any:
        """Open the file anew, allowing it no other file and no address, and return its video stream."""
        self.close()
        self.request.stream.seek(0)
        self.container = self.av.open(
            self.request.stream, "r", self.kind, container_options={"protocol_whitelist": "none"}
        )
        if not self.container.streams.video:
            raise ReadError("The file holds no video: it has only sound, or is cut off.")
        stream = self.container.streams.best("video")
        if stream is None or stream.codec_context is None:
            raise ReadError("The video's codec is unknown. Export its frames as TIFF.")
        self.request.admit((stream.codec_context.height, stream.codec_context.width))
        stream.codec_context.thread_count = 1
        return stream

    def scan(self) -> tuple[int, str | None]:
        """Count the frames without decoding them, and name their codec if it has lost data."""
        stream = self.rewind()
        first, count = None, 0
        for packet in (packet for packet in self.container.demux(stream) if packet.size):
            if packet.is_corrupt:
                raise EOFError("it ends early")
            first = packet if first is None and packet.is_keyframe else first
            # Frames that show before the first key frame, or that an edit has cut, are never decoded.
            if first is not None and not packet.is_discard:
                count += None in (packet.pts, first.pts) or packet.pts >= first.pts
        if first is None:
            raise EOFError("it ends early")
        codec = stream.codec_context.codec
        notes = (stream.codec_context.extradata or b"") + bytes(first)[: 2**12]
        lossy = codec.lossy and not re.search(LOSSLESS_NOTE, notes, re.DOTALL)
        return count, f"{codec.canonical_name} video" if lossy else None

    def frame(self, index: int) -> Any:
        if self.following is None or index < self.following:
            stream = self.rewind()
            self.frames, self.following = self.container.decode(stream), 0
        for frame in self.frames:
            self.following += 1
            if self.following > index:
                return frame
        raise EOFError("it ends early")


def depth_of(frame: Any) -> int:
    layout = frame.format
    if layout.is_bayer:
        return int(layout.bits_per_pixel)
    bits = max(component.bits for component in layout.components)
    if bits > DEPTHS[-1] or "f16" in layout.name:
        raise ReadError(f"The video's pixels are {layout.name}. Export its frames as OpenEXR or TIFF.")
    return next(depth for depth in DEPTHS if depth >= bits)


def pixels_of(frame: Any) -> Array:
    depth, layout = depth_of(frame), frame.format
    grey = layout.is_bayer or layout.name.startswith(("gray", "mono"))
    planar = frame
    if not layout.is_bayer:  # a mosaic stays as it is, for --bayer
        planar = frame.reformat(format=("gray" if grey else "gbrp") + (f"{depth}le" if depth > 8 else ""))
    dtype = np.dtype("u1" if depth == 8 else ">u2" if planar.format.is_big_endian else "<u2")
    planes = [values_in(plane, dtype) for plane in planar.planes]
    pixels = planes[0].copy() if grey else np.dstack([planes[2], planes[0], planes[1]])
    return np.rot90(pixels, round(frame.rotation / 90))


def values_in(plane: Any, dtype: np.dtype) -> Array:
    """Return a plane without the padding of its rows, which may be stored from the bottom up."""
    rows = np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width]
    return rows[::-1] if plane.line_size < 0 else rows


def read(request: Request) -> Raster:
    video = Video(request)
    count, lossy = video.scan()
    first = video.frame(0)
    pixels, depth = pixels_of(first), depth_of(first)

    def load(index: int) -> Frame:
        return colour_frame(pixels_of(video.frame(index)) if index else pixels)

    limits = None if depth in (8, 16) else (0, 2**depth - 1)
    return Raster(stack_shape(count, pixels.shape), pixels.dtype.name, count, load, limits, lossy=lossy)


EXTENSIONS = ".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".y4m"
FORMAT = Format("video", b"|".join(CONTAINERS.values()), EXTENSIONS, read, precedence=-1)
