"""What a file states beside its pixels, and an image that is written from it should state again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.images.exif import Exif
from noiseest.images.units import millimetres

# What gives pixels their meaning, in the words by which a user hears that a format has left it out.
AXES, NAMES, PIXEL_SIZE = "the axes' meaning", "the channels' names", "the pixel size"
DEPTH_STEP, TIME_STEP, PLACE = "the step between slices", "the time step", "the place in the scanner"
PROFILE, MISSING_PIXELS, WHITE = (
    "the colour profile",
    "which pixels are missing",
    "that the lowest value is white",
)
SCALE, MAP_PLACE, COLOUR_SPACE = "the scale of the values", "the place on the map", "the colour space"
SPACING = PIXEL_SIZE, DEPTH_STEP, TIME_STEP


@dataclass(frozen=True)
class Header:
    """A file's header, in terms that every format's writer understands. The `Raster` has the axes and pixel size."""

    depth_step: float | None = None  # between slices, in mm
    time_step: float | None = None  # between exposures, in seconds
    # From a voxel's column, row and slice to mm towards the patient's right, front and head. 4x4.
    affine: Array | None = None
    icc: bytes | None = None  # the colour profile
    exif: Exif | None = None
    nodata: float | None = None  # the value of the pixels that are missing
    white_is_zero: bool = False  # whether viewers show the frames' lowest value as white
    is_premultiplied: bool = False  # whether the colours have been multiplied by their alpha
    scenes: tuple[str, ...] = ()  # the layers' names, if the frames are images that have nothing in common
    own: Any = None  # the header in the file's own terms, for the writer of its format
    own_only: tuple[str, ...] = ()  # the meaning that only `own` holds, in words


def affine_for(sides: Sequence[int], affine: Array | None, spatial: Sequence[int]) -> Array | None:
    """Return `Header.affine` for frames with these `sides`, from one that counts along the array's `spatial` axes."""
    if affine is None or not set(sides) <= set(spatial):
        return None
    row, column = map(spatial.index, sides)
    return affine[:, [column, row, 3 - column - row, 3]]


def stacked_affine(slices: Sequence[Array]) -> Array | None:
    """Return the affine of a volume from those of its slices, or None unless they lie at equal steps."""
    whole = slices[0].copy()
    if len(slices) == 1:
        return whole
    corners = np.array([one[:3, 3] for one in slices])
    whole[:3, 2] = step = (corners[-1] - corners[0]) / (len(corners) - 1)
    errors = np.linalg.norm(corners - corners[0] - np.outer(range(len(corners)), step), axis=1)
    is_parallel = all(np.allclose(one[:3, :2], whole[:3, :2], atol=1e-3) for one in slices)
    return whole if is_parallel and errors.max() < 0.1 * np.linalg.norm(step) else None


def depth_step_of(affine: Array | None) -> float | None:
    return None if affine is None else millimetres(np.linalg.norm(affine[:3, 2]), "mm")
