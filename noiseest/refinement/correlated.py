"""Weights for correlated noise. No band is free of it, so the flat blocks are found by their energy.

Even noise has a floor of energy that texture only adds to, and is read from the blocks on that floor.
Noise that a camera has processed is uneven: its calmest blocks are calmer than the rest. It is read from
all blocks whose spectrum has the shape of noise.
"""

import numpy as np
from scipy import special

from noiseest.arrays import Array
from noiseest.detection.regions import cut_blocks
from noiseest.refinement.blocks import Blocks, basis
from noiseest.refinement.scores import Scores, intensity
from noiseest.refinement.selection import Selection, bell
from noiseest.refinement.spectrum import HIDDEN, PLANE, Spectrum, complete

# Larger blocks are tried while the noise reaches too far for the smaller ones.
SIZES = (16, 32, 64)
# Blocks within this many scales of a clipping level do not set the floor.
NEAR_LIMIT = 2.5
# The deepest shadows, as a share of the range of intensities.
SHADOW = 0.05
# The share of the bins whose raised floors make the noise uneven.
RAISED_BINS = 0.2
KERNEL = bell(0.8)
# Edges of the bands in which a first, smooth spectrum is taken, in sixteenths of the highest frequency.
BAND_EDGES = (4.5, 8, 13)
# The floor is the energy of this many blocks, and blocks count up to about this far above it, in log energy.
FLOOR_BLOCKS, FLOOR_WIDTH = 4, 0.14
# Texture's share of a block's power, per unit of its slopes' power over the middle band's. The median in photographs.
TEXTURE_PER_SLOPE = 0.04
# The share of blocks that are flat by their shape, and how far, in log ratio, others may differ from them.
FLAT_SHARE, SHAPE_WIDTH = 0.1, 0.5
# For uneven noise: the quantile of the flat blocks' energy up to which all count, and the width beyond it.
UNEVEN_QUANTILE, UNEVEN_WIDTH = 0.3, 0.5
# Noise is uneven if most blocks of flat shape lie this far above the floor, with no more fine detail than it.
UNEVEN_GAP, UNEVEN_DETAIL = 0.3, 0.2
# The doubt in the power of uneven noise, whose level in the textured parts can only be guessed.
UNEVEN_DOUBT = 0.25
# More doubt for a bin: per unit of its shape's penalty, or per multiple by which its floor is underpopulated.
SHAPE_DOUBT, SPARSE_DOUBT = 0.3, 0.6
# In log power: falls that white noise on texture does not reach, from the middle band to the top and from
# the low band to the middle, and a rise to the top that it never has.
STEEPEST, STEEPEST_EARLY, SHARPENED = 2.8, 2.1, 0.25
# The fall to the top band that shows that even the blocks chosen for white noise have no plateau.
NO_PLATEAU = 0.7
# The share of the predicted texture that is subtracted.
SUBTRACTED = 0.3


def parts(size: int) -> tuple[Array, Array]:
    """Return each pattern's band, and its class of symmetry. Classes are uncorrelated in any stationary noise."""
    patterns = basis(size)
    band = np.where(patterns.radius < HIDDEN, 0, 1 + np.digitize(16 / size * patterns.radius, BAND_EDGES))
    return band, 2 * (patterns.vertical % 2) + patterns.horizontal % 2


def with_neighbours(blocks: Blocks, values: Array) -> Array:
    return (values + 2 * blocks.smooth(values[:, None], KERNEL)[:, 0]) / 3


def shape_of(blocks: Blocks, power: Array) -> Array:
    """Return how much the lowest frequencies stand out, whatever the energy. A scene outgrows any noise there."""
    radius = basis(blocks.size).radius
    lowest = power[:, (radius > 1) & (radius < HIDDEN)].mean(axis=1) + 0.1 * power[:, 1:PLANE].mean(axis=1)
    shape = np.log(lowest / power[:, (radius > HIDDEN) & (radius < 8)].mean(axis=1))
    return with_neighbours(blocks, shape if blocks.greyness is None else shape / 2 + blocks.greyness)


