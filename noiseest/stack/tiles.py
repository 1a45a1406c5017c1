"""A bounded sample of a stack: the same tiles from each plane of a window, as DCT coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from noiseest.arrays import Array, central
from noiseest.errors import NoEstimateError
from noiseest.network.lattice import BLOCK, LEAST_PRESENT, lattice_starts
from noiseest.planes import Plane
from noiseest.survey.basis import cosines
from noiseest.survey.blanks import COARSE_TIES
from noiseest.survey.survey import Survey, both

# Each row is a basis function ("pattern") of the DCT. So coefficients @ PATTERNS are a tile's pixels.
PATTERNS = np.kron(cosines(BLOCK), cosines(BLOCK))
# The frequency of each pattern in half cycles per tile, down and across.
DOWN, ACROSS = np.indices((BLOCK, BLOCK)).reshape(2, -1)
RADIUS = np.hypot(DOWN, ACROSS)
# The fine band holds little of the scene. The middle band shows how much scene there is.
FINE, MIDDLE = RADIUS > 11.5, (RADIUS > 3) & (RADIUS <= 11.5)
# A plane takes part in a tile if it has this share of the pixels that most planes have there.
LEAST_COMMON = 0.9
# Drifts and ripples are measured in a central square of at most this side.
CENTRE_SIDE = 128


@dataclass(frozen=True, eq=False)
class StackTiles:
    """Tiles of several planes, in the unit of their `Sampling`. They are 0 where a plane takes no part."""

    coefficients: Array  # (tiles, planes, patterns), without the means, and scaled up for missing pixels
    means: Array  # (tiles, planes)
    present: Array  # (tiles, planes): the fraction of valid pixels
    live: Array  # (tiles, pixels): the mask of valid pixels
    used: Array  # (rows, columns): which places of the lattice hold a tile


@dataclass(frozen=True, eq=False)
class Sampling:
    """Where about `count` tiles lie in each plane. The `survey` of a typical plane tells where there are data."""

    survey: Survey
    count: int

    @cached_property
    def starts(self) -> list[Array]:
        """The tiles' first rows and columns. Each side's remainder is spread evenly as gaps between them."""
        shape = self.survey.pixels.shape
        return [
            first + (first + BLOCK // 2) * (side % BLOCK) // (side - side % BLOCK)
            for first, side in zip(lattice_starts(shape, self.survey.usable, self.count), shape, strict=True)
        ]

    @cached_property
    def places(self) -> Array:
        """The tiles' centres as shares of the plane's sides, in an array of (y and x, rows, columns)."""
        centres = zip(self.starts, self.survey.pixels.shape, strict=True)
        return np.array(np.meshgrid(*((first + BLOCK / 2) / side for first, side in centres), indexing="ij"))

    @property
    def unit(self) -> float:
        """About the size of the noise. Pixels are divided by it, so that no square overflows."""
        return self.survey.overview.blocks.unit

    @cached_property
    def has_few_levels(self) -> bool:
        """Whether equal pixels are mere chance, as among sparse counts, and no sign of padding."""
        values = self.survey.clear_blocks().values
        return bool(np.median(np.mean(values[:, 1:] == values[:, :-1], axis=1)) >= COARSE_TIES)

    def gather(self, plane: Array, shift: tuple[int, int] = (0, 0)) -> Array:
        """Return (tiles, BLOCK, BLOCK), with each tile moved by `shift` but kept inside the plane."""
        for axis, starts in enumerate(self.starts):
            moved = (starts + shift[axis]).clip(0, plane.shape[axis] - BLOCK)
            plane = plane.take((moved[:, None] + np.arange(BLOCK)).ravel(), axis)
        return plane.reshape(len(self.starts[0]), BLOCK, -1, BLOCK).swapaxes(1, 2).reshape(-1, BLOCK, BLOCK)

    def cut(self, plane: Plane, shift: tuple[int, int]) -> tuple[Array, Array]:
        """Return a plane's tiles and their mask of valid pixels. The typical plane's mask applies to all planes."""
        usable = self.survey.usable if plane.usable is None else both(self.survey.usable, plane.usable)
        pixels = self.gather(plane.pixels, shift)
        live = np.ones(pixels.shape, bool) if usable is None else self.gather(usable, shift)
        if not self.has_few_levels:
            live &= ~constant_patches(pixels)
        return np.where(live, pixels, 0) / np.float64(self.unit), live

    def centre_of(self, plane: Plane) -> Array:
        """Return the plane's central square less its mean, with 0 where it holds no data."""
        part = central(plane.pixels.shape, CENTRE_SIDE)
        usable = True if plane.usable is None else plane.usable[part]
        values = np.where(usable, plane.pixels[part], 0) / np.float64(self.unit)
        mean = values.mean() / max(float(np.mean(usable)), 1e-9)
        return (usable * (values - mean)).clip(-1e6, 1e6).astype(np.float32)

    def joined(self, pixels: Array, live: Array) -> StackTiles:
        """Combine some planes' tiles, given as (tiles, planes, pixels). Within a tile, all use the same pixels."""
        usual = 2 * live.sum(axis=1) > live.any(axis=2).sum(axis=1)[:, None]
        takes_part = (live & usual[:, None]).sum(axis=2) >= LEAST_COMMON * usual.sum(axis=1)[:, None]
        common = usual & (live | ~takes_part[..., None]).all(axis=1)
        present = takes_part * common.mean(axis=1)[:, None]
        if not (used := present.max(axis=1) >= LEAST_PRESENT).any():
            raise NoEstimateError("The planes hold data in different places.")
        present, common = present[used], common[used]
        counted, share = common[:, None] & (present > 0)[..., None], np.maximum(present, 1e-9)
        means = (pixels[used] * counted).mean(axis=2) / share
        detail = ((pixels[used] - means[..., None]) * counted).clip(-1e6, 1e6).astype(np.float32)
        detail /= np.sqrt(share, dtype=np.float32)[..., None]
        return StackTiles(detail @ PATTERNS.T, means, present, common, used.reshape(self.places.shape[1:]))


def power_in(band: Array, coefficients: Array) -> Array:
    """Return the mean square of the patterns in a band."""
    return np.square(coefficients) @ (band / band.sum()).astype(np.float32)


def constant_patches(pixels: Array, side: int = 4) -> Array:
    """Return which pixels of (tiles, BLOCK, BLOCK) lie in a square of equal ones, as padding or saturation leaves."""
    corner = pixels[..., :-1, :-1]
    flat = (corner == pixels[..., 1:, :-1]) & (corner == pixels[..., :-1, 1:])
    flat &= corner == pixels[..., 1:, 1:]
    centres = ndimage.binary_erosion(np.pad(flat, [(0, 0), (0, 1), (0, 1)]), np.ones((1, side - 1, side - 1)))
    return ndimage.maximum_filter(centres, (1, side, side), mode="constant") if centres.any() else centres
