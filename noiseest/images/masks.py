"""Matching a mask to an image's frames."""

from collections.abc import Callable

import numpy as np

from noiseest.arrays import Array
from noiseest.images.axes import Layout
from noiseest.images.raster import Raster

# The axes that a mask may lack, the likelier first: one of a volume serves every exposure and channel.
SHARED = ("", "F", "FC", "C", "FZ", "FZC")


def spread(mask: Array, layout: Layout) -> Array | None:
    """Return the mask with all the image's axes, of length 1 where it lacks them. None if it does not fit."""
    lengths = [length for length in mask.shape if length > 1]
    for lacking in SHARED:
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
    layout = raster.arrangement()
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
