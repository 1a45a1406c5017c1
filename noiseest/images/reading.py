"""Opening an image: handing it to its format's reader, and turning every failure into a named error."""

import gzip
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import Any, BinaryIO

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import InputError, ReadError, Remedy
from noiseest.images.axes import MAX_COLOURS, given_axes
from noiseest.images.faults import decoding
from noiseest.images.format import RELEASE_BYTES, Format, Request, admit, interleaved
from noiseest.images.formats import SIGNATURE_BYTES, identify, identify_folder, identify_further_in
from noiseest.images.header import Header, affine_for
from noiseest.images.layers import no_layers
from noiseest.images.marks import GZIP
from noiseest.images.masks import PlacedMask
from noiseest.images.raster import Frame, Raster, array_raster
from noiseest.images.scratch import release
from noiseest.images.unknown import unknown_format
from noiseest.images.window import Roi
from noiseest.settings import MAX_PIXELS


def open_stream(source: str | bytes, resources: ExitStack) -> BinaryIO:
    if isinstance(source, bytes):
        return io.BytesIO(source)
    try:
        stream = sys.stdin.buffer if source == "-" else resources.enter_context(open(source, "rb"))  # noqa: SIM115
        return stream if source != "-" and stream.seekable() else io.BytesIO(stream.read())
    except FileNotFoundError:
        advice = "URLs are not fetched: download it first." if "://" in source else "Check its path."
        raise ReadError(f"The file does not exist. {advice}") from None
    except IsADirectoryError:
        raise ReadError(
            "This is a folder, and no images were found in it. --recursive searches its subfolders."
        ) from None
    except (OSError, ValueError) as error:
        raise ReadError(f"The file cannot be opened: {getattr(error, 'strerror', None) or error}.") from None


def head_of(stream: BinaryIO) -> bytes:
    try:
        head = stream.read(SIGNATURE_BYTES)
        stream.seek(0)
    except OSError as error:
        raise ReadError(f"The file cannot be read: {error.strerror}.") from None
    return head


def format_of(stream: BinaryIO) -> Format:
    if not (head := head_of(stream)):
        raise ReadError("The input is empty. Check the step that wrote it.")
    if not (kind := identify(head) or identify_further_in(stream)):
        raise unknown_format(head)
    return kind


def cuts_across(raster: Raster, axes: str | None) -> bool:
    """Tell whether the user's axes make other rows and columns than the file's frames have."""
    if not axes or axes.replace("T", "F") == raster.axes:
        return False
    given, layout = given_axes(axes, raster.shape).replace("S", "C"), raster.arrangement()
    return any(given[axis] != raster.axes[axis] for axis in layout.order[len(layout.leading) :])


def with_given_axes(raster: Raster, axes: str | None, max_pixels: int) -> Raster:
    """Apply the user's axes, unless the reader has. If they cut across its frames, all are loaded at once."""
    if not axes or axes.replace("T", "F") == raster.axes:
        return raster
    if not cuts_across(raster, axes):
        given = given_axes(axes, raster.shape).replace("S", "C")
        return raster.counting("".join(given[axis] for axis in raster.arrangement().leading))
    admit(raster.shape, max_pixels)
    frames = map(raster.load, range(raster.count))
    pages = [frame.pixels if frame.alpha is None else interleaved(frame) for frame in frames]
    if len({page.shape for page in pages}) > 1:
        raise InputError(
            "The frames differ in size, so no axis can cut across them.", Remedy("End {axes} with YX.")
        )
    whole = array_raster(raster.restore(np.ma.stack(pages)), axes=axes)

    def header() -> Header:
        stated, layout = raster.header(), raster.arrangement()
        spatial = [*layout.sides[::-1], raster.axes.find("Z")]
        return replace(stated, affine=affine_for(whole.arrangement().sides, stated.affine, spatial))

    kept = {name: getattr(raster, name) for name in ("warning", "limits", "lossy", "format", "metadata")}
    return replace(whole, header=header, **kept)


@contextmanager
def open_image(
    source: str | bytes,
    channel_axis: int | None = None,
    max_pixels: int = MAX_PIXELS,
    layer: str | None = None,
    axes: str | None = None,
    roi: Roi | None = None,
) -> Iterator[Raster]:
    """Open a path, "-" for standard input, or a file's bytes. Frames can be loaded while it is open.

    Given a `roi`, a reader may load only that. Its frames then have a `window`.
    """
    with ExitStack() as resources:
        path = source if isinstance(source, str) and os.path.exists(source) and source != "-" else None
        kind = identify_folder(path) if path else None
        stream = io.BytesIO() if kind else open_stream(source, resources)
        if path and not (kind or os.path.isfile(path)):  # a named pipe can be read only once
            path = None
        request = Request(stream, resources, channel_axis, max_pixels, layer, axes, path, roi)
        if head_of(stream).startswith(GZIP):
            with decoding("gzip"):
                unpacked = request.unpack(gzip.GzipFile(fileobj=stream, mode="rb"))
            request = replace(request, stream=unpacked, path=None)
        kind = kind or format_of(request.stream)
        if layer is not None and not kind.layers:
            raise no_layers(kind.name)
        with decoding(kind.name):
            raster = kind.read(request)
            if roi and cuts_across(raster, axes):
                request.stream.seek(0)
                raster = kind.read(replace(request, roi=None))
            raster = with_given_axes(raster, axes, max_pixels)

        loaded = 0

        def guard(read: Callable[[int], Frame], index: int) -> Frame:
            nonlocal loaded
            if loaded > RELEASE_BYTES:
                for array in request.maps:
                    release(array)
                loaded = 0
            with decoding(kind.name):
                frame = read(index)
            loaded += frame.pixels.nbytes
            return frame

        def header() -> Header:
            with decoding(kind.name):
                return raster.header()

        name = raster.format or kind.name
        yield replace(
            raster, load=partial(guard, raster.load), guard=guard, format=name, header=cache(header)
        )


def read_mask(path: str, max_pixels: int) -> Array:
    """Return where the image at `path` is neither zero, NaN nor transparent."""
    with open_image(path, max_pixels=max_pixels) as raster:
        stack = []
        for frame in map(raster.load, range(raster.count)):
            used: Any = np.ma.filled((frame.pixels != 0) & ~np.isnan(frame.pixels), False)
            if used.shape[2] <= MAX_COLOURS and raster.count == 1:
                used = used.any(axis=2, keepdims=True)
            stack.append(used if frame.alpha is None else used & (frame.alpha != 0)[..., None])
        if len({used.shape for used in stack}) > 1:
            raise ReadError("Its frames differ in size.")
        mask = raster.restore(np.array(stack)).view(PlacedMask)
        if mask.shape == raster.shape:
            mask.axes, mask.affine = raster.axes, raster.header().affine
        return mask
