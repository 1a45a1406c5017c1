"""Which blocks of a difference hold something that moved or changed, and not noise alone.

Being loud is no evidence, since noise may be strong anywhere, at edges above all. A block has changed if its
difference has a *form* that the noise in the other blocks lacks.
"""

import numpy as np
from scipy import ndimage

from noiseest.arrays import Array
from noiseest.repeats.residuals.planes import as_blocks, grid_of, robust_scale, thinned
from noiseest.survey.blocks import SIZE, row_means

# A block has changed if its evidence is this many standard deviations.
CHANGE_Z = 5.0
# A change seldom ends at a block's edge, so less will do next to a block that has changed.
ADJACENT_CHANGE_Z = 3.0
# The width in pixels of the filter that brings out spots and patches. Optics draw nothing much finer.
SPOT_WIDTH = 1.2
# The coarseness of white noise scatters from block to block by this share of its lower third's.
LEAST_SCATTER = 0.25
# Fewer tiles than this give no line of the variance against the brightness.
LEAST_LINE_TILES = 12
# A spike exceeds its neighbours by this many standard deviations.
SPIKE_MARGIN = 1.0
# A block is loud if its differences are this many times those beside it, in a line less than this many blocks wide,
LOUD_EDGE, MOST_EDGE_BLOCKS = 1.4, 3
# or this many times those of the median block.
LOUD_PATCH = 2.0
# The share of the still blocks that count as the brightest.
BRIGHTEST_SHARE = 0.05
# Chance flags far less than this share of an edge.
LEAST_CHANGED_SHARE = 0.2
NEIGHBOURHOOD = np.ones((3, 3), bool)
# In blocks with less than this share of the median's fine noise, rounding makes patches of its own.
QUIET_NOISE_SHARE = 0.5


def changed_blocks(noise: Array, mean: Array, sparse: bool) -> Array:
    """Return a flag for each block of the grid. `sparse` noise, such as a few counts, is all spikes."""
    grid = grid_of(noise.shape)
    if not as_blocks(noise).any():
        return np.zeros(grid, bool)
    bounded = noise if sparse else without_spikes(noise)
    fine = finest_noise(bounded)
    evidence = coarseness(bounded, fine)
    surely = evidence > CHANGE_Z
    if surely.any():  # the louder noise on a bright spot has the spot's form, but only until it is evened out
        even = as_if_equally_bright(bounded, fine, mean)
        even = even if sparse else without_spikes(even)
        surely &= coarseness(even, finest_noise(even)) > CHANGE_Z
    if not surely.any():
        return surely
    changed = ndimage.binary_propagation(surely, NEIGHBOURHOOD, evidence > ADJACENT_CHANGE_Z)
    size = row_means(np.abs(as_blocks(noise))).reshape(grid)
    edges = size > LOUD_EDGE * ndimage.grey_opening(size, MOST_EDGE_BLOCKS)
    patches = size > LOUD_PATCH * np.median(size)
    return changed | largely_changed(edges, changed) | largely_changed(patches, changed)


def variance_at(brightness: Array, means: Array, powers: Array) -> Array:
    """Return the line through the tiles' `powers` against their `means`, at each `brightness`."""
    powers = powers + 1e-30
    if len(means) < LEAST_LINE_TILES or not np.ptp(means):
        return np.ones(brightness.shape)
    origin, expected = means.mean(), np.full(len(powers), powers.mean())
    for _ in range(3):  # a variance's error is in proportion to itself
        slope, offset = np.polyfit(means - origin, powers, 1, w=1 / expected)
        expected = np.maximum(offset + slope * (means - origin), np.quantile(powers, 0.02))
    return np.maximum(offset + slope * (brightness - origin), powers.min() / 4)


def as_if_equally_bright(noise: Array, fine: Array, mean: Array) -> Array:
    """Divide the noise by the level that each pixel's brightness gives it. `fine` is its `finest_noise`."""
    means, powers = row_means(as_blocks(mean)), np.square(fine, dtype=float).ravel()
    return (noise / np.sqrt(variance_at(mean, means[powers > 0], powers[powers > 0]))).astype(np.float32)


