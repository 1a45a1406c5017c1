"""The filter: it shrinks the DCT of overlapping blocks, in two passes.

The first pass drops the coefficients that noise explains. Its result is the pilot, whose coefficients p give the
second pass its Wiener factors p^2 / (p^2 + v), where v is the noise's variance in that pattern. Each pixel is the
mean over all blocks that cover it, and a block counts the more the less noise it lets through.

Several planes are first rotated to their principal components, so that the scene gathers in a few. The second pass
finds them anew in each block. Planes then help one another only where they are alike.

References
----------
Yu and Sapiro, "DCT image denoising: a simple and effective image denoising algorithm", IPOL 1 (2011).
Dabov, Foi, Katkovnik and Egiazarian, IEEE Trans. Image Processing 16 (2007), for the second pass and the weights.
Gavish and Donoho, "Optimal shrinkage of singular values", IEEE Trans. Information Theory 63 (2017).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from noiseest.arrays import Array
from noiseest.denoising.blocks import cosines, summed_blocks, summed_weights, transformed
from noiseest.denoising.covariance import PlaneCovariance
from noiseest.images.axes import MAX_COLOURS

# The blocks' sides, and the steps between them. Small blocks follow edges, and large ones remove coarse blotches.
FIRST_BLOCKS, SECOND_BLOCKS = {16: 4}, {8: 2, 32: 16}
# Fewer do for the differences between a camera's colours, for a few planes together, and for many.
FIRST_CHROMA, SECOND_CHROMA, SECOND_OF_FEW, SECOND_OF_MANY = {16: 8}, {32: 16}, {8: 4, 32: 16}, {8: 4}
# In a series of volumes a block also spans this many slices, and the first pass takes these cubes.
CUBE_SLICES, FIRST_CUBES = 4, {4: 2}
# The first pass keeps a coefficient beyond this many standard deviations of the noise.
HARD_THRESHOLD = 2.9
# The second pass counts the variance this many times, since the pilot holds some of the same noise. That of cubes
# holds all the noise of the components that it keeps.
WIENER_VARIANCE_FACTOR, CUBE_WIENER_VARIANCE_FACTOR = 1.2, 2.0
# The blocks that start within so many rows of one plane are transformed at a time, which suits a processor's cache.
STRIP_ROWS = 128
# Among several planes, a block's mean is shrunk towards that of this many blocks a side, which has this share of
# its variance.
NEIGHBOUR_BLOCKS, NEIGHBOUR_VARIANCE_SHARE = 7, 0.2
# The principal components of a whole tile are those of its means over squares of this side.
PCA_BINNING = 4

# From planes, their pilot, a factor on each block's variance, and the blocks' side and step, to the sum of the
# weighted blocks and that of their weights.
BlockFilter = Callable[[Array, Array | None, Array, int, int], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class ShrinkageFilter:
    """Denoises stabilised planes whose sides are multiples of the blocks' steps.

    A pass without a `pilot` is the first, and one with a pilot the second.
    """

    covariance: PlaneCovariance
    variance: Array  # a factor on it at each pixel
    slices: int = 1  # the planes are those of so many slices, one slice after the other

    def rotated(self, planes: Array, pilot: Array | None, axes: Array, chroma: bool) -> Array:
        """Make one pass over each component along these orthonormal axes. All but the first may be `chroma`."""
        components = np.tensordot(axes, planes, 1)
        guides = [None] * len(axes) if pilot is None else np.tensordot(axes, pilot, 1)
        for index, (axis, guide) in enumerate(zip(axes, guides, strict=True)):
            passes = (FIRST_CHROMA, SECOND_CHROMA) if chroma and index else (FIRST_BLOCKS, SECOND_BLOCKS)
            sizes = passes[pilot is not None]
            variances = {side: self.covariance.variances_along(axis, side) for side in sizes}
            shrunk = partial(shrunk_alone, variances)
            total, weight = self.one_pass(shrunk, components[index], guide, sizes, STRIP_ROWS)
            components[index] = total / weight
        return np.tensordot(axes.T, components, 1)

    def locally_rotated(self, planes: Array, pilot: Array | None) -> Array:
        """Make one pass in which each block has its own principal components."""
        depth = min(self.slices, CUBE_SLICES)
        second = SECOND_OF_MANY if len(planes) > MAX_COLOURS else SECOND_OF_FEW
        sizes = FIRST_CUBES if pilot is None else second
        volume = planes.reshape(self.slices, -1, *planes.shape[1:])
        total, weights = np.zeros_like(volume), np.zeros_like(volume[:, :1])
        for first in {*range(0, self.slices - depth, 2 if pilot is None else 1), self.slices - depth}:
            part = np.s_[first : first + depth]
            guide = None if pilot is None else pilot.reshape(volume.shape)[part]
            sums = self.one_pass(self.shrunk_together, volume[part], guide, sizes, STRIP_ROWS // 4)
            total[part] += sums[0]
            weights[part] += sums[1]
        return (total / weights).reshape(planes.shape)

    def one_pass(
        self, shrunk: BlockFilter, planes: Array, pilot: Array | None, sizes: Mapping[int, int], strip: int
    ) -> tuple[Array, Array]:
        """Return the sums of the shrunk blocks of all `sizes` and of their weights, made `strip` rows at a time."""
        total, weights = np.zeros_like(planes), np.zeros(planes.shape[-2:], np.float32)
        for side, step in sizes.items():
            centres = np.s_[side // 2 : -side // 2 + 1 : step]
            for top in range(0, len(weights) - side + 1, strip):
                rows = np.s_[..., top : top + strip + side - step, :]
                guide = None if pilot is None else pilot[rows]
                sums = shrunk(planes[rows], guide, self.variance[rows][centres, centres], side, step)
                total[rows] += sums[0]
                weights[rows] += sums[1]
        return total, weights

    def shrunk_together(
        self, volume: Array, pilot: Array | None, factor: Array, side: int, step: int
    ) -> tuple[Array, Array]:
        """Shrink the blocks of (slices, planes, rows, columns), each along its own principal components."""
        depth, count = volume.shape[:2]
        blocks = stacked_blocks(volume, side, step)
        guide = blocks if pilot is None else stacked_blocks(pilot, side, step)
        # A cube's mean has so little noise that it stays as it is.
        base = (
            ndimage.uniform_filter(guide[..., 0], NEIGHBOUR_BLOCKS, axes=(0, 1))
            if depth == 1
            else blocks[..., 0].copy()
        )
        blocks[..., 0] -= base
        guide[..., 0] = guide[..., 0] - base if depth == 1 else 0

        def variances(axes: Array) -> Array:
            flat = self.covariance.variances_along(axes, side).reshape(*axes.shape[:-1], -1)
            return np.tile(flat, depth) * factor[..., None, None]

        usual = variances(np.eye(count, dtype=np.float32)).mean(axis=-2, keepdims=True)
        detail = guide / np.sqrt(usual)
        powers, axes = np.linalg.eigh(detail @ detail.mT)
        blocks, variance = axes.mT @ blocks, variances(axes.mT)
        if pilot is None:
            kept = optimal_shrinkage(powers, detail.shape[-1] - 1)
            kept = kept[..., None].repeat(blocks.shape[-1], axis=-1)
        else:
            times = WIENER_VARIANCE_FACTOR if depth == 1 else CUBE_WIENER_VARIANCE_FACTOR
            kept = wiener(axes.mT @ guide, times * variance)
        share_in_base = NEIGHBOUR_VARIANCE_SHARE if depth == 1 else 1
        noise_left = (variance * kept * kept).sum(axis=-1) + variance[..., 0] * share_in_base
        weight = weight_of(noise_left.mean(axis=-1) / kept.shape[-1])
        blocks = axes @ (kept * blocks)
        blocks[..., 0] += base
        blocks *= weight[..., None, None]
        blocks = blocks.reshape(*weight.shape, count, depth, side, side).transpose(3, 2, 0, 4, 1, 5)
        total = [[summed_blocks(plane, step) for plane in planes] for planes in blocks]
        return np.tensordot(cosines(depth).T, total, 1), summed_weights(weight, side, step)


def shrunk_alone(
    variances: Mapping[int, Array], plane: Array, pilot: Array | None, factor: Array, side: int, step: int
) -> tuple[Array, Array]:
    """Shrink the blocks of one component, whose noise has these `variances` in the patterns of each size."""
    coefficients = transformed(plane, side, step)

    def for_patterns(by_block: Array) -> Array:
        return by_block.repeat(side, axis=1).reshape(len(by_block), 1, -1, side)

    by_pattern = np.tile(variances[side][:, None], (factor.shape[1], 1))
    if pilot is None:
        kept = np.square(coefficients)
        np.greater(kept, by_pattern * for_patterns(HARD_THRESHOLD**2 * factor), out=kept)
    else:
        variance = by_pattern * for_patterns(WIENER_VARIANCE_FACTOR * factor)
        kept = wiener(transformed(pilot, side, step), variance)
    kept[:, 0, :, 0] = 1  # the block's mean
    squares = kept if pilot is None else np.square(kept)
    weight = weight_of(
        np.einsum("yvxh,vxh->yxh", squares, by_pattern) @ np.ones(side, "f4") * factor / side**2
    )
    coefficients *= kept
    coefficients *= for_patterns(weight)
    return summed_blocks(coefficients, step), summed_weights(weight, side, step)


def stacked_blocks(volume: Array, side: int, step: int) -> Array:
    """Return the DCT of (slices, planes, rows, columns) as (rows of blocks, columns of blocks, planes, patterns)."""
    across = np.tensordot(cosines(len(volume)), volume, 1)
    blocks = np.array([[transformed(plane, side, step) for plane in planes] for planes in across])
    blocks = blocks.transpose(2, 4, 1, 0, 3, 5)
    return blocks.reshape(*blocks.shape[:3], -1)


def wiener(pilot: Array, variance: Array) -> Array:
    """Return p^2 / (p^2 + v), and use up both arrays."""
    pilot *= pilot
    variance += pilot
    pilot /= variance
    return pilot


def optimal_shrinkage(powers: Array, samples: int) -> Array:
    """Return the share to keep of principal components with these sums of squares, in noise of variance 1.

    Noise alone gives powers up to the upper edge of the Marchenko-Pastur law.
    """
    count = powers.shape[-1]
    powers = np.maximum(powers, (samples**0.5 + count**0.5) ** 2)
    return np.sqrt(
        np.maximum((1 - (samples + count) / powers) ** 2 - 4 * samples * count / powers / powers, 0)
    )


def weight_of(noise_left: Array) -> Array:
    """Return a block's weight. Overlapping blocks share their errors, so the best counts for more than 1 / variance."""
    return 1 / np.square(noise_left)


def principal_axes(planes: Array) -> Array:
    """Return the orthonormal directions, one in each row, along which the planes' coarse edges vary most and least."""
    count, height, width = planes.shape
    coarse = planes.reshape(count, height // PCA_BINNING, PCA_BINNING, width).sum(axis=2)
    coarse = coarse.reshape(count, -1, width // PCA_BINNING, PCA_BINNING) @ np.ones(PCA_BINNING)
    edges = np.hstack([np.diff(coarse, axis=axis).reshape(count, -1) for axis in (1, 2)])
    moments = edges @ edges.T
    # A scene that is too faint to tell its own direction is likeliest to be the same in all planes.
    chance = 4 * np.sqrt(count / edges.shape[1]) * np.median(np.linalg.eigvalsh(moments))
    return np.linalg.eigh(moments + chance / count)[1].T[::-1].astype(np.float32)
