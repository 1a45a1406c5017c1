"""What each block says about the noise, under a given law."""

from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.single.likelihood.tables import BINS, EDGES, Expectations, Likelihood, bin_of
from noiseest.survey.basis import basis
from noiseest.survey.blocks import Blocks
from noiseest.survey.surface import shrink


@dataclass(frozen=True)
class Scores:
    """The scores, which are the derivatives of the log-likelihood, as means over each block's pixels.

    `power` is the spectrum of the pixels' scores for their location, which no outlier can dominate, with the
    fitted surface put back. It is 1 at every frequency for white noise of the given law.
    """

    scale: Array  # the score for the log scale
    tail: Array  # and for the tail weight
    power: Array  # (blocks, patterns)
    response: Array  # how strongly those scores follow the scene: 1 on average for noise of the given law
    total: Array  # the mean power without the surface
    expected: Expectations
    residuals: Array  # (blocks, pixels), in units of its block's scale
    limits: tuple[Array, Array]  # the residuals at which each block clips
    surface: Array  # (blocks, patterns), improved by one step


def intensity(blocks: Blocks, surface: Array) -> Array:
    """Return each block's mean level, in the image's units."""
    return blocks.centre + blocks.unit * surface[:, 0].astype(float) / blocks.size


def score_blocks(blocks: Blocks, surface: Array, scale: Array, likelihood: Likelihood) -> Scores:
    """Score the blocks, given their smooth parts and their noise's scale in `blocks.unit`s."""
    patterns = basis(blocks.size)
    residuals = blocks.values - surface @ patterns.patterns[: surface.shape[1]]
    residuals /= scale[:, None].astype(np.float32)
    places = (bin_of(residuals) + BINS * blocks.kinds.astype(np.int16)).astype(np.intp)
    level = intensity(blocks, surface)
    low, high = ((limit - level) / (blocks.unit * scale) for limit in (blocks.sensor.low, blocks.sensor.high))
    expected = likelihood.expectations(*(np.searchsorted(EDGES[1:-1], limit) for limit in (low, high)))
    information = (expected.location * blocks.present)[:, None].astype(np.float32)

    def mean(table: Array) -> Array:
        return table.take(places) @ np.ones(places.shape[1], np.float32) / (places.shape[1] * blocks.present)

    location_scores = likelihood.location_score.take(places) @ patterns.patterns.T
    power = location_scores * location_scores / information
    count = surface.shape[1]
    column = scale[:, None].astype(np.float32)
    moved = surface + column * location_scores[:, :count] / information
    total = power.mean(axis=1)
    power[:, :count] = np.square((moved / column).clip(-1e10, 1e10)) * information
    return Scores(
        scale=mean(likelihood.scale_score),
        tail=mean(likelihood.tail_score),
        power=power,
        response=mean(likelihood.curvature) / expected.location,
        total=total,
        expected=expected,
        residuals=residuals,
        limits=(low, high),
        surface=shrink(moved, scale**2 / information[:, 0]),
    )
