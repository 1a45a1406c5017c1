"""A plane cut into a grid of small blocks."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from noiseest.arrays import Array
from noiseest.detection.regions import cut_blocks, fill_missing
from noiseest.errors import NoEstimateError
from noiseest.survey.basis import QUADRATIC, basis
from noiseest.survey.sensor import Sensor
from noiseest.survey.surface import first_surface

SIZE = 8
# What a pixel is: measured, clipped at either limit, or without data.
ORDINARY, ABOVE, BELOW, MISSING = range(4)
# A block that lacks more of its pixels than this is passed over. One dead line in three is still read.
MOST_MISSING = 0.4
# Squared frequencies, in half cycles per block, that part the smooth scene, a low band and a high band.
LOW_EDGE, HIGH_EDGE = 8, 40


@dataclass(frozen=True, eq=False)
class Blocks:
    """Some blocks of a grid, in reading order. Values are in `unit`s about each block's `centre`."""

    size: int
    used: Array  # (rows, columns): which cells of the grid they are
    tops: Array  # (blocks,), as are `lefts`, `centre` and `spread`
    lefts: Array
    centre: Array  # the median pixel
    unit: float
    values: Array  # (blocks, size * size)
    kinds: Array  # of each of those: ORDINARY, ABOVE, BELOW or MISSING
    surface: Array  # (blocks, patterns): a robust fit of each block's smooth part
    spread: Array  # a robust scale of what that fit leaves
    sensor: Sensor

    def __len__(self) -> int:
        return len(self.values)

    def subset(self, keep: Array) -> "Blocks":
        if keep.all():
            return self
        used = self.used.copy()
        used[self.used] = keep
        names = "tops", "lefts", "centre", "values", "kinds", "surface", "spread"
        return replace(self, used=used, **{name: getattr(self, name)[keep] for name in names})

    @property
    def least_scale(self) -> float:
        """Rounding hides a smaller noise altogether: the sensor's, or that of single precision here."""
        return max(0.1 * self.sensor.step, 3e-5 * self.unit)

    @cached_property
    def present(self) -> Array:
        """The share of each block's pixels that hold data."""
        return row_means(self.kinds != MISSING)

    @cached_property
    def clipped(self) -> Array:
        return row_means((self.kinds == ABOVE) | (self.kinds == BELOW))

    @cached_property
    def mean(self) -> Array:
        """Each block's mean, in the image's units."""
        return self.centre + self.unit * row_means(self.values * (self.kinds != MISSING)) / self.present

    @cached_property
    def residuals(self) -> Array:
        smooth = self.surface @ basis(self.size).patterns[: self.surface.shape[1]]
        return (self.values - smooth) * (self.kinds != MISSING)

    @cached_property
    def power(self) -> Array:
        """The residuals' power, as (blocks, patterns). White noise has its variance in all but the lowest."""
        coefficients = self.residuals @ basis(self.size).patterns.T
        return np.square(coefficients) / self.present[:, None].astype(np.float32)

    def bands(self, power: Array) -> Array:
        """Return the mean of (blocks, patterns) in the low band and in the high one, as (2, blocks)."""
        square = basis(self.size).radius ** 2
        members = np.array([(square > LOW_EDGE) & (square <= HIGH_EDGE), square > HIGH_EDGE])
        return members / members.sum(axis=1, keepdims=True) @ power.T

    def grid(self, values: Array, fill: float = 0) -> Array:
        """Lay out one value for each block as the blocks lie."""
        grid = np.full(self.used.shape, fill, values.dtype)
        grid[self.used] = values
        return grid

    def around(self, flags: Array) -> Array:
        """Return which blocks are flagged or touch one that is."""
        return self.smooth(flags[:, None], np.ones(3, np.float32))[:, 0] > 0 if flags.any() else flags

    def beside(self, values: Array) -> Array:
        """Return the mean of the values around each block, without its own."""
        kernel = bell(0.9)
        own = float(kernel.max()) ** 2
        return (self.smooth(values[:, None], kernel)[:, 0] - own * values) / (1 - own)

    def smooth(self, values: Array, kernel: Array) -> Array:
        """Average each column of (blocks, quantities) over neighbouring blocks, with a separable kernel."""
        grid = np.zeros((values.shape[1] + 1, *self.used.shape), np.float32)
        grid[0, self.used], grid[1:, self.used] = 1, values.T
        for _ in range(2):
            grid = filter_lines(grid, kernel).transpose(0, 2, 1)
        return (grid[1:, self.used] / grid[0, self.used]).T