def greyness(blocks: Blocks, colours: Array) -> Array:
    """Return the log of each block's detail over the coloured part of it. Scenes' detail is greyer than noise."""
    patterns = basis(blocks.size)
    detail = patterns.patterns[patterns.radius > HIDDEN].T
    cells = np.array(
        [cut_blocks(colours[..., c], blocks.tops, blocks.lefts, blocks.size) for c in range(3)], float
    )
    cells = np.nan_to_num(cells.reshape(3, len(blocks), -1) / blocks.unit).clip(-1e15, 1e15) @ detail
    floor = (blocks.sensor.step / blocks.unit) ** 2 / 12
    return np.log((np.square(cells).mean(axis=(0, 2)) + floor) / (cells.var(axis=0).mean(axis=1) + floor))


def has_plateau(spectrum: Spectrum) -> bool:
    return bool(np.log(spectrum.band(0.2, 0.32) / spectrum.band(0.45, 1)) < NO_PLATEAU)


def rolls_off(spectrum: Spectrum) -> bool:
    """Tell correlated noise from white noise on texture.

    Texture on white noise is steep at low frequencies and level at high ones. Shared noise is the reverse.
    """
    low, middle, top = (np.log(spectrum.band(*ends)) for ends in [(0.07, 0.14), (0.14, 0.25), (0.4, 1)])
    fall, early_fall = middle - top, max(low - middle, 0)
    return bool(
        not -SHARPENED < fall < 0.15 + 1.5 * early_fall or fall > STEEPEST or early_fall > STEEPEST_EARLY
    )


def log_energy(blocks: Blocks, scores: Scores) -> Array:
    """Return each block's energy in common units, corrected for the pulls' bounded response to texture."""
    response = scores.response.clip(0.1, 1)
    return np.log((scores.power[:, 6:].mean(axis=1) + 1e-9) / response**2) + 2 * np.log(scores.scale_used)


def floor_weights(blocks: Blocks, scores: Scores, power: Array, groups: Array) -> Array:
    """Return a weight for each class of each block. It does not depend on that class, and so cannot bias it."""
    (band, symmetry), radius = parts(blocks.size), basis(blocks.size).radius
    energy = with_neighbours(blocks, log_energy(blocks, scores))
    calm = power[energy <= np.quantile(energy, FLAT_SHARE)].mean(axis=0)
    noise = (np.bincount(band[PLANE:], calm[PLANE:]) / np.bincount(band[PLANE:]))[band]
    noise += 1e-3 * noise.mean()
    # Heed each pattern by how far texture, which falls as 1/f^2, would stand out in it.
    heed = noise**-1.5 / np.maximum(radius, 2.5) * np.select([radius == 0, radius == 1], [0, 0.05], 1)
    others = heed[:, None] * (symmetry[:, None] != np.arange(4))
    offset = 2 * np.log(scores.scale_used / scores.response.clip(0.1, 1))[:, None]
    own = np.log(power @ (others / (noise @ others))) + offset
    around = np.minimum(blocks.smooth(own, KERNEL), own + 1)
    # Processing smears clipped pixels, so that blocks near a limit are calmer than their noise.
    near_limit = np.minimum(-scores.limits[0], scores.limits[1])[:, None] < NEAR_LIMIT
    height, weights = (own + around) / 2 + near_limit, np.empty_like(own)
    chance = np.linalg.norm(heed * noise) / (heed @ noise)  # the spread of that height in pure noise
    for group in np.unique(groups):
        inside = height[groups == group]
        floor = np.sort(inside, axis=0)[min(FLOOR_BLOCKS, len(inside) - 1)]
        # Where many blocks share the floor, the lowest are low by chance. Move up to where most of them are.
        crowd = (inside < floor + 4 * chance).sum(axis=0)
        floor += (
            1.5 * chance * (special.ndtri(1 - FLOOR_BLOCKS / np.maximum(crowd, 2 * FLOOR_BLOCKS)) - 1).clip(0)
        )
        weights[groups == group] = np.exp(-np.square(((inside - floor) / FLOOR_WIDTH).clip(0, 6)))
    return weights


def shape_weights(blocks: Blocks, scores: Scores, power: Array, groups: Array) -> Array:
    """Return the weights for uneven noise, the same for all four classes."""
    shape, energy = shape_of(blocks, power), with_neighbours(blocks, log_energy(blocks, scores))
    penalty = np.square((shape - np.quantile(shape, FLAT_SHARE)).clip(0) / SHAPE_WIDTH)
    for group in np.unique(groups):
        inside = groups == group
        flat = np.exp(penalty[inside].min() - penalty[inside])
        usual = np.quantile(energy[inside], UNEVEN_QUANTILE, weights=flat, method="inverted_cdf")
        penalty[inside] += np.square((energy[inside] - usual).clip(0) / UNEVEN_WIDTH)
        penalty[inside] -= penalty[inside].min()
    return np.exp(-np.minimum(penalty, 36))[:, None] * np.ones(4)


