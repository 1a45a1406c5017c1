"""What the network predicts for a plane: the local noise level, the trust in each block, and the kind of noise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from noiseest.arrays import Array
from noiseest.field.blocks import BlockVariances
from noiseest.field.field import Tail, Uncertainty
from noiseest.field.level import Level, root_mean_square, varies
from noiseest.field.spectrum import Spectrum, valid_correlation
from noiseest.field.stripes import MEAN_OVER_MEDIAN
from noiseest.network import layers
from noiseest.network.features import describe, rings
from noiseest.network.lattice import BLOCK, MOST_BLOCKS, QUICK_BLOCKS, Lattice, cut_lattice
from noiseest.network.spectrum import spectrum_of
from noiseest.survey.basis import PLANE, basis
from noiseest.survey.survey import Survey

# A block's texture is the scene's power over the noise's, in this ring of frequencies (half cycles per block).
TEXTURE_RINGS = (6.5, 30)
# The network gives arcsinh of the texture times this, which resolves faint texture and compresses an edge.
TEXTURE_SCALE = 4
# The network adds this many squared steps between levels to each variance.
VARIANCE_FLOOR = 0.01
# A block with this much more texture than the plainest is trusted by half.
HALF_TRUST = 0.15
# Beyond this tail weight 1/nu, which is nu = 4, an image shows its variance too poorly to be learned.
CAPPED_TAIL = 0.25
# This share of the blocks, those with the least texture, show how the colours share their noise.
PLAINER = 0.3
# They have half a say on each colour's share if the typical block has this texture. Coarse detail is far stronger.
HALF_SAY = 0.015
# A trait with less chance than this is ruled out.
RULED_OUT = 0.03
# Many curves pass for a straight line, so one is fitted only if the network gives it this chance.
LINE_CHANCE = 0.2
# The factor on position is smoothed over this many blocks.
POSITION_WIDTH = 0.5


def capped_variance(tail: float) -> float:
    """Return what the network gives for a Student-t law of scale 1: its variance, but no more than at nu = 4."""
    return 1 / (1 - 2 * min(tail, CAPPED_TAIL))


def capped_ratio(tail: Tail) -> float:
    """Return the level that the network gives for this noise, over its scale."""
    return tail.measured_ratio or math.sqrt(capped_variance(1 / tail.nu))


@dataclass(frozen=True)
class Traits:
    """The probability of each statement about the noise."""

    student: float  # pixels are independent, and Gaussian or Student-t once the level is divided out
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
    blocks: BlockVariances  # in the sense of `capped_variance`
    texture: Array  # of each block
    coefficients: Array  # (patterns, blocks): each block's DCT, row by row, in the unit of `blocks`
    uncertainty: Uncertainty  # of `std`, on simulated images
    sign: int  # -1 if the fine detail grows towards the low values, as in a negative, and else 1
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

    @property
    def variation(self) -> float:
        """The root mean square of scene and noise together, about each block's own mean."""
        return self.blocks.unit * math.sqrt(np.mean(np.square(self.coefficients[1:]), dtype=float))

    @cached_property
    def trust(self) -> Array:
        """From 0 to 1, how nearly each block holds noise alone."""
        excess = (self.texture - np.quantile(self.texture, 0.05)).clip(0)
        return self.lattice.present**4 / (1 + np.square(excess / HALF_TRUST))

    @cached_property
    def standardised(self) -> Array:
        """The coefficients over the local level, as (patterns, blocks)."""
        return self.coefficients / np.sqrt(self.blocks.variance).astype(np.float32)

    @cached_property
    def spectrum(self) -> Spectrum:
        spectrum = spectrum_of(np.square(self.standardised), self.trust, self.ring_powers)
        own = spectrum.without_stripes(*self.stripe_shares)
        return replace(spectrum, correlated=own.is_correlated(pixels=len(self.trust) * BLOCK**2))

    @cached_property
    def level(self) -> Level:
        """The simplest level that the traits allow."""
        cells, level = self.survey.cells, self.blocks.constant_level()
        if self.traits.by_brightness > 0.5 and np.ptp(self.blocks.intensity) > self.std:
            level = self.blocks.level_by_intensity()
        if self.traits.by_position > 0.5:
            # A level that follows the position passes for one that follows the brightness, if that is uneven too.
            level = min(self.blocks.constant_level(), level, key=self.blocks.roughness_beyond)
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
        rows, columns = (
            np.searchsorted((first[1:] + first[:-1] + BLOCK) / 2, places * length)
            for first, places, length in zip(
                self.lattice.starts, (y, x), self.survey.pixels.shape, strict=True
            )
        )
        return self.on_grid(values)[rows, columns]

    def on_grid(self, values: Array) -> Array:
        """Lay out a value for each block as the blocks lie, with NaN between them."""
        grid = np.full(self.lattice.used.shape, np.nan)
        grid[self.lattice.used] = values
        return grid

    def plainest_residuals(self, count: int) -> Array:
        """Return the most trusted blocks less their shading and over their level, as (blocks, pixels)."""
        coefficients = self.standardised[:, np.argsort(-self.trust)[:count]][basis(BLOCK).order[PLANE:]]
        return coefficients.T @ basis(BLOCK).patterns[PLANE:]