def filter_lines(grid: Array, kernel: Array, run: int = 32) -> Array:
    """Filter along the last axis. A product for each `run` of values is faster than a sum of shifted copies."""
    length, radius = grid.shape[-1], len(kernel) // 2
    padded = np.zeros((*grid.shape[:-1], math.ceil(length / run) * run + 2 * radius), np.float32)
    padded[..., radius : radius + length] = grid
    width = run + 2 * radius
    # In rows that are one shorter, each copy of the kernel starts one place further on.
    matrix = np.zeros((run, width + 1), np.float32)
    matrix[:, : len(kernel)] = kernel
    windows = sliding_window_view(padded, width, axis=-1)[..., ::run, :].reshape(-1, width)
    filtered = windows @ matrix.ravel()[: run * width].reshape(run, width).T
    return filtered.reshape(*grid.shape[:-1], -1)[..., :length]


def row_means(values: Array) -> Array:
    """Return each row's mean. A product is several times faster than `mean` over rows this short."""
    return (values @ np.ones(values.shape[1], np.float32)).astype(float) / values.shape[1]


def bell(width: float) -> Array:
    """Return a Gaussian kernel that sums to 1."""
    radius = round(2.5 * width)
    kernel = np.exp(-0.5 * (np.arange(-radius, radius + 1) / width) ** 2)
    return (kernel / kernel.sum()).astype(np.float32)


def mirrored_starts(length: int, size: int) -> Array:
    """Return where blocks start along one axis, placed so that flipping the image gives the same blocks."""
    count, spare = divmod(length, size)
    starts = size * np.arange(count) + spare // 2
    if spare % 2 and count % 2 and count > 8:
        starts, spare = starts[:-1], spare + size
        starts += spare // 2 - starts[0]
    if spare % 2 and len(starts) % 2 == 0:
        starts[len(starts) // 2 :] += 1
    return starts


def cut_grid(pixels: Array, usable: Array | None, sensor: Sensor) -> Blocks:
    """Return the blocks that have enough usable pixels."""
    size = SIZE
    if min(pixels.shape) < size:
        raise NoEstimateError(f"The image is smaller than one block of {size}x{size} pixels.")
    tops, lefts = np.meshgrid(*(mirrored_starts(length, size) for length in pixels.shape), indexing="ij")
    used = np.ones(tops.shape, bool)
    if usable is not None:
        used = cut_blocks(usable, tops, lefts, size).mean(axis=(2, 3)) >= 1 - MOST_MISSING
    if not used.any():
        raise NoEstimateError(f"No {size}x{size} block has enough usable pixels. Mask less of the image.")
    tops, lefts = tops[used], lefts[used]
    cells = cut_blocks(pixels, tops, lefts, size).reshape(len(tops), -1)
    present = np.ones(cells.shape, bool)
    if usable is not None:
        present = cut_blocks(usable, tops, lefts, size).reshape(cells.shape)
        holed = ~present.all(axis=1)
        if holed.any():
            cells[holed] = fill_missing(cells[holed], present[holed])
    values = cells.astype(np.float32 if cells.itemsize < 4 else float)
    kinds = ABOVE * (values >= sensor.high).view(np.uint8) + BELOW * (values <= sensor.low).view(np.uint8)
    kinds[~present] = MISSING
    ordered, middle = np.sort(values, axis=1), size * size // 2
    centre = ordered[:, middle - 1].astype(float) / 2 + ordered[:, middle] / 2
    unit = max(typical_range(ordered, size), sensor.step)
    values = ((values - centre[:, None].astype(values.dtype)) / unit).clip(-1e15, 1e15).astype(np.float32)
    surface, spread = first_surface(values, present, basis(size).patterns[:QUADRATIC])
    return Blocks(size, used, tops, lefts, centre, unit, values, kinds, surface, spread, sensor)


def typical_range(ordered: Array, margin: int) -> float:
    """Return a unit for the sorted blocks in which single precision holds the noisy ones."""
    ranges = ordered[:, -margin].astype(float) - ordered[:, margin - 1]
    if not ranges.any():  # sparse counts
        ranges = ordered[:, -1].astype(float) - ordered[:, 0]
    if not ranges.any():
        return 0.0
    return float(np.median(ranges[ranges >= 1e-6 * np.quantile(ranges[ranges > 0], 0.9)]))
