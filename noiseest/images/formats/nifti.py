"""NIfTI-1 and NIfTI-2 in one file, after their scaling. The first two axes are a slice."""

from dataclasses import replace
from typing import Any

import numpy as np

from noiseest.errors import ReadError
from noiseest.extras import require
from noiseest.images.format import Format, Request
from noiseest.images.raster import Frame, Raster
from noiseest.images.units import millimetres

# The standard gives the fourth axis to time, and those after it to the components of a voxel.
AXES = "YXZFCCC"


def steps_of(header: Any) -> list[float | None]:
    """Return the step along each axis in mm. That is the usual unit, but steps of 1 without one are defaults."""
    zooms = header.get_zooms()
    unit = {1: "m", 2: "mm", 3: "um"}.get(
        int(header["xyzt_units"]) % 8, None if zooms[:2] == (1, 1) else "mm"
    )
    return [millimetres(zoom, unit) if axis < 3 else None for axis, zoom in enumerate(zooms)]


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
    axes, steps = AXES[: len(shape)], steps_of(header)
    if dtype.names:  # RGB or RGBA
        return request.raster_of(
            np.moveaxis(stored[..., None].view(np.uint8).T, 0, -1), axes + "S", [*steps, None]
        )
    raster = request.raster_of(stored.T, axes, steps)
    slope, intercept = header.get_slope_inter()
    if slope is None or (slope, intercept) == (1, 0):
        return raster

    def load(index: int) -> Frame:
        frame = raster.load(index)
        return replace(frame, pixels=frame.pixels * np.float64(slope) + (intercept or 0))

    return replace(raster, load=load, dtype=load(0).pixels.dtype.name)


FORMAT = Format("NIfTI", rb"(\x5c\x01\0\0|\0\0\x01\x5c).{340}n[+i]1\0|.{4}n[+i]2\0\r\n", (".nii",), read)
