"""Writing TIFF, a page at a time: as an ImageJ hyperstack, as OME-TIFF, or as plain pages."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, BinaryIO

import numpy as np

from noiseest.arrays import Array
from noiseest.images.draft import Content, Draft, FrameType, LazyFrames
from noiseest.images.exif import Exif
from noiseest.images.format import Writer
from noiseest.images.formats.tiff import stacks
from noiseest.images.formats.tiff.header import TiffHeader
from noiseest.images.formats.tiff.page import LAB, YCBCR
from noiseest.images.formats.tiff.tags import exif_for, exif_options, further_tags, gdal_xml, link_exif
from noiseest.images.header import AXES, MISSING_PIXELS, NAMES, PIXEL_SIZE, PROFILE, SCALE, SPACING, WHITE
from noiseest.images.raster import CMYK, GRAY, RGB, Frame

IMAGEJ, OME, PLAIN = "ImageJ", "OME", "plain"
NOT_IN_OME = {"float16": "f4", "int64": "f8", "uint64": "f8"}  # and the types that a file of that name gets
LARGEST_CLASSIC = 2**32 - 2**28  # bytes of pixels, beyond which offsets of 32 bits may not do


def with_own_header(draft: Draft) -> Draft:
    """Give another format's image the header of a TIFF that states nothing."""
    return replace(draft, header=replace(draft.header, own=draft.header.own or TiffHeader()))


def per_centimetre(draft: Draft) -> tuple[float, float] | None:
    """Return the resolution, if TIFF's fractions of 32 bits can tell it."""
    size = draft.source.pixel_size
    return (10 / size[1], 10 / size[0]) if size and all(1e-8 < side < 1e7 for side in size) else None


def dialect_of(draft: Draft) -> str:
    """Return the source's own dialect, or else the most widely read one that holds the axes and their steps."""
    own, layout = draft.header.own, draft.layout
    if not draft.is_even or draft.dtype.name in NOT_IN_OME:
        return PLAIN
    if ".ome." in draft.name or (own.ome and draft.content is not Content.MAP):
        return OME
    if own.imagej is None and not own.ome:
        is_unnamed = own.has_unnamed_axis or len(stacks.counted(draft) or "") < len(layout.leading)
        is_page = not layout.leading and (per_centimetre(draft) or not draft.source.pixel_size)
        if is_page or is_unnamed or own.place:
            return PLAIN
    return IMAGEJ if stacks.suits_imagej(draft) else OME


