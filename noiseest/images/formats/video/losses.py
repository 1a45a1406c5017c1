"""Whether a video has lost data. Several codecs can be lossy or lossless, and then their headers tell."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from noiseest.images import codestreams
from noiseest.images.formats.video.colours import planes_of

Fields = dict[str, int]

# How FFmpeg lists a field of a header: its position, its name, its bits and its value.
FIELD = re.compile(r"\d+ +(\S+) +[01]+ = (-?\d+)")


def av1_keeps_all(fields: Fields) -> bool:
    """The quantiser is 0, for luma and chroma alike. VP9 says so in the same words."""
    has_offsets = any(fields[name] for name in fields if name.endswith(".delta_coded"))
    return fields["base_q_idx"] == 0 and not has_offsets


def h264_keeps_all(fields: Fields) -> bool:
    """The transform is bypassed at a quantiser of 0 (ITU-T H.264, 7.4.2.1.1)."""
    quantiser = 26 + fields["pic_init_qp_minus26"] + fields["slice_qp_delta"]
    quantiser += 6 * fields.get("bit_depth_luma_minus8", 0)
    return bool(fields.get("qpprime_y_zero_transform_bypass_flag")) and quantiser == 0


def hevc_keeps_all(fields: Fields) -> bool:
    """Each block may bypass the transform. Encoders that let all do so state a quantiser of at most 4, a step of 1."""
    quantiser = 26 + fields["init_qp_minus26"] + fields["slice_qp_delta"]
    return bool(fields["transquant_bypass_enabled_flag"]) and quantiser <= 4


# For each codec, the field that a picture's header has, and the test of its headers.
LOSSLESS_TESTS = {
    "av1": ("base_q_idx", av1_keeps_all),
    "vp9": ("base_q_idx", av1_keeps_all),
    "h264": ("slice_qp_delta", h264_keeps_all),
    "hevc": ("slice_qp_delta", hevc_keeps_all),
}


def is_lossless(av: Any, stream: Any, packets: list[Any]) -> bool:
    """Judge a stream by a key frame and the `packets` after it, since a lossy encoder may keep the first whole."""
    codec = stream.codec_context.codec
    if not codec.lossy:
        return True
    if codec.canonical_name in LOSSLESS_TESTS:
        key, keeps_all = LOSSLESS_TESTS[codec.canonical_name]
        verdicts = [keeps_all(fields) for fields in headers_of(av, stream, packets, key)]
        return bool(verdicts) and all(verdicts)
    if codestream := codestreams.inspect(bytes(packets[0])):
        return not codestream.lossy
    if not codec.lossless:
        return False
    # As for Dirac and Snow, only the length is left to tell.
    frame = next(iter([*stream.decode(packets[0]), *stream.decode()]), None)
    return frame is not None and not codestreams.too_short(packets[0].size, planes_of(frame)[0])


def headers_of(av: Any, stream: Any, packets: list[Any], key: str) -> Iterator[Fields]:
    """Yield the fields that hold at each header with this `key`. FFmpeg parses them, but gives them only in its log."""
    level = av.logging.get_level()
    av.logging.set_level(av.logging.INFO)
    try:
        with av.logging.Capture() as log:
            parser = av.BitStreamFilterContext("trace_headers", stream)
            for packet in packets:
                parser.filter(packet)
    except av.FFmpegError:  # the decoder may yet make something of it
        return
    finally:
        av.logging.set_level(level)
    fields: Fields = {}
    for _, lines in groupby((FIELD.match(line) for _, _, line in log), bool):  # a title parts two headers
        header = {found[1]: int(found[2]) for found in lines if found}
        fields = fields | header
        if key in header:
            yield fields
