"""The first reading of a plane: its local noise level, how far each block can be trusted, and the kind of noise."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noiseest.arrays import Array
from noiseest.field.blocks import BlockVariances
from noiseest.field.level import Level, root_mean_square, varies
from noiseest.field.spectrum import valid_correlation
from noiseest.field.stripes import MEAN_OVER_MEDIAN
from noiseest.network import layers
from noiseest.network.features import describe, rings
from noiseest.network.lattice import BLOCK, MOST_BLOCKS, QUICK_BLOCKS, Lattice, cut_lattice
from noiseest.survey.survey import Survey

# A block's texture is the scene's power over the noise's, in this ring of frequencies (half cycles per block).
TEXTURE_RINGS = (6.5, 30)
# The network gives arcsinh of the texture times this, which resolves faint texture and tames an edge.
TEXTURE_SCALE = 4
# A block with this much more texture than the calmest is trusted by half.
HALF_TRUST = 0.15
# Beyond this tail weight 1/nu, which is nu = 4, an image shows its variance too poorly to be learned.
TAMED_TAIL = 0.25
# This share of the blocks, those with the least texture, show how the colours share their noise.
CALMER = 0.3
# The factor on position is smoothed over this many blocks.
POSITION_WIDTH = 0.4


def tamed_variance(tail: float) -> float:
    """Return what the network reads for a Student-t law of scale 1: its variance, but no more than at nu = 4."""
    return 1 / (1 - 2 * min(tail, TAMED_TAIL))


@dataclass(frozen=True)
class Traits:
    """The probability of each statement about the noise."""

    student: (
        float  # pixels are independent, and follow a Gaussian or Student-t law once the level is divided out
    )
    linear: float  # pixels are nearly independent, and their variance is a straight line in their mean
    counts: float  # they are plain Poisson counts, one step for each photon
    by_brightness: float  # the level changes with brightness
    by_position: float  # it changes with position too
    magnitude: float  # the image is an MRI magnitude with air in it
    striped: float  # whole rows or whole columns share a part of the noise


@dataclass(frozen=True, eq=False)
class Prediction:
    """What the network says of one channel."""

    survey: Survey
    lattice: Lattice
    blocks: BlockVariances  # in the sense of `tamed_variance`
    texture: Array  # of each block
    coefficients: Array  # (patterns, blocks): each block's DCT, row by row, in the unit of `blocks`
    reach: tuple[float, float]  # how far the 95 % interval of the log of `std` reaches down and up
    tail: float  # 1 / nu
    traits: Traits
    ring_powers: Array  # the noise's spectrum, in the rings of `layers.SPECTRUM_RINGS`
    stripe_shares: tuple[float, float]  # of the variance, that whole rows and whole columns seem to share
    colour_correlation: Array | None  # between the noise of the three colours
    novelty: float  # above 1 for an image unlike all but one in a thousand of those in training
    jpeg_step: float  # a JPEG's mean quantisation step for coarse detail in brightness, or 0

    @property
    def std(self) -> float:
        """The root mean square of the level over the blocks."""
        return float(self.blocks.constant_level().scale[0])

    @cached_property
    def trust(self) -> Array:
        """From 0 to 1, how nearly each block holds noise alone."""
        excess = (self.texture - np.quantile(self.texture, 0.05)).clip(0)
        return self.lattice.present**4 / (1 + np.square(excess / HALF_TRUST))

    @cached_property
    def level(self) -> Level:
        """The simplest level that the traits allow."""
        cells, level = self.survey.cells, self.blocks.constant_level()
        # Heavy tails scatter the blocks, so that the network must be surer of a variation.
        needed = 0.5 + min(self.tail, 0.4)
        if self.traits.by_brightness > needed:
            level = self.blocks.level_by_intensity().extended(float(cells.intensity.max()))
        if self.traits.by_position > needed:
            free = self.blocks.with_position(level, POSITION_WIDTH)
            level = free if varies(free.factor[self.lattice.used], self.lattice.present) else level
        if self.lattice.coverage < 0.5:  # then the cells know better how much of the image is bright
            return level
        return level.scaled(self.std / level.overall(cells))

    @property
    def sampling_error(self) -> float:
        """The standard error in log std that comes of reading only some of the blocks."""
        blocks, lattice = self.blocks, self.lattice
        explained = np.square(self.level.by_intensity(blocks.intensity) / blocks.unit)
        scatter = root_mean_square(np.abs(blocks.variance - explained) + 1e-30) / blocks.variance.mean()
        return scatter * math.sqrt((1 - lattice.coverage) / len(lattice.y)) / 2

    def at(self, values: Array, y: Array, x: Array) -> Array:
        """Return the value of the nearest block at these shares of the plane's sides, or NaN if it was not read."""
        grid = np.full(self.lattice.used.shape, np.nan)
        grid[self.lattice.used] = values
        rows, columns = (
            np.searchsorted((first[1:] + first[:-1] + BLOCK) / 2, places * length)
            for first, places, length in zip(
                self.lattice.starts, (y, x), self.survey.pixels.shape, strict=True
            )
        )
        return grid[rows, columns]


