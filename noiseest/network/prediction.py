"""What the network predicts for a plane: the local noise level, the trust in each block, and the kind of noise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from noiseest.arrays import Array
from noiseest.field.blocks import BlockVariances
from noiseest.field.field import Tail, Uncertainty
from noiseest.field.level import Level
from noiseest.field.spectrum import Spectrum
from noiseest.network.lattice import BLOCK, Lattice
from noiseest.network.spectrum import spectrum_of
from noiseest.survey.basis import PLANE, basis
from noiseest.survey.survey import Survey

# A block with this much more texture than the plainest is trusted by half.
HALF_TRUST_TEXTURE = 0.15
# Beyond this tail weight 1/nu, which is nu = 4, an image shows its variance too poorly to be learned.
CAPPED_TAIL = 0.25
# A trait with less chance than this is ruled out.
NEGLIGIBLE_CHANCE = 0.03
# Many curves pass for a straight line, so one is fitted only if the network gives it this chance.
LINE_CHANCE = 0.2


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

    @property
    def surely_by_brightness(self) -> bool:
        return self.by_brightness > 1 - NEGLIGIBLE_CHANCE

    @property
    def may_be_linear(self) -> bool:
        return self.linear > NEGLIGIBLE_CHANCE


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
    opponent_powers: Array | None  # of their brightness and their chroma, as `field.chroma` measures them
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
        return self.lattice.present**4 / (1 + np.square(excess / HALF_TRUST_TEXTURE))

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
        level = self.blocks.constant_level()
        if self.traits.by_brightness > 0.5 and np.ptp(self.blocks.intensity) > self.std:
            level = self.blocks.level_by_intensity()
            if self.traits.linear > LINE_CHANCE:  # a small spot is brighter than any block's mean
                cells = self.survey.cells
                level = level.extended(cells.intensity[cells.weight > 0])
        return self.blocks.level_of_shape(
            level, self.traits.by_position > 0.5, self.lattice.y, self.lattice.x
        )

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
