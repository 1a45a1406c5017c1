"""Patches of louder noise, which the network takes for detail if the scene has much of that."""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from noiseest.field.field import NoiseField
from noiseest.network.lattice import BLOCK
from noiseest.network.prediction import Prediction
from noiseest.survey.basis import basis

# The middle band and the fine one begin at these frequencies, in half cycles per block.
MIDDLE, FINE = 9, 15
# A block is loud if its fine band has this many times the fitted variance,
LOUD = 2.0
# and white if its middle band has less than this many times that power. A scene's 1/f^2 gives about 2.
WHITE = 1.9
# A Gaussian's squared mean deviation is 2 / pi = 0.64 of its variance. Edges and hot pixels have less than this.
GAUSSIAN = 0.55


def allowing_for_patches(field: NoiseField, prediction: Prediction) -> NoiseField:
    """Let the interval take in every patch of 2x2 blocks or more that looks like white noise above the fitted level.

    The figure stays, since the grain of a scene can be as white.
    """
    lattice, blocks, patterns = prediction.lattice, prediction.blocks, basis(BLOCK)
    if not field.tail.std_ratio or min(lattice.used.shape) < 2:
        return field
    std = field.level.at(blocks.intensity, lattice.y, lattice.x) * field.tail.std_ratio / blocks.unit
    radius = patterns.radius[patterns.radius > MIDDLE]
    coefficients = prediction.coefficients[patterns.order[-len(radius) :]].astype(float)
    middle, fine = (np.square(coefficients[band]).mean(axis=0) for band in (radius <= FINE, radius > FINE))
    chosen = (fine > LOUD * std**2) & (middle < WHITE * fine)
    detail = coefficients[:, chosen].T @ patterns.patterns[-len(radius) :]
    chosen[chosen] = np.abs(detail).mean(axis=1) ** 2 > GAUSSIAN * np.square(detail).mean(axis=1)
    # A patch is a square of four chosen blocks, with the ring around it, since it seldom ends at a block's edge.
    squares = sliding_window_view(prediction.on_grid(chosen) == 1, (2, 2)).all(axis=(2, 3))
    in_patch = np.asarray(sliding_window_view(np.pad(squares, 2), (4, 4)).any(axis=(2, 3)))
    excess = np.sum((fine - std**2).clip(0), where=in_patch[lattice.used]) / np.sum(std**2)
    return replace(field, uncertainty=field.uncertainty.widened(1, math.sqrt(1 + excess)))
