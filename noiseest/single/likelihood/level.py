"""The predicted level, corrected by the scale that the likelihood has fitted to each class of blocks."""

import math
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.field.curve import Bins, CurveFit, simplest_fit
from noiseest.field.level import Level
from noiseest.network.prediction import LINE_CHANCE, Prediction, capped_variance
from noiseest.single.learned import curve_of
from noiseest.single.likelihood.scores import intensity
from noiseest.single.likelihood.solver import Solution
from noiseest.single.likelihood.tail import scale_error

# The predicted level is off by about this share from one intensity or place to another, beyond its own error.
SHAPE_ERROR = 0.02
# A textured block is compared with the plain ones within about this many blocks.
COMPARISON_WIDTH = 3.0


def corrected_level(
    prediction: Prediction, start: Level, scales: Array, solution: Solution, explained: float
) -> tuple[Level, float, CurveFit]:
    """Return the level, the standard error of its log root mean square, and the curve.

    `scales` are those of `start` in each block. `explained` is the share of the image that the fit accounts for.
    """
    bins, cells = bins_of(solution), prediction.survey.cells
    logs = class_means(np.log(solution.law.scale / scales), solution)
    factors, error = shrunk_factors(logs, bins, solution, prediction)
    # Where the fit explains nothing, a level that varies is only as sure as the prediction.
    unexplained = prediction.uncertainty.error * (1 - explained)
    if start.factor.size > 1:
        level = by_class_of_level(prediction, start, class_means(np.log(scales), solution), factors)
        error = math.hypot(error, SHAPE_ERROR / 2, unexplained)
    elif len(factors) == 1:
        level = start.scaled(factors[0])
    else:
        curve, line, traits = simplest_fit(bins), simplest_fit(bins, most=1), prediction.traits
        is_even = curve.variance.degree() == 0 and not traits.surely_by_brightness
        if is_even or (line.is_line and traits.linear > LINE_CHANCE):
            intensities = cells.intensity[cells.weight > 0]
            return line.level(intensities), math.hypot(line.error(intensities), unexplained), line
        level, error = start.times(Level(bins.intensity, factors)), math.hypot(error, unexplained)
        if curve.variance.degree():
            return level, error, curve
    # The classes are not of brightness, or too textured to show its slope. So the curve is the network's.
    return level, error, curve_of(prediction).scaled(level.overall(cells) / prediction.level.overall(cells))


def shrunk_factors(
    logs: Array, bins: Bins, solution: Solution, prediction: Prediction
) -> tuple[Array, float]:
    """Return a factor for each class, and the standard error of the log level that they give.

    This is a random-effects model. A class's own log factor has the error e, and the true ones scatter by t about their
    mean. So its distance from that mean keeps the share t^2 / (t^2 + e^2).
    """
    shape_error = math.hypot(SHAPE_ERROR, prediction.uncertainty.error)
    precision = 1 / (bins.own_uncertainty() ** 2 + shape_error**2)
    mean, own_weight = np.average(logs, weights=precision), shape_error**2 * precision
    variance_shares = np.bincount(solution.groups) * np.square(bins.scale / bins.scale.max())
    left_open = float(np.average(shape_error * np.sqrt(1 - own_weight), weights=variance_shares))
    error = math.hypot(np.average(bins.uncertainty, weights=precision), left_open * (len(logs) > 1))
    return np.exp(mean + own_weight * (logs - mean)), error


def by_class_of_level(prediction: Prediction, start: Level, classes: Array, factors: Array) -> Level:
    """Multiply the predicted level by a factor for each class of its logarithm."""
    blocks, lattice = prediction.blocks, prediction.lattice
    own = np.interp(np.log(start.at(blocks.intensity, lattice.y, lattice.x)), classes, factors)
    blocks = replace(blocks, variance=blocks.variance * own**2)
    # Texture passes for louder noise, so a textured block is drawn down to the plain ones around it.
    plain = replace(blocks, weight=prediction.trust**2)
    curve = Level(start.intensity, start.scale)
    around = np.square(
        plain.with_position(curve, COMPARISON_WIDTH).at(blocks.intensity, lattice.y, lattice.x) / blocks.unit
    )
    variance = blocks.variance * np.minimum(around / blocks.variance, 1) ** (1 - np.sqrt(prediction.trust))
    corrected = replace(prediction, blocks=replace(blocks, variance=variance))
    return corrected.level.scaled(capped_variance(prediction.tail) ** -0.5)


def class_means(values: Array, solution: Solution) -> Array:
    """Return the mean of the blocks' values in each class, weighted as the likelihood weighs their variances."""
    scales, groups = solution.law.scale, solution.groups
    weight = solution.selection.weight * np.square(scales.min() / scales).clip(1e-100)
    return np.bincount(groups, weight * values) / np.bincount(groups, weight)


def bins_of(solution: Solution) -> Bins:
    unit = solution.law.scale.max()
    return Bins(
        intensity=class_means(intensity(solution.blocks, solution.scores.surface), solution),
        scale=unit * np.sqrt(class_means(np.square(solution.law.scale / unit), solution)),
        uncertainty=scale_error(solution),
        texture_bias=solution.texture_bias[:-1],
    )
