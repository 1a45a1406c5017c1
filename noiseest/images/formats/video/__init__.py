"""Video in MP4, MOV, AVI, MKV, WebM or Y4M: grey or RGB frames, at their own depth."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.images.faults import CutOffError
from noiseest.images.format import Format, Request, stack_shape
from noiseest.images.formats.video.colours import depth_of, has_chroma, is_neutral, pixels_of, planes_of
from noiseest.images.formats.video.losses import is_lossless
from noiseest.images.raster import Frame, Raster, colour_frame

# FFmpeg's reader of each container, by its first bytes. Left to choose, it would also follow playlists.
CONTAINERS = {
    "mov": rb".{4}ftyp(?!M4[ABP] )|\0.{3}(moov|mdat|wide|free)",
    "avi": rb"RIFF.{4}AVI ",
    "matroska": rb"\x1a\x45\xdf\xa3",
    "yuv4mpegpipe": rb"YUV4MPEG2 ",
}
# A video is grey if so many frames that show anything have no colour.
TRIED_FRAMES = 25
# So many packets hold each kind of frame, and tell whether the video has lost data.
TRIED_PACKETS = 4


class VideoDecoder:
    """Gives a video's frames by their number. It decodes in order, and starts again for one that has gone by."""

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
        tried: list[Any] = []  # from the first key frame on
        count = 0
        for packet in (packet for packet in self.container.demux(stream) if packet.size):
            if packet.is_corrupt:
                raise CutOffError
            if (tried or packet.is_keyframe) and len(tried) < TRIED_PACKETS:
                tried.append(packet)
            # Frames that show before the first key frame, or that an edit has cut, are never decoded.
            if tried and not packet.is_discard:
                count += None in (packet.pts, tried[0].pts) or packet.pts >= tried[0].pts
        if not tried:
            raise CutOffError
        name = stream.codec_context.codec.canonical_name
        return count, None if is_lossless(self.av, stream, tried) else f"{name} video"

    def frame(self, index: int) -> Any:
        if self.following is None or index < self.following:
            stream = self.rewind()
            self.frames, self.following = self.container.decode(stream), 0
        for frame in self.frames:
            self.following += 1
            if self.following > index:
                return frame
        raise CutOffError


def is_grey(video: VideoDecoder, count: int) -> bool:
    """Tell a video whose chroma is neutral. Blank frames prove nothing, since a colour film may start with them."""
    shown = 0
    for frame in map(video.frame, range(count)):
        if not has_chroma(frame) or not is_neutral(frame):
            return False
        shown += bool(np.ptp(planes_of(frame)[0]))
        if shown == TRIED_FRAMES:
            break
    return True


def read(request: Request) -> Raster:
    video = VideoDecoder(request)
    count, lossy = video.scan()
    grey, first = is_grey(video, count), video.frame(0)
    pixels, depth = pixels_of(first, grey), depth_of(first)

    def load(index: int) -> Frame:
        return colour_frame(pixels_of(video.frame(index), grey) if index else pixels)

    stored, limits = "uint8" if depth == 8 else "uint16", None if depth in (8, 16) else (0, 2**depth - 1)
    if pixels.dtype.kind == "f":  # then nothing is clipped at the limits
        return Raster(stack_shape(count, pixels.shape), stored, count, load, lossy=lossy, rounded_to=stored)
    return Raster(stack_shape(count, pixels.shape), stored, count, load, limits, lossy=lossy)


EXTENSIONS = ".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".y4m"
FORMAT = Format("video", b"|".join(CONTAINERS.values()), EXTENSIONS, read, precedence=-1)
