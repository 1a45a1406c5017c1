"""Residuals, and their sums over any number of planes."""

import math
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.field.level import Level
from noiseest.repeats.residuals.level import fit_level, level_on_grid
from noiseest.repeats.residuals.planes import as_blocks, grid_of, thinned
from noiseest.repeats.residuals.transfer import TransferPoints, class_edges
from noiseest.survey.blocks import row_means
from noiseest.survey.sensor import Sensor


@dataclass(frozen=True, eq=False)
class Residual:
    """The noise in a pair of frames, as planes in single precision, in the unit and about the origin of their sums."""

    noise: Array  # it has the variance of one frame, and is 0 where not `usable`
    scene: Array  # what was cancelled, with some of the noise
    # The scene's mean over the eight pixels around each, which is free of that pixel's noise.
    neighbours: Array
    usable: Array
    still: Array  # which pixels are usable, and in a block that holds only noise
    hidden: Array  # (rows, columns) of blocks: the variance that filling in the other blocks would miss


@dataclass(frozen=True, eq=False)
class BlockNoise:
    """The noise in each block of the grid. Where no pixel was still, the smooth level stands in for `variance`."""

    intensity: Array
    variance: Array  # in squared common units
    smooth: Array  # the same, according to the smooth level
    hidden: Array  # the part of `variance` that was read from the finest noise of bright things that moved
    usable: Array  # the share of the block's pixels that count
    still: Array  # and the share that were measured

    @staticmethod
    def pooled(parts: list["BlockNoise"]) -> "BlockNoise":
        """Average over exposures, which all count alike."""
        grids = np.array([list(vars(part).values()) for part in parts])  # (exposures, fields, rows, columns)
        weights = [part.usable + 1e-9 for part in parts]
        means = (np.average(grid, axis=0, weights=weights) for grid in grids.swapaxes(0, 1)[:4])
        return BlockNoise(*means, *grids[:, 4:].mean(axis=0))

    def rms(self, variance: Array) -> float:
        return math.sqrt(np.average(variance, weights=self.usable))

    @property
    def std(self) -> float:
        return self.rms(self.variance)

    @property
    def left_out(self) -> float:
        """The share of the pixels that were not still."""
        return 1 - float(self.still.sum() / self.usable.sum())

    @property
    def sampling_error(self) -> float:
        """The standard error of log std, from the blocks' scatter about the smooth level.

        Stripes make the blocks of a row or a column scatter together, so those are summed first if that gives more.
        """
        excess = (self.variance - self.hidden - self.smooth) * self.usable
        scatter = max(np.square(sums).sum() for sums in (excess, excess.sum(axis=0), excess.sum(axis=1)))
        return math.sqrt(scatter) / np.sum(self.variance * self.usable) / 2

    def level(self, unit: float) -> Level:
        return fit_level(self.intensity, self.variance, self.still, unit)


class ResidualSums:
    """Sums over the residuals of one exposure: in each block, and in each class of intensity.

    Pixels are counted in `unit`s about `origin`, to suit single precision. Noise without a variance is described
    by the mean logarithm of its size instead, which the results below give if they are `robust`.
    """

    def __init__(self, shape: tuple[int, ...], origin: float, unit: float, sensor: Sensor) -> None:
        self.origin, self.unit, self.sensor, self.count = origin, unit, sensor, 0
        # Of each block's mean pixel: over those that hold data, and over those that are still.
        self.usable, self.intensity, self.hidden = np.zeros((3, *grid_of(shape)))
        self.still, self.square, self.log_size = np.zeros((3, *grid_of(shape)))
        self.edges: Array | None = None  # between the classes
        self.classes = np.zeros((8, 1))  # (terms, classes), with the terms that `add` lists

    def add(self, residual: Residual, at_floor: Array, at_ceiling: Array) -> None:
        """Add a residual. `at_floor` and `at_ceiling` tell which pixels lie on the sensor's limits."""
        still, square = residual.still, np.square(residual.noise)
        # A residual of 0 stands for any that rounds to it.
        log_size = np.log(np.abs(residual.noise) + np.float32(self.sensor.step / self.unit / 4 + 1e-4))
        self.count, self.hidden = self.count + 1, self.hidden + residual.hidden
        for sums, values in (
            (self.usable, residual.usable),
            (self.intensity, residual.scene * residual.usable),
            (self.still, still),
            (self.square, square * still),
            (self.log_size, log_size * still),
        ):
            sums += row_means(as_blocks(values)).reshape(sums.shape)
        if not still.any():
            return
        if self.edges is None:
            self.edges = class_edges(thinned(residual.neighbours[still]))
        outside = len(self.edges) + 1
        classes = np.where(still, np.searchsorted(self.edges, residual.neighbours), outside).ravel()
        fourth, beside = np.square(square, dtype=float), residual.noise * np.roll(residual.noise, 1, axis=1)
        terms = still, residual.scene, square, fourth, log_size, at_floor, at_ceiling, beside
        self.classes = self.classes + [
            np.bincount(classes, term.ravel(), outside + 1)[:outside] for term in terms
        ]

    def blocks(self, unit: float, robust: bool) -> BlockNoise:
        usable, still = np.maximum(self.usable, 1e-9), np.maximum(self.still, 1e-9)
        to_common = (self.unit / unit) ** 2
        intensity = self.origin + self.unit * self.intensity / usable
        variance = to_common * (np.exp(2 * self.log_size / still) if robust else self.square / still)
        smooth = np.square(level_on_grid(fit_level(intensity, variance, self.still, unit), intensity) / unit)
        hidden = (not robust) * to_common * self.hidden / usable
        filled = np.where(self.still > 0, variance, smooth) + hidden
        return BlockNoise(
            intensity, filled, smooth, hidden, self.usable / self.count, self.still / self.count
        )

    def points(self, unit: float, robust: bool = False) -> TransferPoints:
        sums = self.classes[:, self.classes[2] > 0]
        mean, square, fourth, log_size, at_floor, at_ceiling, beside = sums[1:] / sums[0]
        variance = (self.unit / unit) ** 2 * (np.exp(2 * log_size) if robust else square)
        # The log of a Cauchy variable's square has a variance of pi^2. A Gaussian's square has a relative one of 2.
        spread = np.full(len(mean), np.pi**2) if robust else np.maximum(fourth / square**2 - 1, 2)
        intensity, covariance = self.origin + self.unit * mean, variance * beside / square
        return TransferPoints(
            np.array([sums[0], intensity, variance, spread, at_floor, at_ceiling, covariance])
        )
