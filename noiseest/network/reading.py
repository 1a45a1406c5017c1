"""Running the network on a plane, and turning its outputs into a prediction."""

import numpy as np

from noiseest.arrays import Array
from noiseest.field.blocks import BlockVariances
from noiseest.field.chroma import opponent_powers
from noiseest.field.field import Uncertainty
from noiseest.field.spectrum import valid_correlation
from noiseest.field.stripes import MEAN_OVER_MEDIAN
from noiseest.network import layers
from noiseest.network.features import describe, rings
from noiseest.network.lattice import BLOCK, MOST_BLOCKS, QUICK_BLOCKS, Lattice, cut_lattice
from noiseest.network.parts import joined, loud_places
from noiseest.network.prediction import Prediction, Traits
from noiseest.survey.survey import Survey

# A block's texture is the scene's power over the noise's, in this ring of frequencies (half cycles per block).
TEXTURE_RINGS = (6.5, 30)
# The network gives arcsinh of the texture times this, which resolves faint texture and compresses an edge.
TEXTURE_SCALE = 4
# The network adds this many squared steps between levels to each variance.
VARIANCE_FLOOR = 0.01
# This share of the blocks, those with the least texture, show how the colours share their noise.
COLOUR_BLOCK_SHARE = 0.3
# They count as much as the network for each colour's share if the typical block has this texture.
HALF_WEIGHT_TEXTURE = 0.015
# A block shows the noise of the colour differences unless this share of its pixels is clipped.
MOST_CLIPPED_FOR_CHROMA = 0.1


def predict(surveys: list[Survey], tables: Array | None = None, quick: bool = False) -> list[Prediction]:
    """Read one grey plane, or three of colour together. `tables` are a JPEG file's quantisation steps."""
    lattice = cut_lattice(surveys, QUICK_BLOCKS if quick else MOST_BLOCKS)
    wholes = read_lattice(lattice, surveys, tables)
    if (loud := loud_places(wholes[len(wholes) // 2])) is None:
        return wholes
    readings = [read_lattice(lattice.subset(part), surveys, tables) for part in (~loud, loud)]
    return [joined(whole, parts, loud) for whole, *parts in zip(wholes, *readings, strict=True)]


def read_lattice(lattice: Lattice, surveys: list[Survey], tables: Array | None) -> list[Prediction]:
    """Run the network once, on these blocks and nothing else."""
    weights, step = layers.shipped(), surveys[len(surveys) // 2].sensor.step
    description = describe(lattice, step, tables)
    groups = layers.memberships(description.features, lattice.y, lattice.x)
    blocks, whole = (part.astype(float) for part in layers.forward(weights, description.features, groups))
    variances = np.exp(blocks[:, layers.VARIANCES].clip(-40, 40)).T
    spectra = np.exp(whole[layers.SPECTRA].clip(-10, 10)).reshape(3, -1)
    if len(surveys) == 1:
        variances, spectra = variances.mean(axis=0, keepdims=True), spectra.mean(axis=0, keepdims=True)
    texture = np.sinh(blocks[:, layers.TEXTURE].clip(0, 10)) / TEXTURE_SCALE
    below, above = np.exp(whole[layers.INTERVAL].clip(max=4) - layers.INTERVAL_OFFSET).tolist()
    # It has learned the variance plus a floor, since the logarithm of none at all is minus infinity.
    floored, floor = variances, VARIANCE_FLOOR * (step / description.unit) ** 2
    variances = np.maximum(floored - floor, floored / 4)
    below, above = (distance * floored.mean() / variances.mean() for distance in (below, above))
    traits = Traits(*(1 / (1 + np.exp(-whole[layers.LOGITS].clip(-30, 30)))).tolist())
    novelty = layers.novelty(weights, description.features)
    colours = opponents = None
    if len(surveys) == 3:
        colours, variances = between_colours(description.coefficients, texture, variances)
        unclipped = lattice.clipped.sum(axis=0) < MOST_CLIPPED_FOR_CHROMA
        levels = np.sqrt(variances[:, None, unclipped]).astype(np.float32)
        opponents = opponent_powers(description.coefficients[..., unclipped] / levels)
    stripes = description.stripes * MEAN_OVER_MEDIAN / np.average(variances, 1, lattice.present)[:, None]
    return [
        Prediction(
            survey=survey,
            lattice=lattice,
            blocks=BlockVariances(
                lattice.used, BLOCK, lattice.means[index], variances[index], lattice.present, description.unit
            ),
            texture=texture,
            coefficients=description.coefficients[index],
            uncertainty=Uncertainty(below, above),
            sign=description.sign,
            tail=max(float(whole[layers.TAIL]), 0),
            traits=traits,
            ring_powers=spectra[index],
            stripe_shares=tuple(stripes[index].tolist()),
            colour_correlation=colours,
            opponent_powers=opponents,
            novelty=novelty,
            jpeg_step=0.0 if tables is None else float(rings(8, (0.5, 3.2))[0] @ tables[0]),
        )
        for index, survey in enumerate(surveys)
    ]


def between_colours(coefficients: Array, texture: Array, variances: Array) -> tuple[Array, Array]:
    """Return the correlation between the channels' noise, and the `variances` shared out among them anew.

    The plainer blocks, less their shading, show both.
    Their weight in the shares is 1 / (1 + (texture / HALF_WEIGHT_TEXTURE)^2).
    """
    beyond_shading, plain = (
        rings(BLOCK, (1.5, 30))[0] > 0,
        texture <= np.quantile(texture, COLOUR_BLOCK_SHARE),
    )
    fine = coefficients[:, beyond_shading][..., plain].astype(float)  # (channels, patterns, blocks)
    # A block with a speck or an outlier counts no more than a typical one.
    power = np.square(fine).mean(axis=1)
    weight = 1 / (np.maximum(power.mean(axis=0), np.quantile(power.mean(axis=0), 0.75)) + 1e-30)
    values = (fine * np.sqrt(weight)).reshape(3, -1)
    ratios = np.median((power + 1e-9) / variances[:, plain], axis=1)
    shared = variances * ratios[:, None] ** (1 / (1 + np.square(np.median(texture) / HALF_WEIGHT_TEXTURE)))
    correlation = valid_correlation(values @ values.T + 1e-12 * np.eye(3))
    return correlation, shared * variances.sum() / shared.sum()
