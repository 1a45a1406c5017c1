"""What tells a block of noise from a block of texture: its energy, its spectrum's shape, its colour."""

import numpy as np

from noiseest.arrays import Array
from noiseest.detection.regions import cut_blocks
from noiseest.methods.likelihood.scores import Scores
from noiseest.methods.spectrum import HIDDEN
from noiseest.survey.basis import PLANE, QUADRATIC, basis
from noiseest.survey.blocks import Blocks, bell

KERNEL = bell(0.8)
# Edges of the bands in which a first, smooth spectrum is taken, in sixteenths of the highest frequency.
BAND_EDGES = (4.5, 8, 13)
# The share of blocks that are flat by their shape, and how far, in log ratio, others may differ from them.
FLAT_SHARE, SHAPE_WIDTH = 0.1, 0.5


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


def log_energy(blocks: Blocks, scores: Scores) -> Array:
    """Return each block's energy in common units, corrected for the location_scores' bounded response to texture."""
    response = scores.response.clip(0.1, 1)
    return np.log((scores.power[:, QUADRATIC:].mean(axis=1) + 1e-9) / response**2) + 2 * np.log(
        scores.scale_used
    )
