"""The same tiles from each of some planes, as DCT coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.network.lattice import BLOCK, lattice_starts
from noiseest.survey.basis import cosines

# Each pattern's frequency in half cycles per tile, down and across. The patterns lie row by row.
DOWN, ACROSS = np.indices((BLOCK, BLOCK)).reshape(2, -1)
RADIUS = np.hypot(DOWN, ACROSS)
# Little of a scene reaches the fine band. The middle one shows how much there is.
FINE, MIDDLE = RADIUS >= 12, (RADIUS > 3) & (RADIUS < 12)
# This share of the tiles count as the plainest.
PLAINEST = 0.3
# A tile counts if this share of its pixels hold data in all the planes.
LEAST_PRESENT = 0.3


@dataclass(frozen=True, eq=False)
class Cut:
    """One plane's tiles, as (rows, columns, BLOCK, BLOCK)."""

    pixels: Array  # in the tiling's unit, and 0 where not `live`
    live: Array
    # (rows, columns): whether the tile lies in one piece, and not partly at the opposite edge.
    seamless: Array


@dataclass(frozen=True, eq=False)
class Tiling:
    """A bounded lattice of tiles over planes of one shape."""

    shape: tuple[int, ...]
    tops: Array
    lefts: Array
    unit: float  # about the size of the noise, so that no square overflows

    @staticmethod
    def over(shape: tuple[int, ...], usable: Array | None, most: int, unit: float) -> "Tiling":
        return Tiling(shape, *lattice_starts(shape, usable, most), unit)

    def gather(self, plane: Array, shift: tuple[int, int] = (0, 0)) -> Array:
        """Cut the tiles where the scene has moved by `shift`. Those that leave the plane come in opposite."""
        for axis, starts in enumerate((self.tops, self.lefts)):
            plane = plane.take((starts[:, None] + np.arange(BLOCK)).ravel() + shift[axis], axis, mode="wrap")
        return plane.reshape(len(self.tops), BLOCK, -1, BLOCK).swapaxes(1, 2)

    def cut(self, pixels: Array, usable: Array | None, shift: tuple[int, int] = (0, 0)) -> Cut:
        values = self.gather(pixels, shift).astype(float, order="C")
        live = np.ones(values.shape, bool) if usable is None else self.gather(usable, shift)
        limit = 1e30 * self.unit
        down, across = (
            (starts + step) % length + BLOCK <= length
            for starts, step, length in zip((self.tops, self.lefts), shift, self.shape, strict=True)
        )
        return Cut(np.where(live, values, 0).clip(-limit, limit) / self.unit, live, np.outer(down, across))


@dataclass(frozen=True, eq=False)
class Tiles:
    """The tiles of several planes, over the pixels that hold data in all of them."""

    coefficients: Array  # (rows, columns, planes, patterns), without the tiles' means
    means: Array  # (rows, columns, planes)
    live: Array  # (rows, columns, BLOCK, BLOCK)

    @staticmethod
    def of(cuts: Sequence[Cut]) -> "Tiles":
        live = np.logical_and.reduce([cut.live for cut in cuts])
        live &= live.mean(axis=(2, 3), keepdims=True) >= LEAST_PRESENT
        pixels = np.stack([cut.pixels * live for cut in cuts], axis=2)
        means = pixels.sum(axis=(3, 4)) / np.maximum(live.sum(axis=(2, 3)), 1)[..., None]
        pixels -= means[..., None, None] * live[:, :, None]
        return Tiles(as_coefficients(pixels), means, live)

    @property
    def count(self) -> int:
        return self.means.shape[2]

    @property
    def present(self) -> Array:
        """The share of each tile's pixels that count."""
        return self.live.mean(axis=(2, 3))

    @property
    def brightness(self) -> Array:
        """Each plane's mean."""
        return np.tensordot(self.present, self.means, 2) / self.present.sum()

    @property
    def brightest(self) -> float:
        """The largest value of any pixel."""
        return float((self.means + as_pixels(self.coefficients).max(axis=(3, 4))).max())

    def of_planes(self, planes: Array | slice) -> "Tiles":
        return Tiles(self.coefficients[:, :, planes], self.means[:, :, planes], self.live)

    def power(self, coefficients: Array, band: Array) -> Array:
        """Return the mean square in a band for each tile that counts, as (tiles, planes)."""
        return (np.square(coefficients) @ (band / band.sum()))[self.present > 0]


def as_coefficients(pixels: Array) -> Array:
    """Turn (..., BLOCK, BLOCK) into (..., patterns), by the two-dimensional DCT."""
    lines = cosines(BLOCK).astype(float)
    return (lines @ pixels @ lines.T).reshape(*pixels.shape[:-2], -1)


def as_pixels(coefficients: Array) -> Array:
    """Turn (..., patterns) back into (..., BLOCK, BLOCK)."""
    lines = cosines(BLOCK).astype(float)
    return lines.T @ coefficients.reshape(*coefficients.shape[:-1], BLOCK, BLOCK) @ lines


def constant_patches(pixels: Array, side: int = 4) -> Array:
    """Return which pixels of (..., BLOCK, BLOCK) lie in a square of equal ones, as padding or saturation leaves."""
    corner = pixels[..., :-1, :-1]
    flat = (
        (corner == pixels[..., 1:, :-1]) & (corner == pixels[..., :-1, 1:]) & (corner == pixels[..., 1:, 1:])
    )
    for _ in range(side - 2):
        flat = flat[..., :-1, :-1] & flat[..., 1:, :-1] & flat[..., :-1, 1:] & flat[..., 1:, 1:]
    found, width = np.zeros(pixels.shape, bool), BLOCK - side + 1
    for down, across in np.ndindex(side, side) if flat.any() else ():
        found[..., down : down + width, across : across + width] |= flat
    return found
