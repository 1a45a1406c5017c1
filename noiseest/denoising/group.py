"""Denoising a few planes of one scene together: colours, the planes of a mosaic, or neighbours in a stack."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from noiseest.arrays import Array
from noiseest.denoising import outliers
from noiseest.denoising.shrinkage import SIDES, pattern_variances, shrunk
from noiseest.estimation.planes import Plane
from noiseest.field.level import Level
from noiseest.profile.channel import ChannelProfile
from noiseest.profile.stabiliser import stabiliser_of

# Each tile is read with a margin of the largest block, which is mirrored at the image's edges.
TILE, MARGIN = 384, max(SIDES)
# Where colours share their noise, as after demosaicing, their differences have coarser noise than a spectrum of
# each colour can show. Its variance is taken to be larger by this many times their correlation.
CHROMA = 3.0
# The planes are rotated to the principal components of their means over squares of this side.
COARSE = 4
# A square of this side in which all pixels are equal is padding or saturation, and stays as it is.
BLANK = 17
# Single precision holds stabilised values up to this far from a tile's median, and their squares.
FURTHEST = 1e12

Part = tuple[slice, slice]


@dataclass(frozen=True)
class Sharing:
    """The correlation of the noise between the colours of one step, and between successive steps."""

    colours: Array
    steps: float

    def covariance(self, count: int) -> Array:
        """Return the covariance to assume for the stabilised planes of this many steps."""
        size = len(self.colours)
        differences = np.eye(size) - 1 / size
        shared = max((self.colours.sum() - size) / max(size * size - size, 1), 0)
        within = self.colours + CHROMA * shared * differences @ self.colours @ differences
        return np.kron(self.steps ** np.abs(np.subtract.outer(range(count), range(count))), within)


class Group:
    """Planes of one shape, each with the profile of its noise. `covariance` is that of their stabilised noise."""

    def __init__(
        self, planes: list[Plane], noises: list[ChannelProfile], covariance: Array, impulses: bool
    ) -> None:
        self.planes, self.noises, self.covariance = planes, noises, covariance
        self.shape: tuple[int, ...] = planes[0].pixels.shape
        self.stabilisers = {noise: stabiliser_of(noise) for noise in set(noises)}
        spectra = {noise: pattern_variances(noise.power((2 * MARGIN, 2 * MARGIN))) for noise in set(noises)}
        self.variances = {side: np.array([spectra[noise][side] for noise in noises]) for side in SIDES}
        self.nu = float(np.median([noise.nu for noise in noises]))
        self.ends = [ends_of(plane) for plane in planes] if impulses else None

    def tiles(self) -> Iterator[Part]:
        """Yield parts of about equal size that cover the planes."""
        sides = [MARGIN * -(-length // (MARGIN * -(-length // TILE))) for length in self.shape]
        cuts = [
            [slice(start, min(start + side, length)) for start in range(0, length, side)]
            for length, side in zip(self.shape, sides, strict=True)
        ]
        yield from product(cuts[0], cuts[1])

    def changes(self, part: Part) -> Array:
        """Return what denoising adds to the pixels of a part, as (planes, rows, columns)."""
        rows, columns = (with_margin(cut, length) for cut, length in zip(part, self.shape, strict=True))
        inner = tuple(slice(MARGIN, MARGIN + cut.stop - cut.start) for cut in part)
        around = np.ix_(rows, columns)
        stored = [filled(plane.pixels[around], plane.usable, around) for plane in self.planes]
        even = np.array(
            [self.stabilisers[noise].forward(one) for noise, one in zip(self.noises, stored, strict=True)]
        )
        centre = np.median(even[:, ::MARGIN, ::MARGIN], axis=(1, 2), keepdims=True)
        even = (even - centre).clip(-FURTHEST, FURTHEST).astype(np.float32)
        for index, ends in enumerate(self.ends or ()):
            even[index] = outliers.without_impulses(even[index], np.isin(stored[index], ends))
        clean = self.without_noise(even, self.local_variance(rows, columns)) + centre
        changes = []
        for noise, values, own in zip(self.noises, clean, stored, strict=True):
            change = self.stabilisers[noise].inverse(values[inner]) - own[inner]
            changes.append(np.where(blank(own, noise)[inner], 0, change))
        return np.array(changes)

    def local_variance(self, rows: Array, columns: Array) -> Array | None:
        """Return how the variance depends on position, if the image itself was measured and showed that."""
        y, x = (rows[:, None] + 0.5) / self.shape[0], (columns + 0.5) / self.shape[1]
        if not any(noise.by_position for noise in self.noises):
            return None
        factors = [noise.by_position or Level.constant(1) for noise in self.noises]
        squares = (np.square(factor.scale[0] * factor.by_position(y, x)) for factor in factors)
        return np.asarray(sum(squares) / len(factors), np.float32)

    def without_noise(self, even: Array, local: Array | None) -> Array:
        """Denoise stabilised planes. Heavy tails are cut back first."""
        if self.nu > outliers.LIGHT_NU:
            return self.shrunk_together(even, self.covariance, local)
        guess = np.array([outliers.rough_guess(plane, self.nu) for plane in even])
        covariance = self.covariance * outliers.winsorised_variance(self.nu)
        for _ in range(outliers.ROUNDS):
            bounded = outliers.winsorised(even, guess, self.nu, 1.0 if local is None else np.sqrt(local))
            guess = self.shrunk_together(bounded.astype(np.float32), covariance, local)
        return guess

    def shrunk_together(self, planes: Array, covariance: Array, local: Array | None) -> Array:
        """Rotate the planes so that the scene gathers in a few components, and denoise each of those."""
        axes = principal_axes(planes)
        components = np.tensordot(axes, planes, 1)
        for index, axis in enumerate(axes):
            variance = np.float32(max(axis @ covariance @ axis, covariance[0, 0] / 50))
            patterns = {
                side: variance * np.tensordot(axis**2, own, 1) for side, own in self.variances.items()
            }
            components[index] = shrunk(components[index], patterns, local)
        return np.tensordot(axes.T, components, 1)


def principal_axes(planes: Array) -> Array:
    """Return the orthonormal directions, one in each row, along which the planes' coarse edges vary most and least."""
    count, height, width = planes.shape
    coarse = planes.reshape(count, height // COARSE, COARSE, width // COARSE, COARSE).mean(
        axis=(2, 4), dtype=float
    )
    edges = np.hstack([np.diff(coarse, axis=axis).reshape(count, -1) for axis in (1, 2)])
    return np.linalg.eigh(edges @ edges.T)[1].T.astype(np.float32)


