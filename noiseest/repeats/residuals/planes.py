"""Small operations on a plane of pixels that several steps share."""

import numpy as np

from noiseest.arrays import Array
from noiseest.survey.blocks import SIZE

# Frames are compared, and flicker is fitted, on at most about this many pixels.
MOST_COMPARED_PIXELS = 2**16


def grid_of(shape: tuple[int, ...], size: int = SIZE) -> tuple[int, int]:
    """Return how many rows and columns of whole blocks a plane holds."""
    return shape[0] // size, shape[1] // size


def as_blocks(plane: Array, size: int = SIZE) -> Array:
    """Return a row of pixels for each whole block, in reading order."""
    rows, columns = grid_of(plane.shape, size)
    whole = plane[: rows * size, : columns * size]
    return whole.reshape(rows, size, columns, size).swapaxes(1, 2).reshape(-1, size * size)


def enlarged(grid: Array) -> Array:
    """Give each pixel of the whole blocks its block's value."""
    return grid.repeat(SIZE, 0).repeat(SIZE, 1)


def stretched(grid: Array, shape: tuple[int, ...]) -> Array:
    """Lay a grid over a plane of this shape, and return the nearest cell's value at each pixel."""
    rows, columns = (
        np.arange(length) * cells // length for length, cells in zip(shape, grid.shape, strict=True)
    )
    return grid[np.ix_(rows, columns)]


def thinned(values: Array) -> Array:
    """Return a bounded, even sample. The odd stride meets every line of a periodic pattern."""
    return values.ravel()[:: values.size // MOST_COMPARED_PIXELS | 1]


def robust_scale(values: Array) -> float:
    """Return about the standard deviation of the bulk, even if most of the values are 0."""
    sizes = np.abs(values)
    if not sizes.any():
        return 0.0
    capped = np.minimum(sizes, 3 * np.median(sizes[sizes > 0]))
    return float(np.sqrt(np.pi / 2) * capped.mean())


def regress(values: Array, terms: list[Array]) -> list[float]:
    """Return the coefficients of a linear fit, by least squares reweighted with Cauchy's 1 / (1 + (r / 3 s)^2).

    r is a residual, and s their `robust_scale`.
    """
    target, design = values.astype(float), np.array(terms, float)
    residual, fitted = target - np.median(target), np.zeros(len(terms))
    for _ in range(5):
        weighted = design / (1 + np.square(residual / (3 * robust_scale(residual) + 1e-30)))
        fitted = np.linalg.lstsq(weighted @ design.T, weighted @ target)[0]
        residual = target - fitted @ design
    return fitted.tolist()
