"""Where the tiles of a scene lie in its picture. Boxes are rows of top, left, bottom and right."""

import math

import numpy as np

from noiseest.arrays import Array

# Tiles are laid side by side if their scene has more pixels than this, and they cover less than this share of it.
LARGE_SCENE, SPARSE_COVER = 2**26, 0.25
# The pixels without data between them.
TILE_GAP = 16


def is_sparse(boxes: Array) -> bool:
    area = math.prod((boxes[:, 2:].max(axis=0) - boxes[:, :2].min(axis=0)).tolist())
    return area > LARGE_SCENE and np.prod(boxes[:, 2:] - boxes[:, :2], axis=1).sum() < SPARSE_COVER * area


def islands_of(boxes: Array) -> list[Array]:
    """Return the groups of boxes that empty rows or columns part from the others, as their numbers."""
    found, waiting = [], [np.arange(len(boxes))]
    while waiting:
        members = waiting.pop()
        for axis in (0, 1):
            members = members[np.argsort(boxes[members, axis], kind="stable")]
            reach = np.maximum.accumulate(boxes[members, axis + 2])
            if len(gaps := np.flatnonzero(boxes[members[1:], axis] > reach[:-1] + TILE_GAP)):
                waiting += reversed(np.split(members, gaps + 1))
                break
        else:
            found.append(members)
    return found


def packed(boxes: Array) -> Array:
    """Return the boxes with their islands moved together, in rows that fill about a square."""
    islands = islands_of(boxes)
    corners = [boxes[members, :2].min(axis=0) for members in islands]
    sizes = [
        boxes[members, 2:].max(axis=0) - corner + TILE_GAP
        for members, corner in zip(islands, corners, strict=True)
    ]
    width = math.sqrt(sum(math.prod(size.tolist()) for size in sizes))
    moved, top, left, bottom = boxes.copy(), 0, 0, 0
    for members, corner, size in zip(islands, corners, sizes, strict=True):
        if left >= width:
            top, left = bottom, 0
        moved[members] += np.tile([top, left] - corner, 2)
        left, bottom = left + size[1], max(bottom, top + size[0])
    return moved
