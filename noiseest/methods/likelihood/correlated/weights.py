"""The blocks' weights, the noise's spectrum and the uncertainty in each bin, for the solver."""

import numpy as np

from noiseest.arrays import Array
from noiseest.methods.likelihood.correlated.floor import floor_weights
from noiseest.methods.likelihood.correlated.traits import (
    FLAT_SHARE,
    SHAPE_WIDTH,
    parts,
    shape_of,
)
from noiseest.methods.likelihood.correlated.uneven import shape_weights
from noiseest.methods.likelihood.scores import Scores
from noiseest.methods.likelihood.selection import Selection
from noiseest.methods.spectrum import HIDDEN, complete
from noiseest.survey.basis import PLANE, basis
from noiseest.survey.blocks import Blocks

# Texture's share of a block's power, per unit of its slopes' power over the middle band's. The median in photographs.
TEXTURE_PER_SLOPE = 0.04
# The uncertainty in the power of uneven noise, whose level in the textured parts can only be guessed.
UNEVEN_ERROR = 0.25
# More uncertainty for a bin: per unit of its shape's penalty, or per multiple by which its floor is underpopulated.
SHAPE_ERROR, SPARSE_ERROR = 0.3, 0.6
# The share of the predicted texture that is subtracted.
SUBTRACTED = 0.3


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
    uncertainty = texture
    if uneven:
        shape = shape_of(blocks, power)
        excess = members @ (weight * (shape - np.quantile(shape, FLAT_SHARE)).clip(0)) / count
        uncertainty = np.hypot(texture, UNEVEN_ERROR + SHAPE_ERROR * (excess / SHAPE_WIDTH) ** 2)
    elif len(count) > 1:
        # A bin of pure noise has half its blocks on its floor. Fewer mean that the floor may be texture.
        uncertainty = np.hypot(uncertainty, SPARSE_ERROR * (0.4 * members.sum(axis=1) / count - 1).clip(0))
    return Selection(
        weight=weight,
        level=scores.total + (level * np.exp(-SUBTRACTED * texture) - plain)[groups],
        variance=np.full(len(blocks), 2 / blocks.size**2),
        texture_bias=uncertainty[groups],
        spectrum=complete(
            trust @ (spectra / spectra[:, radius > HIDDEN].mean(axis=1, keepdims=True)), blocks.size
        ),
    )
