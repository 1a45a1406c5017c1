"""Encoding frames as an image file, in a format that can hold all of them."""

from collections.abc import Sequence
from pathlib import Path

from noiseest.arrays import Array
from noiseest.errors import WriteError
from noiseest.images.format import Format
from noiseest.images.formats import formats
from noiseest.images.raster import Frame, Raster


class CannotHoldError(WriteError):
    """A format does not suit one image. Unlike a full disc, that need not stop a batch."""


def format_for(path: Path) -> Format | None:
    """Return the format that a path's extension names, or None if it has no extension."""
    writable = [kind for kind in formats() if kind.writer]
    found = next((kind for kind in writable if path.suffix.lower() in kind.extensions), None)
    if path.suffix and not found:
        raise WriteError(
            f"Cannot write {path.suffix} files. Use one of {', '.join(kind.extensions[0] for kind in writable)}."
        )
    return found


def loses(kind: Format, frames: Sequence[Frame]) -> bool:
    return bool(kind.writer) and any(kind.writer.loses(frame) for frame in frames if kind.writer)


def fitting_format(frames: Sequence[Frame], source: Raster) -> Format:
    """Return the source's own format if it loses nothing, else PNG, else TIFF."""
    candidates = (kind for name in (source.format, "PNG", "TIFF") for kind in formats() if kind.name == name)
    return next(
        kind
        for kind in candidates
        if kind.writer and not (loses(kind, frames) or kind.writer.cannot_hold(frames))
    )


def check_holds(kind: Format, frames: Sequence[Frame]) -> None:
    if kind.writer and (lost := kind.writer.cannot_hold(frames)):
        raise CannotHoldError(f"{kind.name} cannot hold {lost}. Write a .tif file, which can.")


def encode(kind: Format, frames: Sequence[Frame], source: Raster, described: bool = False) -> bytes:
    """If `described`, a format that can do so also keeps the axes and the pixel size."""
    assert kind.writer
    check_holds(kind, frames)
    try:
        return ((described and kind.writer.encode_described) or kind.writer.encode)(frames, source)
    except (ValueError, OSError, KeyError, RuntimeError) as error:
        raise CannotHoldError(f"{kind.name} cannot hold this image ({error}). Write a .tif file.") from None


def encode_array(array: Array, path: Path) -> bytes:
    """Return an array as the file that the path names, with its axes as they are."""
    kind = format_for(path)
    assert kind and kind.writer and kind.writer.encode_array
    return kind.writer.encode_array(array)