def with_margin(cut: slice, length: int) -> Array:
    """Return the indices of a tile along one side, to a multiple of the margin, and mirrored beyond the plane."""
    places = np.arange(cut.start - MARGIN, cut.stop + MARGIN + (cut.start - cut.stop) % MARGIN) % (2 * length)
    return np.minimum(places, 2 * length - 1 - places)


def filled(pixels: Array, usable: Array | None, around: tuple[Array, ...]) -> Array:
    """Return floats in which each pixel without data has the value of the nearest with some."""
    if usable is None or (known := usable[around]).all():
        return pixels.astype(float)
    if not known.any():
        return np.zeros(pixels.shape)
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return pixels[tuple(nearest)].astype(float)


def ends_of(plane: Plane) -> tuple[float, float]:
    values = plane.pixels if plane.usable is None else plane.pixels[plane.usable]
    return (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)


def blank(pixels: Array, noise: ChannelProfile) -> Array:
    """Tell which pixels lie in a constant square. Where less than one photon is expected, such squares are noise."""
    equal = (pixels == np.roll(pixels, 1, axis=0)) & (pixels == np.roll(pixels, 1, axis=1))
    equal[0] = equal[:, 0] = False
    if equal.sum() < BLANK**2:
        return np.zeros(pixels.shape, bool)
    centres = ndimage.minimum_filter(equal, BLANK - 1, origin=-1)
    inside = ndimage.maximum_filter(centres, BLANK)
    return inside & (np.abs(pixels - noise.zero) > noise.gain) if noise.gain else inside
