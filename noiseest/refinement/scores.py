"""What each block says about the noise, under a given law."""

from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.refinement.blocks import Blocks, basis, shrink
from noiseest.refinement.likelihood import Expectations, Likelihood, bin_of


@dataclass(frozen=True)
class Scores:
    """Means over each block's pixels.

    `power` is the spectrum of the pixels' pulls on the location, which no outlier can dominate. It is 1
    at every frequency for white noise of the given law. `scene` is the same with the fitted surface put
    back, less what noise alone would give: the evidence of texture.
    """

    scale: Array
    tail: Array
    power: Array
    scene: Array
    expected: Expectations
    residuals: Array  # of each pixel, in units of its block's scale
    limits: tuple[Array, Array]  # the residuals at which each block clips
    surface: Array  # improved by one step


def intensity(blocks: Blocks, surface: Array) -> Array:
    """Return each block's mean level, in the image's units."""
    return blocks.centre + blocks.unit * surface[:, 0].astype(float) / blocks.size


def score_blocks(blocks: Blocks, surface: Array, scale: Array, likelihood: Likelihood) -> Scores:
    """Score the blocks, given their smooth parts and their noise's scale in `blocks.unit`s."""
    patterns = basis(blocks.size)
    residuals = blocks.values - surface @ patterns.patterns[: surface.shape[1]]
    residuals /= scale[:, None].astype(np.float32)
    places = bin_of(residuals)
    places += blocks.table
    level = intensity(blocks, surface)
    low, high = ((limit - level) / (blocks.unit * scale) for limit in (blocks.sensor.low, blocks.sensor.high))
    expected = likelihood.expectations(bin_of(low), bin_of(high))
    information = (expected.location * blocks.present)[:, None].astype(np.float32)

    def mean(table: Array) -> Array:
        return table.take(places) @ np.ones(places.shape[1], np.float32) / (places.shape[1] * blocks.present)

    pulls = likelihood.pull.take(places) @ patterns.patterns.T
    power = pulls * pulls / information
    count = surface.shape[1]
    moved = surface + scale[:, None] * pulls[:, :count] / information
    stiffness = (mean(likelihood.stiffness) / expected.location).astype(np.float32)[:, None]
    scene = power - stiffness
    scene[:, :count] = (np.square(moved / scale[:, None]) * information).clip(0, 1e20) - stiffness
    return Scores(
        scale=mean(likelihood.scale_score),
        tail=mean(likelihood.tail_score),
        power=power,
        scene=scene,
        expected=expected,
        residuals=residuals,
        limits=(low, high),
        surface=shrink(moved, scale**2 / information[:, 0]),
    )