def predict(surveys: list[Survey], tables: Array | None = None, quick: bool = False) -> list[Prediction]:
    """Read one grey plane, or three of colour together. `tables` are a JPEG file's quantisation steps."""
    lattice, weights = cut_lattice(surveys, QUICK_BLOCKS if quick else MOST_BLOCKS), layers.shipped()
    description = describe(lattice, surveys[len(surveys) // 2].sensor.step, tables)
    groups = layers.memberships(description.features, lattice.y, lattice.x)
    blocks, whole = (part.astype(float) for part in layers.forward(weights, description.features, groups))
    variances = np.exp(blocks[:, layers.VARIANCES].clip(-40, 40)).T
    spectra = np.exp(whole[layers.SPECTRA].clip(-10, 10)).reshape(3, -1)
    if len(surveys) == 1:
        variances, spectra = variances.mean(axis=0, keepdims=True), spectra.mean(axis=0, keepdims=True)
    texture = np.sinh(blocks[:, layers.TEXTURE].clip(0, 10)) / TEXTURE_SCALE
    below, above = np.exp(whole[layers.REACH].clip(max=4) - layers.REACH_OFFSET).tolist()
    traits = Traits(*(1 / (1 + np.exp(-whole[layers.LOGITS].clip(-30, 30)))).tolist())
    novelty = layers.novelty(weights, description.features)
    colours = between_colours(description.coefficients, texture) if len(surveys) == 3 else None
    return [
        Prediction(
            survey=survey,
            lattice=lattice,
            blocks=BlockVariances(lattice.used, BLOCK, means, variance, lattice.present, description.unit),
            texture=texture,
            coefficients=coefficients,
            reach=(below, above),
            tail=max(float(whole[layers.TAIL]), 0),
            traits=traits,
            ring_powers=spectrum,
            stripe_shares=tuple(
                (stripes * MEAN_OVER_MEDIAN / np.average(variance, weights=lattice.present)).tolist()
            ),
            colour_correlation=colours,
            novelty=novelty,
            jpeg_step=0.0 if tables is None else float(rings(8, (0.5, 3.2))[0] @ tables[0]),
        )
        for survey, means, variance, coefficients, spectrum, stripes in zip(
            surveys,
            lattice.means,
            variances,
            description.coefficients,
            spectra,
            description.stripes,
            strict=True,
        )
    ]


def between_colours(coefficients: Array, texture: Array) -> Array:
    """Return the correlation between the channels' noise, from the calmer blocks less their shading."""
    fine = coefficients[:, rings(BLOCK, (1.5, 30))[0] > 0][
        ..., texture <= np.quantile(texture, CALMER)
    ].astype(float)
    # A block with a speck or an outlier counts no more than a typical one.
    power = np.square(fine).mean(axis=(0, 1))
    values = (fine / np.sqrt(np.maximum(power, np.quantile(power, 0.75)) + 1e-30)).reshape(3, -1)
    return valid_correlation(values @ values.T + 1e-12 * np.eye(3))
