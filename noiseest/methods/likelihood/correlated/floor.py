"""Even noise: the blocks on the floor of energy."""

import numpy as np
from scipy import special

from noiseest.arrays import Array
from noiseest.methods.likelihood.correlated.traits import (
    FLAT_SHARE,
    KERNEL,
    log_energy,
    parts,
    with_neighbours,
)
from noiseest.methods.likelihood.scores import Scores
from noiseest.survey.basis import PLANE, basis
from noiseest.survey.blocks import Blocks

# The floor is the energy of this many blocks, and blocks count up to about this far above it, in log energy.
FLOOR_BLOCKS, FLOOR_WIDTH = 4, 0.14
# Blocks within this many scales of a clipping level do not set the floor.
NEAR_LIMIT = 2.5


def floor_weights(blocks: Blocks, scores: Scores, power: Array, groups: Array) -> Array:
    """Return a weight for each class of each block. It does not depend on that class, and so cannot bias it."""
    (band, symmetry), radius = parts(blocks.size), basis(blocks.size).radius
    energy = with_neighbours(blocks, log_energy(blocks, scores))
    calm = power[energy <= np.quantile(energy, FLAT_SHARE)].mean(axis=0)
    noise = (np.bincount(band[PLANE:], calm[PLANE:]) / np.bincount(band[PLANE:]))[band]
    noise += 1e-3 * noise.mean()
    # Heed each pattern by how far texture, which falls as 1/f^2, would stand out in it.
    sensitivity = noise**-1.5 / np.maximum(radius, 2.5) * np.select([radius == 0, radius == 1], [0, 0.05], 1)
    others = sensitivity[:, None] * (symmetry[:, None] != np.arange(4))
    offset = 2 * np.log(scores.scale_used / scores.response.clip(0.1, 1))[:, None]
    own = np.log(power @ (others / (noise @ others))) + offset
    around = np.minimum(blocks.smooth(own, KERNEL), own + 1)
    # Processing smears clipped pixels, so that blocks near a limit are calmer than their noise.
    near_limit = scores.headroom[:, None] < NEAR_LIMIT
    height, weights = (own + around) / 2 + near_limit, np.empty_like(own)
    chance = np.linalg.norm(sensitivity * noise) / (
        sensitivity @ noise
    )  # the spread of that height in pure noise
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
