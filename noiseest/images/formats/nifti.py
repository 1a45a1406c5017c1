"""NIfTI-1 and NIfTI-2 in one file, after their scaling. The first two axes are a slice."""

from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.images import marks
from noiseest.images.draft import Content, Draft
from noiseest.images.format import Format, Request, Writer
from noiseest.images.header import AXES, PLACE, SPACING, Header, affine_for
from noiseest.images.raster import RGB, Frame, Raster
from noiseest.images.units import millimetres, seconds

# The standard gives the fourth axis to time, and those after it to the components of a voxel.
LETTERS = "YXZFCCC"
LONGEST_SIDE = 2**15 - 1  # of NIfTI-1
# The types that NIfTI lacks, and those in which they are stored.
STORED_AS = {"bool": "u1", "float16": "f4"}
# Free text, which may name a person.
FREE_TEXTS = "descrip", "aux_file", "db_name", "intent_name"


def steps_of(header: Any) -> list[float | None]:
    """Return the step along each axis in mm. That is the usual unit, but steps of 1 without one are defaults."""
    zooms = header.get_zooms()
    usual = None if zooms[:2] == (1, 1) else "mm"
    unit = {1: "m", 2: "mm", 3: "um"}.get(int(header["xyzt_units"]) % 8, usual)
    return [millimetres(zoom, unit) if axis < 3 else None for axis, zoom in enumerate(zooms)]


def header_of(own: Any, raster: Raster) -> Header:
    affine = own.get_best_affine() if own["sform_code"] or own["qform_code"] else None
    steps, unit = steps_of(own), {8: "s", 16: "ms", 24: "us"}.get(int(own["xyzt_units"]) & 56)
    return Header(
        depth_step=steps[2] if len(steps) > 2 else None,
        time_step=seconds(own["pixdim"][4], unit),
        affine=affine_for(raster.arrangement().sides, affine, range(3)),
        own=own,
    )


def read(request: Request) -> Raster:
    nibabel = require("nibabel", "nifti", "A NIfTI file")
    kind = nibabel.Nifti2Header if request.stream.read(7)[4:] == b"n+2" else nibabel.Nifti1Header
    request.stream.seek(0)
    header = kind.from_fileobj(request.stream)
    shape, dtype = tuple(map(int, header.get_data_shape())), header.get_data_dtype()
    if header["magic"].item().startswith(b"ni"):
        raise ReadError("This is the header of a .hdr and .img pair. Convert the pair to one .nii file.")
    if len(shape) < 2:
        raise ReadError("The NIfTI file holds no image: it has only one axis.")
    request.admit(shape[:2])
    stored = request.mapped(int(header.get_data_offset()), dtype, shape[::-1])
    axes, steps = LETTERS[: len(shape)], steps_of(header)
    if dtype.names:  # RGB or RGBA
        colours = np.moveaxis(stored[..., None].view(np.uint8).T, 0, -1)
        raster = request.raster_of(colours, axes + "S", [*steps, None])
        return replace(raster, header=partial(header_of, header, raster))
    raster = request.raster_of(stored.T, axes, steps)
    raster = replace(raster, header=partial(header_of, header, raster))
    slope, intercept = header.get_slope_inter()
    if slope is None or (slope, intercept) == (1, 0):
        return raster

    def load(index: int) -> Frame:
        frame = raster.load(index)
        return replace(frame, pixels=frame.pixels * np.float64(slope) + (intercept or 0))

    return replace(raster, load=load, dtype=load(0).pixels.dtype.name)


def arranged(draft: Draft, axes: list[int]) -> list[int | None]:
    """Return the image's axis for each of NIfTI's, or None where it has none: a slice, depth, time and the rest."""
    layout = draft.layout
    # The first axis runs along a row, except in an array that is already laid out as a scanner's.
    is_laid_out = draft.header.own is not None or layout.axes.startswith("YXZ")
    placed: list[int | None] = list(layout.sides if is_laid_out else layout.sides[::-1])
    placed += [next((axis for axis in axes if layout.axes[axis] == letter), None) for letter in "ZF"]
    placed += [axis for axis in axes if axis not in placed]
    while placed[-1] is None:
        placed.pop()
    return placed


def new_header(nibabel: Any, draft: Draft, placed: list[int | None], shape: list[int]) -> Any:
    """Return the header for another format's image, with its steps and its place in the scanner."""
    header = (nibabel.Nifti1Header if max(shape) <= LONGEST_SIDE else nibabel.Nifti2Header)()
    header.set_data_shape(shape)
    steps = [None if axis is None else draft.step_along(axis) for axis in placed]
    header.set_zooms([step or 1 for step in steps])
    header.set_xyzt_units("mm" if any(steps[:3]) else None, "sec" if any(steps[3:4]) else None)
    if draft.header.affine is not None:
        affine = draft.header.affine[:, [1, 0, 2, 3] if placed[0] == draft.layout.sides[0] else range(4)]
        header.set_qform(affine, "scanner")
        header.set_sform(affine, "scanner")
    return header


def carried_header(draft: Draft, shape: list[int]) -> Any:
    """Return the source's header, less what does not hold for the new content."""
    header = draft.header.own.copy()
    steps = header["pixdim"].copy()
    header.set_data_shape(shape)
    header["pixdim"] = steps
    header.extensions[:] = [one for one in header.extensions if not marks.is_ours(one.content)]
    if draft.content is not Content.IMAGE:
        header["cal_min"] = header["cal_max"] = 0
    if draft.content is Content.MAP:
        header.extensions.clear()
        header.set_intent("none")
        for text in set(FREE_TEXTS) & set(header.keys()):
            header[text] = b""
    return header


def write(stream: BinaryIO, draft: Draft) -> None:
    nibabel, layout, own = require("nibabel", "nifti", "A NIfTI file"), draft.layout, draft.header.own
    was_colour = own and own.get_data_dtype().names
    is_colour = draft.dtype == np.uint8 and layout.channels and (draft.forms[0].names == RGB or was_colour)
    colours = list(layout.bands) if is_colour else []
    axes = [axis for axis in range(len(layout.shape)) if axis not in colours]
    # A NIfTI file keeps the order of its axes, unless a series of them has put a further one first.
    is_as_stored = own and not was_colour and len(axes) <= len(own.get_data_shape())
    placed = list[int | None](axes) if is_as_stored else arranged(draft, axes)
    shape = [1 if axis is None else layout.shape[axis] for axis in placed]
    header = carried_header(draft, shape) if own else new_header(nibabel, draft, placed, shape)
    dtype = np.dtype(STORED_AS.get(draft.dtype.name, draft.dtype))
    header.set_data_dtype("RGBA"[: draft.forms[0].samples] if is_colour else dtype)
    header.set_slope_inter(1, 0)
    header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"\n".join(draft.mark)))
    header["vox_offset"] = 0
    header.write_to(stream)
    stream.seek(header.get_data_offset())
    order = [axis for axis in placed[::-1] if axis is not None] + colours
    draft.write_array(stream, order, dtype.newbyteorder(header.endianness))


WRITER = Writer(
    write,
    refuses=lambda draft: "more than 7 axes" if len(arranged(draft, list(draft.layout.order))) > 7 else None,
    keeps=lambda _: (AXES, *SPACING, PLACE),
    extensions=(".nii", ".nii.gz"),
    places_mark=True,
)
SIGNATURE = rb"(\x5c\x01\0\0|\0\0\x01\x5c).{340}n[+i]1\0|.{4}n[+i]2\0\r\n"
FORMAT = Format("NIfTI", SIGNATURE, (".nii",), read, WRITER)
