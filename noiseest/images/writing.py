"""The one way from a draft to a file: in a format that holds it, with its mark, and whole or not at all."""

import gzip
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from noiseest.errors import NoiseEstError, WriteError
from noiseest.images import header as meaning
from noiseest.images import marks, outputs
from noiseest.images.draft import Content, Draft
from noiseest.images.format import Format, Writer
from noiseest.images.formats import formats
from noiseest.images.raster import Frame


class CannotHoldError(WriteError):
    """A format does not suit one image. Unlike a full disc, that need not stop a batch."""


def suffix_of(path: str | Path) -> str:
    """Return a name's extension, with both parts of .nii.gz and .ome.tif."""
    path = Path(path)
    inner = Path(path.stem).suffix
    is_double = inner.lower() == ".ome" or (path.suffix.lower() in (".gz", ".fz") and inner[1:].isalpha())
    return inner + path.suffix if is_double else path.suffix


def format_for(path: str | Path) -> Format | None:
    """Return the format that a path's extension names, or None if it has no extension."""
    suffix = suffix_of(path).lower()
    for kind in formats():
        if kind.writer and suffix.removeprefix(".ome") in (kind.writer.extensions or kind.extensions):
            return kind
    if suffix:
        usual = ((kind.writer.extensions or kind.extensions)[0] for kind in formats() if kind.writer)
        raise WriteError(f"Cannot write {suffix} files. Use one of {', '.join(usual)}.")
    return None


def writer_of(kind: Format) -> Writer:
    assert kind.writer
    return kind.writer


def for_format(draft: Draft, kind: Format) -> Draft:
    """Return the draft as this format's writer gets it. Only the source's own format gets all its header."""
    header = draft.header if kind.name == draft.source.format else replace(draft.header, own=None)
    if draft.dtype.kind in "fc" and not kind.name == draft.source.format == "TIFF":
        header = replace(header, nodata=None)  # missing floats are NaN
    draft = replace(draft, header=header)
    if header.is_premultiplied and kind.name not in ("TIFF", "NPY"):
        return draft.converted(straight, is_premultiplied=False)
    return draft


def straight(frame: Frame) -> Frame:
    """Divide premultiplied colours by their alpha, for a format whose viewers multiply by it."""
    if frame.alpha is None or (dtype := frame.pixels.dtype).kind != "u":
        return frame
    full = np.iinfo(dtype).max
    colours = frame.pixels * (np.float32(full) / np.maximum(frame.alpha, 1))[..., None]
    return replace(frame, pixels=colours.round().clip(max=full).astype(dtype))


def cannot_hold(kind: Format, draft: Draft) -> str | None:
    """Name what this format cannot hold of the pixels."""
    writer = writer_of(kind)
    if len(draft.forms) > 1 and not writer.frames:
        return f"{len(draft.forms)} frames"
    for form in dict.fromkeys(draft.forms):
        if writer.dtypes and form.dtype.name not in writer.dtypes:
            return f"{form.dtype.name} pixels"
        if writer.colours and form.names not in writer.colours:
            return f"{len(form.names)} channel(s) of this kind"
        if form.has_alpha and not writer.alpha:
            return "alpha"
    if not (draft.is_even or writer.uneven):
        return "frames that differ in size or channels"
    return writer.refuses(for_format(draft, kind))


def check_holds(kind: Format, draft: Draft) -> None:
    if lost := cannot_hold(kind, draft):
        raise CannotHoldError(f"{kind.name} cannot hold {lost}. Write a .tif file, which can.")


def left_out(kind: Format, draft: Draft) -> list[str]:
    """Name what gives the pixels their meaning, and has no place in this format."""
    draft = for_format(draft, kind)
    source, header = draft.source, draft.header
    if kind.name == source.format:
        return list(writer_of(kind).drops(draft))
    counted = {draft.layout.axes[axis] for axis in draft.layout.leading if draft.layout.shape[axis] > 1}
    stated = {
        meaning.AXES: source.array is None and counted - {"F"},
        meaning.PIXEL_SIZE: source.pixel_size,
        meaning.DEPTH_STEP: header.depth_step and "Z" in counted,
        meaning.TIME_STEP: header.time_step and "F" in counted,
        meaning.PLACE: header.affine is not None,
        meaning.NAMES: source.band_names,
        meaning.PROFILE: header.icc,
        meaning.MISSING_PIXELS: header.nodata is not None,
        meaning.WHITE: header.white_is_zero,
    }
    kept = writer_of(kind).keeps(draft)
    return [*header.own_only, *(what for what, is_stated in stated.items() if is_stated and what not in kept)]


def looks_dark(kind: Format, draft: Draft) -> bool:
    """Tell a picture whose values fill only a part of the range that viewers of this format show."""
    limits, is_picture = draft.source.limits, draft.source.format != "camera raw" and draft.dtype.kind == "u"
    is_narrow = limits and is_picture and limits[1] < 256**draft.dtype.itemsize - 1
    return bool(is_narrow) and not writer_of(kind).has_any_depth


def suits(kind: Format, draft: Draft) -> bool:
    """Tell whether a format holds every value exactly."""
    return not (cannot_hold(kind, draft) or writer_of(kind).loses(draft))


def warnings_for(kind: Format, draft: Draft, path: str = "") -> Iterator[str]:
    """Yield a line for each thing that is lost when the draft is written in this format."""
    draft = replace(draft, name=Path(path).name.lower())
    if writer_of(kind).loses(draft):
        yield f"Warning: {kind.name} is lossy and changes the values. PNG and TIFF keep them."
    if looks_dark(kind, draft) and draft.source.limits:
        bits = 8 * draft.dtype.itemsize
        yield f"Warning: the values 0 to {draft.source.limits[1]} are stored in {bits} bits, and look dark."
    if lost := left_out(kind, draft):
        yield f"Warning: this {kind.name} file leaves out {', '.join(lost)}."


def encode(stream: BinaryIO, kind: Format, draft: Draft) -> None:
    """Write a draft and seal its mark. A library's failure means that the format does not suit the image."""
    try:
        with warnings.catch_warnings(action="ignore"):  # libraries remark on the faults of a source's header
            writer_of(kind).write(stream, draft)
    except Exception as error:
        if isinstance(error, NoiseEstError | MemoryError) or getattr(error, "errno", None):
            raise
        raise CannotHoldError(f"{kind.name} cannot hold this image ({error}). Write a .tif file.") from None
    if not writer_of(kind).places_mark:
        marks.append(stream, draft.mark)
    marks.seal(stream)


def write(path: str, kind: Format, draft: Draft, origin: str, note: str = "") -> None:
    """Write a file, or standard output if the path is "-". It will know its `origin`, and carry the `note`."""
    check_holds(kind, draft)
    label = marks.PICTURE if draft.content in (Content.MAP, Content.SPECTRUM) else marks.PROCESSED
    name = Path(path).name.lower()
    draft = replace(for_format(draft, kind), name=name, mark=marks.lines_of(label, origin, note))
    with outputs.whole_file(path) as stream:
        if not name.endswith(".gz"):
            encode(stream, kind, draft)
            return
        with tempfile.TemporaryFile() as plain, gzip.GzipFile("", "wb", 1, stream, mtime=0) as packed:
            encode(cast(BinaryIO, plain), kind, draft)
            plain.seek(0)
            shutil.copyfileobj(plain, packed)