def predict(surveys: list[Survey], tables: Array | None = None, quick: bool = False) -> list[Prediction]:
    """Read one grey plane, or three of colour together. `tables` are a JPEG file's quantisation steps."""
    lattice, weights = cut_lattice(surveys, QUICK_BLOCKS if quick else MOST_BLOCKS), layers.shipped()
    step = surveys[len(surveys) // 2].sensor.step
    description = describe(lattice, step, tables)
    groups = layers.memberships(description.features, lattice.y, lattice.x)
    blocks, whole = (part.astype(float) for part in layers.forward(weights, description.features, groups))
    variances = np.exp(blocks[:, layers.VARIANCES].clip(-40, 40)).T
    spectra = np.exp(whole[layers.SPECTRA].clip(-10, 10)).reshape(3, -1)
    if len(surveys) == 1:
        variances, spectra = variances.mean(axis=0, keepdims=True), spectra.mean(axis=0, keepdims=True)
    texture = np.sinh(blocks[:, layers.TEXTURE].clip(0, 10)) / TEXTURE_SCALE
    below, above = np.exp(whole[layers.REACH].clip(max=4) - layers.REACH_OFFSET).tolist()
    # It has learned the variance plus a floor, since the logarithm of none at all is minus infinity.
    floored, floor = variances, VARIANCE_FLOOR * (step / description.unit) ** 2
    variances = np.maximum(floored - floor, floored / 4)
    below, above = (distance * floored.mean() / variances.mean() for distance in (below, above))
    traits = Traits(*(1 / (1 + np.exp(-whole[layers.LOGITS].clip(-30, 30)))).tolist())
    novelty = layers.novelty(weights, description.features)
    colours = None
    if len(surveys) == 3:
        colours, variances = between_colours(description.coefficients, texture, variances)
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
            novelty=novelty,
            jpeg_step=0.0 if tables is None else float(rings(8, (0.5, 3.2))[0] @ tables[0]),
        )
        for index, survey in enumerate(surveys)
    ]


def between_colours(coefficients: Array, texture: Array, variances: Array) -> tuple[Array, Array]:
    """Return the correlation between the channels' noise, and the `variances` shared out among them anew.

    The plainer blocks, less their shading, show both. Their say on the shares falls as the texture grows.
    """
    beyond_shading, plain = rings(BLOCK, (1.5, 30))[0] > 0, texture <= np.quantile(texture, PLAINER)
    fine = coefficients[:, beyond_shading][..., plain].astype(float)  # (channels, patterns, blocks)
    # A block with a speck or an outlier counts no more than a typical one.
    power = np.square(fine).mean(axis=1)
    weight = 1 / (np.maximum(power.mean(axis=0), np.quantile(power.mean(axis=0), 0.75)) + 1e-30)
    values = (fine * np.sqrt(weight)).reshape(3, -1)
    ratios = np.median((power + 1e-9) / variances[:, plain], axis=1)
    shared = variances * ratios[:, None] ** (1 / (1 + np.square(np.median(texture) / HALF_SAY)))
    correlation = valid_correlation(values @ values.T + 1e-12 * np.eye(3))
    return correlation, shared * variances.sum() / shared.sum()
