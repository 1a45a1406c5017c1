"""The patterns in which a block is analysed."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from noiseest.arrays import Array

# How many of the lowest patterns span the planes, and the quadratic surfaces.
PLANE, QUADRATIC = 3, 6


@dataclass(frozen=True)
class Basis:
    """Orthonormal patterns, one per row, by rising frequency."""

    patterns: Array
    vertical: Array  # each pattern's frequency, in half cycles per block
    horizontal: Array

    @property
    def order(self) -> Array:
        """Where each pattern lies in a DCT that is stored row by row."""
        return self.vertical * math.isqrt(len(self.patterns)) + self.horizontal

    @property
    def radius(self) -> Array:
        return np.hypot(self.vertical, self.horizontal)


@cache
def cosines(size: int) -> Array:
    """The DCT along one side, with true polynomials as its lowest rows, so that shading leaks into no other."""
    x = np.arange(size) + 0.5
    lines = np.cos(np.pi / size * np.outer(x, np.arange(size)))
    lines[:, :3] = np.vander(x - size / 2, 3, increasing=True)
    return np.ascontiguousarray(np.linalg.qr(lines)[0].T, np.float32)


@cache
def basis(size: int) -> Basis:
    lines = cosines(size)
    vertical, horizontal = np.divmod(np.arange(size * size), size)
    order = np.argsort(vertical**2 + horizontal**2, kind="stable")
    return Basis(np.kron(lines, lines)[order], vertical[order], horizontal[order])