def bands_as_pages(draft: Draft) -> Draft:
    """Give each band a page of its own, since ImageJ opens floats only so."""
    layout, count = draft.layout, draft.forms[0].samples

    def band(index: int) -> Frame:
        return Frame(np.atleast_3d(draft.page(index // count))[..., index % count, None], GRAY)

    order = (*layout.leading, layout.order[-1], *layout.sides)
    letters = "".join(layout.axes[axis] for axis in order[:-2])
    source = draft.source.with_layout(replace(layout, order=order, channels=False, letters=letters))
    source = source.with_band_names(source.band_names or draft.forms[0].names)
    forms = [draft.forms[0]._replace(names=GRAY)] * (count * len(draft.frames))
    return replace(draft, frames=LazyFrames(range(len(forms)), band), forms=forms, source=source)


def with_palette(draft: Draft) -> Draft:
    """Go back from colours to their indices, which may be the numbers of classes."""
    indices, holes = draft.header.own.indices(), np.ma.getmaskarray(draft.frames[0].pixels)
    frame = Frame(np.ma.masked_array(indices[..., None], holes[..., :1]), GRAY)
    return replace(draft, frames=[frame], forms=[FrameType.of(frame)]) if indices.dtype == np.uint8 else draft


def as_stored(draft: Draft) -> Draft:
    """Return the draft as it goes into the file, with what the reader did to a TIFF's pixels undone."""
    own = draft.header.own
    if draft.content is Content.MAP and draft.layout.channels and not own.place:
        draft = bands_as_pages(draft)
    if own.indices and draft.forms[0].samples == 3 and draft.is_unchanged():
        draft = with_palette(draft)
    if own.inverted_bits == 8 * draft.dtype.itemsize and draft.dtype.kind == "u":
        draft = draft.converted(lambda frame: replace(frame, pixels=~frame.pixels), white_is_zero=True)
    if ".ome." in draft.name and (wider := NOT_IN_OME.get(draft.dtype.name)):
        draft = replace(draft, forms=[form._replace(dtype=np.dtype(wider)) for form in draft.forms])
    return draft


def page_options(form: FrameType, draft: Draft) -> dict[str, Any]:
    """Return tifffile's keywords for the colours of a page."""
    own = draft.header.own
    is_indices = form.dtype == np.uint8 and form.samples == draft.source.extent.channel == 1
    if own.colormap is not None and is_indices and (not own.indices or draft.content is Content.IMAGE):
        return {"photometric": "palette", "colormap": own.colormap}
    grey = "miniswhite" if draft.header.white_is_zero else "minisblack"
    colours = {RGB: "rgb", CMYK: "separated"}.get(form.names, grey)
    if form.names in (LAB, YCBCR) and form.dtype.kind != "f":
        colours = own.photometric
    opacity = "assocalpha" if draft.header.is_premultiplied else "unassalpha"
    extra = ["unspecified"] * (len(form.names) - 1 if colours == grey else 0) + [opacity] * form.has_alpha
    layout = None if form.samples == 1 else "separate" if own.is_planar and not own.ome else "contig"
    return {"photometric": colours, "planarconfig": layout, "extrasamples": extra or None}


def file_options(draft: Draft, dialect: str, exif: Exif) -> dict[str, Any]:
    """Return tifffile's keywords for all that is said once of the whole image."""
    own, options = draft.header.own, exif_options(exif)
    options["metadata"] = None
    options["extratags"] += further_tags(draft)
    if own.resolution and (own.resolution["resolutionunit"] != 1 or own.place):
        options |= own.resolution
    elif resolution := not own.place and per_centimetre(draft):
        options |= {"resolution": resolution, "resolutionunit": "CENTIMETER"}
    if dialect == IMAGEJ:
        return options | {"description": None} | stacks.imagej_options(draft)
    if own.is_compressed:
        options |= {"compression": "zlib", "maxworkers": 1}
    if dialect == OME:
        return options | {"description": stacks.ome_xml(draft)}
    is_shaped = draft.is_even and draft.layout.leading
    return options | {"description": None, "metadata": shaped_description(draft)} if is_shaped else options


def stored_samples(pixels: Array, options: dict[str, Any]) -> Array:
    """Give a page, or some of its rows, the type and the order of samples that its `options` state."""
    if options["photometric"] == "cielab":  # the reader has widened the type, since only a* and b* are signed
        half = 2 ** (4 * pixels.itemsize - 1)
        lowest = np.array([0, -half, -half, 0][: pixels.shape[2]])
        pixels = pixels.clip(lowest, lowest + 2 * half - 1).astype(f"u{pixels.itemsize // 2}")
    return np.moveaxis(pixels, -1, 0) if options.get("planarconfig") == "separate" else pixels


def write_pages(
    file: Any, draft: Draft, indices: range, lengths: Sequence[int], options: dict[str, Any]
) -> None:
    """Write frames that are alike, as an array whose first axes have these `lengths`."""
    form = draft.forms[indices[0]]
    options = page_options(form, draft) | options
    if options.get("planarconfig") == "separate" or "compression" in options:
        pieces: Iterator[Array] = map(draft.page, indices)
    else:
        pieces = chain.from_iterable(map(draft.strips, indices))
    stored = (stored_samples(piece, options) for piece in pieces)
    first = next(stored)
    shape = first.shape if options.get("planarconfig") == "separate" else (form.sides[0], *first.shape[1:])
    file.write(chain([first], stored), shape=(*lengths, *shape), dtype=first.dtype, **options)


def write(stream: BinaryIO, draft: Draft) -> None:
    import tifffile

    draft = as_stored(with_own_header(draft))
    has_mask = draft.header.own.has_mask and len(draft.frames) == 1 and draft.dtype.kind in "ui"
    draft = replace(draft, header=replace(draft.header, nodata=None)) if has_mask else draft
    dialect, is_large = dialect_of(draft), draft.nbytes + 2**8 * len(draft.frames) > LARGEST_CLASSIC
    exif = exif_for(draft, dialect == PLAIN and not is_large)
    options = file_options(draft, dialect, exif)
    lengths = list((stacks.counted(draft) or {}).values()) if dialect == IMAGEJ else draft.layout.lengths
    handle = tifffile.FileHandle(stream, name="image")  # a temporary file has no name of its own
    # ImageJ reads no BigTIFF. Of a large stack, it describes only the first page.
    kind: dict[str, Any] = {"imagej": True} if dialect == IMAGEJ else {"bigtiff": is_large}
    with tifffile.TiffWriter(handle, byteorder="<" if exif.order == "<" else ">", ome=False, **kind) as file:
        if draft.is_even:
            write_pages(file, draft, range(len(draft.frames)), lengths, options)
        else:
            for index in range(len(draft.frames)):
                write_pages(file, draft, range(index, index + 1), (), options)
                options |= {"description": None, "extratags": further_tags(draft)}
        if has_mask:
            is_known = ~np.ma.getmaskarray(draft.frames[0].pixels).any(axis=2)
            file.write(is_known, photometric="mask", subfiletype=4, compression="zlib", metadata=None)
    if exif.further:
        link_exif(stream, exif)


def shaped_description(draft: Draft) -> dict[str, Any]:
    """Return what tifffile is to note beside the shape: the axes' letters, unless the source named none."""
    layout, own = draft.layout, draft.header.own
    letters = "".join(layout.axes[axis] for axis in layout.leading).replace("F", "T")
    planes = page_options(draft.forms[0], draft).get("planarconfig")
    page = {None: "YX", "contig": "YXS", "separate": "SYX"}[planes]
    return {} if own.has_unnamed_axis and set(letters) == {"T"} else {"axes": letters + page}


def keeps(draft: Draft) -> list[str]:
    draft, kept = with_own_header(draft), [PROFILE, MISSING_PIXELS, WHITE]
    if dialect_of(draft) != PLAIN:
        return [*kept, AXES, NAMES, *SPACING]
    stated = {AXES: draft.is_even, NAMES: gdal_xml(draft), PIXEL_SIZE: per_centimetre(draft)}
    return kept + [what for what, is_stated in stated.items() if is_stated]


def drops(draft: Draft) -> list[str]:
    """Name ImageJ's calibration of the values, unless its own dialect is written."""
    is_calibrated = draft.content is Content.IMAGE and "cf" in (draft.header.own.imagej or ())
    return [SCALE] if is_calibrated and dialect_of(draft) != IMAGEJ else []


WRITER = Writer(write, uneven=True, keeps=keeps, drops=drops, extensions=(".tif", ".tiff", ".btf", ".tf8"))
