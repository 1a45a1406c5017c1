"""The pixels of a decoded frame. Luma and chroma become red, green and blue without rounding or clipping."""

from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import ReadError

DEPTHS = 8, 9, 10, 12, 14, 16
# The shares of red and of blue in the luma, by the number of the matrix in ITU-T H.273. Any other is that of BT.601.
LUMA_WEIGHTS = {
    1: (0.2126, 0.0722),
    4: (0.30, 0.11),
    7: (0.212, 0.087),
    9: (0.2627, 0.0593),
    10: (0.2627, 0.0593),
}
BT601, YCGCO = (0.299, 0.114), 8
FULL_RANGE = 2


def depth_of(frame: Any) -> int:
    layout = frame.format
    if layout.is_bayer:
        return int(layout.bits_per_pixel)
    bits = max(component.bits for component in layout.components)
    if bits > DEPTHS[-1] or "f16" in layout.name:
        raise ReadError(f"The video's pixels are {layout.name}. Export its frames as OpenEXR or TIFF.")
    return next(depth for depth in DEPTHS if depth >= bits)


def has_chroma(frame: Any) -> bool:
    layout = frame.format
    return not (layout.is_bayer or layout.is_rgb or layout.has_palette) and len(layout.components) >= 3


def planes_of(frame: Any) -> list[Array]:
    """Return grey, or red, green and blue, or luma and chroma, each as it is stored. A mosaic stays as it is."""
    depth, layout = depth_of(frame), frame.format
    suffix = f"{depth}le" if depth > 8 else ""
    if has_chroma(frame) and not (layout.name.startswith("yuv") and layout.is_planar):  # interleaved
        sampling = "444" if layout.chroma_width(2) == 2 else "422" if layout.chroma_height(2) == 2 else "420"
        frame = frame.reformat(format=f"yuv{sampling}p{suffix}")
    elif not (has_chroma(frame) or layout.is_bayer):
        frame = frame.reformat(format=("gbrp" if layout.is_rgb or layout.has_palette else "gray") + suffix)
    dtype = np.dtype("u1" if depth == 8 else ">u2" if frame.format.is_big_endian else "<u2")
    planes = [values_in(plane, dtype) for plane in frame.planes][:3]
    return [planes[2], planes[0], planes[1]] if frame.format.name.startswith("gbrp") else planes


def values_in(plane: Any, dtype: np.dtype) -> Array:
    """Return a plane without the padding of its rows, which may be stored from the bottom up."""
    rows = np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width]
    return rows[::-1] if plane.line_size < 0 else rows


def is_neutral(frame: Any) -> bool:
    return all((plane == 2 ** (depth_of(frame) - 1)).all() for plane in planes_of(frame)[1:])


def pixels_of(frame: Any, grey: bool) -> Array:
    """Return a frame as a player turns it. Of a `grey` video, only the luma."""
    planes = planes_of(frame)
    if grey or len(planes) == 1:
        pixels = planes[0].copy()
    else:
        pixels = as_rgb(planes, frame) if has_chroma(frame) else np.dstack(planes)
    return np.rot90(pixels, round(frame.rotation / 90))


def as_rgb(planes: list[Array], frame: Any) -> Array:
    """Return floats from about 0 to the largest value of the video's depth, by the equations of ITU-T H.273."""
    depth = depth_of(frame)
    top, step = 2**depth - 1, 2 ** (depth - 8)
    is_full = frame.color_range == FULL_RANGE or frame.format.name.startswith("yuvj")
    black, luma_span, chroma_span = (0, top, top) if is_full else (16 * step, 219 * step, 224 * step)
    luma = (planes[0].astype(np.float32) - black) * np.float32(top / luma_span)
    blue, red = (
        enlarged((plane.astype(np.float32) - 128 * step) * np.float32(top / chroma_span), luma.shape)
        for plane in planes[1:]
    )
    if frame.colorspace == YCGCO:  # the two are green and orange
        return np.dstack([luma - blue + red, luma + blue, luma - blue - red])
    of_red, of_blue = LUMA_WEIGHTS.get(int(frame.colorspace), BT601)
    red, blue = 2 * (1 - of_red) * red, 2 * (1 - of_blue) * blue
    return np.dstack(
        [luma + red, luma - (of_red * red + of_blue * blue) / (1 - of_red - of_blue), luma + blue]
    )


def enlarged(chroma: Array, shape: tuple[int, ...]) -> Array:
    """Give each pixel the chroma of its own cell. Interpolating would smooth the noise."""
    down, across = (round(full / own) for full, own in zip(shape, chroma.shape, strict=True))
    return chroma.repeat(down, 0).repeat(across, 1)[: shape[0], : shape[1]]
