"""A plane cut into a grid of small blocks."""

from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.detection.regions import MAX_MISSING, cut_blocks, fill_missing
from noiseest.errors import NoEstimateError
from noiseest.methods.likelihood.surface import first_surface, structure_ratio
from noiseest.methods.likelihood.tables import BINS
from noiseest.survey.basis import PLANE, QUADRATIC, basis
from noiseest.survey.sensor import Sensor

# A block with a larger share of clipped pixels has no location worth the name.
MAX_CLIPPED = 0.7
# If neighbours are equal more often than this, a row of equal pixels is chance and no border.
COARSE_TIES = 0.2
# The iteration may fit this many of the lowest patterns, which keeps shading out of the noise's tails.
SCENE_PATTERNS = 20


@dataclass(frozen=True)
class Blocks:
    """The usable blocks of a grid, in reading order. Values are in `unit`s about each block's `centre`."""

    size: int
    white: bool  # whether the noise is taken to be white
    used: Array  # which cells of the grid they are
    tops: Array
    lefts: Array
    centre: Array
    unit: float
    values: Array  # (blocks, size * size)
    table: Array  # where each pixel's part of the likelihood tables begins
    present: Array  # the share of each block's pixels that are not missing
    surface: Array  # a first fit of each block's smooth part
    spread: Array  # a rough scale of what that fit leaves
    structure: Array  # above 1 where that holds an edge, a line or a speck, whatever the law of the noise
    tilt: Array  # its low frequencies over its high ones: near 1 for white noise of any level
    sensor: Sensor
    greyness: Array | None = None  # a further sign of texture, which only a colour image has

    def __len__(self) -> int:
        return len(self.values)

    @property
    def least_scale(self) -> float:
        """Rounding hides a smaller noise altogether: the sensor's, or that of single precision here."""
        return max(0.1 * self.sensor.step, 3e-5 * self.unit)

    def smooth(self, values: Array, kernel: Array) -> Array:
        """Average columns of per-block values over neighbouring blocks, with a separable kernel."""
        grid = np.zeros((values.shape[1] + 1, *self.used.shape), np.float32)
        grid[0, self.used], grid[1:, self.used] = 1, values.T
        reach = len(kernel) // 2
        for _ in range(2):
            total = grid * kernel[reach]
            for lag in range(1, reach + 1):
                total[:, lag:] += kernel[reach + lag] * grid[:, :-lag]
                total[:, :-lag] += kernel[reach + lag] * grid[:, lag:]
            grid = total.transpose(0, 2, 1)
        return (grid[1:, self.used] / grid[0, self.used]).T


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


def varied(cells: Array) -> Array:
    """Return which blocks of a grid (rows, columns, size, size) are clear of borders and blank areas."""
    across, down = cells[..., 1:] == cells[..., :-1], cells[..., 1:, :] == cells[..., :-1, :]
    row_ties, column_ties = across.sum(axis=3, dtype=np.uint8), down.sum(axis=2, dtype=np.uint8)
    size = cells.shape[-1]
    ties = (row_ties.mean(axis=2) + column_ties.mean(axis=2)) / (2 * (size - 1))
    blank = ties == 1
    if blank.all() or np.median(ties[~blank]) < COARSE_TIES:
        return np.maximum(row_ties, column_ties).max(axis=2) < size - 1
    around = np.pad(blank, 1)
    return ~(blank | around[:-2, 1:-1] | around[2:, 1:-1] | around[1:-1, :-2] | around[1:-1, 2:])


def cut_grid(pixels: Array, usable: Array | None, size: int, sensor: Sensor, white: bool) -> Blocks:
    if min(pixels.shape) < size:
        raise NoEstimateError(f"The image is smaller than one block of {size}x{size} pixels.")
    starts = [mirrored_starts(length, size) for length in pixels.shape]
    tops, lefts = np.meshgrid(*starts, indexing="ij")
    cells = cut_blocks(pixels, tops, lefts, size)
    present = np.ones(cells.shape, bool) if usable is None else cut_blocks(usable, tops, lefts, size)
    used = present.mean(axis=(2, 3)) >= 1 - MAX_MISSING
    if not used.any():
        raise NoEstimateError(f"No {size}x{size} block has enough usable pixels. Mask less of the image.")
    if usable is not None:
        cells[used], cells[~used] = fill_missing(cells[used], present[used]), 0
    above, below = cells >= sensor.high, cells <= sensor.low
    used &= varied(cells) & ((above | below).mean(axis=(2, 3)) <= MAX_CLIPPED)
    if not used.any():
        raise NoEstimateError(
            "The image shows no noise: every part of it is constant, striped or mostly clipped. If its commonest "
            "value is real, as a photon count of 0 is, pass a --range beyond it."
        )

    above, below, present, values = (a[used].reshape(-1, size * size) for a in (above, below, present, cells))
    values = values.astype(float)
    ordered, middle = np.sort(values, axis=1), size * size // 2
    centre = (ordered[:, middle - 1] + ordered[:, middle]) / 2
    unit = max(float(np.median(ordered[:, -size] - ordered[:, size - 1])), sensor.step)
    values = ((values - centre[:, None]) / unit).clip(-1e15, 1e15).astype(np.float32)
    table = BINS * np.where(present, above + 2 * below.view(np.uint8), 3).astype(np.int16)
    patterns = basis(size).patterns[: QUADRATIC if white else PLANE]
    surface, spread = first_surface(values, present, patterns)
    structure = tilt = np.zeros(len(values))
    if white:
        residuals = (
            (values - surface @ patterns)
            * present
            / np.maximum(spread, max(sensor.step / unit, 1e-6))[:, None]
        )
        structure, tilt = structure_ratio(residuals.clip(-1e15, 1e15), basis(size))
        surface = np.pad(surface, [(0, 0), (0, SCENE_PATTERNS - QUADRATIC)])
    return Blocks(
        size=size,
        white=white,
        used=used,
        tops=tops[used],
        lefts=lefts[used],
        centre=centre,
        unit=unit,
        values=values,
        table=table,
        present=present.mean(axis=1),
        surface=surface,
        spread=spread,
        structure=structure,
        tilt=tilt,
        sensor=sensor,
    )
