"""Matching a mask to an image's frames."""

from collections.abc import Callable
from itertools import product

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import InputError
from noiseest.images.axes import Layout
from noiseest.images.raster import Raster

# The axes that a mask may lack, the likelier first: one of a volume serves every exposure and channel.
OPTIONAL_AXES = ("", "F", "FC", "C", "FZ", "FZC")
# The share of a voxel by which a mask's corners may miss the image's, since headers round their numbers.
MOST_OFFSET = 0.25


class PlacedMask(np.ndarray):
    """A mask whose file states where it lies: a letter for each axis, and its `Header.affine`."""

    axes: str = ""
    affine: Array | None = None


def on_grid_of(raster: Raster, mask: Array) -> Array:
    """Give a mask the order and the directions of the image's axes, if both state their place in the scanner."""
    if not isinstance(mask, PlacedMask) or mask.affine is None or (affine := raster.header().affine) is None:
        return np.asarray(mask)
    used, letters = np.asarray(mask), mask.axes
    if "Z" not in letters:
        used, letters = used[..., None], letters + "Z"
    spatial = np.array([letters.index(letter) for letter in "XYZ"])
    last = np.array(used.shape)[spatial] - 1
    # From the mask's column, row and slice to the image's: as the files state it, and as flips and swaps can do it.
    stated, nearest = (np.linalg.pinv(affine) @ mask.affine)[:3], np.zeros((3, 4))
    along = np.abs(stated[:, :3]).argmax(axis=0)
    is_reversed = stated[along, range(3)] < 0
    nearest[along, range(3)], nearest[along, 3] = np.where(is_reversed, -1, 1), is_reversed * last
    offsets = np.abs((stated - nearest) @ np.transpose(list(product(*((0, end) for end in last), [1]))))
    has_slices = last[along == 2].any()  # a single slice serves all others
    if len(set(along)) < 3 or not offsets[: 3 if has_slices else 2].max() <= MOST_OFFSET:
        if raster.format == "NIfTI" and np.array_equal(mask.affine[:, [1, 0, 2, 3]], np.eye(4)):
            return np.asarray(mask)  # a bare array, saved with the identity for want of an affine
        raise InputError(
            "By the affines of the two files, the mask does not lie on the image's voxels. "
            "Resample it to the image, or save it as .npy to apply it in the order of the arrays."
        )
    layout = raster.arrangement()
    slices = layout.axes.index("Z") if "Z" in layout.axes else layout.order[0]
    places = np.array([layout.axes.find(letter) for letter in letters])
    places[spatial] = np.array([*layout.sides[::-1], slices])[along]
    return np.flip(used, tuple(spatial[is_reversed])).transpose(np.argsort(places, kind="stable"))


def spread(mask: Array, layout: Layout) -> Array | None:
    """Return the mask with all the image's axes, of length 1 where it lacks them. None if it does not fit."""
    lengths = [length for length in mask.shape if length > 1]
    for lacking in OPTIONAL_AXES:
        shape = [1 if letter in lacking else n for letter, n in zip(layout.axes, layout.shape, strict=True)]
        if [length for length in shape if length > 1] == lengths:
            return mask.reshape(shape)
    return None


def frame_masks(raster: Raster, mask: Array | None) -> Callable[[int], Array | None]:
    """Return each frame's part of a mask, as rows, columns and channels.

    The mask has the image's own axes, less any that it does not change along. Failing that it may be one
    frame, a stack of slices, or a stack of all frames.
    """
    if mask is None:
        return lambda _: None
    layout, mask = raster.arrangement(), on_grid_of(raster, mask)
    if (whole := spread(mask, layout)) is not None:
        shape = [layout.shape[axis] if axis in layout.leading else n for axis, n in enumerate(whole.shape)]
        whole = np.broadcast_to(whole, shape)
        return lambda index: layout.frame(whole, index)
    sides = tuple(layout.shape[axis] for axis in layout.sides)
    if mask.shape == (raster.extent.depth, *sides):
        return lambda index: mask[raster.position(index).depth, ..., None]
    if mask.shape == (raster.count, *sides):
        return lambda index: mask[index, ..., None]
    return lambda _: np.atleast_3d(mask)