def is_uneven(blocks: Blocks, scores: Scores, groups: Array) -> bool:
    """Tell whether blocks that look like pure noise lie well above the floor. Fine detail would mean texture."""
    power, band = scores.power + 1e-9, parts(blocks.size)[0]
    shape, energy = shape_of(blocks, power), log_energy(blocks, scores)
    detail = np.log(power[:, band == 4].mean(axis=1) / power[:, band == 2].mean(axis=1))
    traits = np.array([energy, detail, shape])
    on_floor = floor_weights(blocks, scores, power, np.zeros_like(groups)).mean(axis=1)
    floor = np.average(traits, 1, on_floor)
    # A tone curve crushes the noise of the deepest shadows, short of clipping it.
    level = intensity(blocks, scores.surface)
    shadow = (level < level.min() + SHADOW * np.ptp(level)) & (scores.limits[0] < -NEAR_LIMIT)
    crushed = np.average(shadow, weights=on_floor) > 0.5 and not shadow.all()
    if crushed and np.quantile(energy[~shadow], 0.02) - floor[0] > UNEVEN_GAP:
        return True
    gap, finer, _ = np.median(traits[:, shape <= np.quantile(shape, FLAT_SHARE)], axis=1) - floor
    if gap > UNEVEN_GAP and finer < UNEVEN_DETAIL:
        return True
    # Or the floors of other intensities are higher, yet of the same shape.
    weight = floor_weights(blocks, scores, power, groups).mean(axis=1)
    sums = np.array([np.bincount(groups, weight * trait) for trait in traits])
    gap, finer, steeper = sums / np.bincount(groups, weight) - floor[:, None]
    return bool(
        np.mean((gap > 2 * UNEVEN_GAP) & (finer < UNEVEN_DETAIL) & (steeper < SHAPE_WIDTH / 2)) > RAISED_BINS
    )


def select(
    blocks: Blocks, scores: Scores, groups: Array, marginal: float, heavy: bool, uneven: bool = False
) -> Selection:
    """Weigh the blocks. `marginal` and `heavy` matter only for white noise."""
    power, (_, symmetry) = scores.power.astype(float) + 1e-9, parts(blocks.size)
    classes = (shape_weights if uneven else floor_weights)(blocks, scores, power, groups)
    weight, spread = classes.mean(axis=1), classes[:, symmetry]
    members = (groups == np.arange(groups.max() + 1)[:, None]).astype(float)
    spectra = members @ (spread * power) / (members @ spread)
    radius = basis(blocks.size).radius
    slopes = spectra[:, 1:PLANE].mean(axis=1) / spectra[:, (radius > HIDDEN) & (radius < 4.5)].mean(axis=1)
    texture = np.log1p(TEXTURE_PER_SLOPE * (slopes - 1).clip(0))
    count = members @ weight
    trust = count / (1 + count * (texture / 0.2) ** 2)
    # Each class is read with its own weights: the level is the block's power, less what that changes.
    level = spectra[:, PLANE:].sum(axis=1) / blocks.size**2
    plain = members @ (weight * power[:, PLANE:].sum(axis=1)) / count / blocks.size**2
    doubt = texture
    if uneven:
        shape = shape_of(blocks, power)
        excess = members @ (weight * (shape - np.quantile(shape, FLAT_SHARE)).clip(0)) / count
        doubt = np.hypot(texture, UNEVEN_DOUBT + SHAPE_DOUBT * (excess / SHAPE_WIDTH) ** 2)
    elif len(count) > 1:
        # A bin of pure noise has half its blocks on its floor. Fewer mean that the floor may be texture.
        doubt = np.hypot(doubt, SPARSE_DOUBT * (0.4 * members.sum(axis=1) / count - 1).clip(0))
    return Selection(
        weight=weight,
        level=scores.total + (level * np.exp(-SUBTRACTED * texture) - plain)[groups],
        variance=np.full(len(blocks), 2 / blocks.size**2),
        leftover=doubt[groups],
        spectrum=complete(
            trust @ (spectra / spectra[:, radius > HIDDEN].mean(axis=1, keepdims=True)), blocks.size
        ),
    )