def hidden_variance(noise: Array, mean: Array, changed: Array, whole: Array) -> Array:
    """Return for each block the variance that filling it in would miss. Only `whole` blocks are read.

    What moved may be brighter than all that held still, as cells on a dark field are, and then noisier too.
    Its finest noise tells by how much, since optics draw nothing that fine.
    """
    hidden, still = np.zeros(changed.shape), whole & ~changed
    if not still.any() or not changed.any():
        return hidden
    brightness = row_means(as_blocks(mean)).reshape(changed.shape)
    brightest = still & (brightness >= np.quantile(brightness[still], 1 - BRIGHTEST_SHARE))
    beyond = whole & changed & (brightness > brightness[brightest].mean())
    variance = row_means(np.square(as_blocks(noise))).reshape(changed.shape)
    fine = np.square(finest_noise(noise, order=2))
    if beyond.any() and fine[still].any():
        # Single blocks may hold sharp corners, so none counts for much more than their median.
        capped = np.minimum(fine[beyond], 2 * np.median(fine[beyond]))
        own = capped.mean() * variance[still].sum() / fine[still].sum()
        hidden[beyond] = max(own - variance[brightest].mean(), 0)
    return hidden


def largely_changed(loud: Array, changed: Array) -> Array:
    """Return each connected loud area of which a good part has changed."""
    areas, count = ndimage.label(loud, NEIGHBOURHOOD)
    sizes = np.maximum(np.bincount(areas.ravel()), 1)
    shares = np.bincount(areas.ravel(), changed.ravel(), count + 1) / sizes
    return loud & (shares > LEAST_CHANGED_SHARE)[areas]


def shimmer(noise: Array, slopes: list[Array], changed: Array) -> float:
    """Return a lower bound on the share of the still blocks' variance that is left by small movements of the scene.

    A shift leaves a difference in proportion to the gradient, whose two parts are the `slopes`. So each block is fitted
    with them by least squares. Noise is fitted just as well with those of another block, and that much is subtracted.
    So is what each pixel explains of itself, since photon noise is strongest on the flanks of a bright spot too.
    """
    blocks = as_blocks(noise)[~changed.ravel(), :, None].astype(float)  # (blocks, pixels, 1)
    gradients = np.stack([as_blocks(slope)[~changed.ravel()] for slope in slopes], axis=1).astype(float)
    gradients -= gradients.mean(axis=2, keepdims=True)  # (blocks, 2, pixels)
    inverse = np.linalg.pinv(gradients @ gradients.mT, rcond=1e-6, hermitian=True)
    leverage = (gradients * (inverse @ gradients)).sum(axis=1, keepdims=True)  # (blocks, 1, pixels)

    def explained(values: Array) -> Array:
        products = gradients @ values
        return (products.mT @ inverse @ products - leverage @ np.square(values)).ravel()

    half = len(blocks) // 2
    excess = explained(blocks) - np.roll(explained(np.roll(blocks, half, axis=0)), -half)
    # The root of the sum of squares is the standard error of the sum.
    return float((excess.sum() - 3 * np.linalg.norm(excess)) / (np.square(blocks).sum() + 1e-30))


def without_spikes(noise: Array) -> Array:
    """Draw in pixels that lie far beyond three of their four neighbours, or a heavy tail would hide all else."""
    size = np.pad(np.abs(noise), 1)
    above, below, left, right = size[:-2, 1:-1], size[2:, 1:-1], size[1:-1, :-2], size[1:-1, 2:]
    # The second largest of the four, since the largest may be a spike too.
    beside = np.maximum(
        np.minimum(np.maximum(above, below), np.maximum(left, right)),
        np.maximum(np.minimum(above, below), np.minimum(left, right)),
    )
    limit = beside + np.float32(SPIKE_MARGIN * robust_scale(thinned(noise)))
    return noise.clip(-limit, limit)


def finest_noise(noise: Array, order: int = 1) -> Array:
    """Return each block's root mean square of a difference along both axes, which a smooth scene hardly reaches."""
    cells = as_blocks(noise).reshape(-1, SIZE, SIZE)
    squares = np.square(np.diff(np.diff(cells, order, axis=1), order, axis=2)).reshape(len(cells), -1)
    return np.sqrt(row_means(squares)).reshape(grid_of(noise.shape))


def coarseness(noise: Array, fine: Array) -> Array:
    """Return the evidence that each block holds a spot or a patch which its finest noise does not explain."""
    coarse = np.abs(as_blocks(ndimage.gaussian_filter(noise, SPOT_WIDTH))).max(axis=1).reshape(fine.shape)
    live = (fine > 0) & (coarse > 0)
    if not live.any():
        return np.zeros(fine.shape)
    # The plainest third tells what noise looks like, even if most blocks have changed. A Gaussian has these
    # quantiles at 1.28 and 0.52 standard deviations below its mean.
    low, high = np.quantile(coarse[live] / fine[live], [0.1, 0.3])
    scatter = max((high - low) / (1.28 - 0.52), LEAST_SCATTER * high)
    around = ndimage.median_filter(fine, 3)
    ratio = coarse / np.maximum(np.maximum(fine, around), QUIET_NOISE_SHARE * np.median(fine[live]))
    return (ratio - high) / scatter - 0.52
