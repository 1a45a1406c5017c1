"""One look at what the pixels of a plane are, which every method starts from."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.survey.blanks import find_blanks
from noiseest.survey.blocks import SIZE, Blocks, cut_grid
from noiseest.survey.enlargement import original_pixels
from noiseest.survey.missing import fill_values, impulses, live_lines, typical_difference
from noiseest.survey.sampling import MOST_PIXELS, QUICK_PIXELS, Patchwork, even_tiles
from noiseest.survey.sensor import Limits, Sensor, histogram, inspect_sensor

# The headline is averaged over at most about this many cells, each judged by a block's worth of pixels.
MOST_CELLS = 2**14


@dataclass(frozen=True, eq=False)
class Overview:
    """A bounded part of a plane, cut into blocks. A small plane is its own sample."""

    patchwork: Patchwork
    pixels: Array
    usable: Array | None
    blocks: Blocks
    blank: Array  # the share of each block that is blank
    clear: Array  # which blocks can be measured
    impulse_share: float


@dataclass(frozen=True, eq=False)
class Cells:
    """A regular grid over the whole plane, as arrays of (rows, columns).

    Its centres `y`, of (rows, 1), and `x`, of (1, columns), are shares of the plane's sides.
    """

    y: Array
    x: Array
    intensity: Array
    weight: Array  # the share of each cell's pixels that count
    blank: Array


@dataclass(frozen=True, eq=False)
class Survey:
    """What a plane's pixels are, once its repeated lines are dropped. `usable` is None if every pixel holds data."""

    pixels: Array
    usable: Array | None
    sensor: Sensor
    clipped_share: float
    impulse_share: float
    overview: Overview  # spread evenly over the plane

    def share_of(self, kind: int) -> float:
        """Return the share of the pixels that are clipped `ABOVE`, or `BELOW`."""
        blocks = self.overview.blocks
        return float(np.count_nonzero(blocks.kinds == kind) / (blocks.present.sum() * SIZE**2))

    def clear_blocks(self) -> Blocks:
        """Return the overview's blocks that lie clear of all blank areas."""
        if not self.overview.clear.any():
            raise NoEstimateError(
                "The image shows no noise: every part of it is constant, striped or smooth."
            )
        return self.overview.blocks.subset(self.overview.clear)

    def is_blank(self, values: Array, rows: Array, columns: Array) -> Array:
        """Return which pixels are blank, given their `values` where these rows and columns cross.

        Cells are judged as a whole. Beside a blank cell, a pixel with the value of a constant area is part of it.
        """
        grid, blocks = self.cells.blank, self.overview.blocks
        beside = sliding_window_view(np.pad(grid, 1), (3, 3)).any(axis=(2, 3))
        down, across = (
            lines * count // length
            for lines, count, length in zip((rows, columns), grid.shape, self.pixels.shape, strict=True)
        )
        blank, beside = (flags.take(down, 0).take(across, 1) for flags in (grid, beside))
        levels, counts = np.unique(blocks.centre[self.overview.blank == 1], return_counts=True)
        return blank | beside & (values == levels[counts.argmax()]) if len(levels) else blank

    def places(self, blocks: Blocks) -> tuple[Array, Array]:
        """Return the centres of some of the overview's blocks, as shares of the plane's height and width."""
        tops, lefts = self.overview.patchwork.locate(blocks.tops, blocks.lefts)
        height, width = self.pixels.shape
        return (tops + blocks.size / 2) / height, (lefts + blocks.size / 2) / width

    @cached_property
    def cells(self) -> Cells:
        stride = max(round(math.sqrt(self.pixels.size / MOST_CELLS) / SIZE), 1)
        # An odd stride meets every line of a periodic pattern.
        strides = [min(stride | 1, length // SIZE) for length in self.pixels.shape]
        part = np.s_[:: strides[0], :: strides[1]]
        values = self.pixels[part]
        edges = [np.linspace(0, length, length // SIZE + 1).round().astype(int) for length in values.shape]

        def sums(terms: Array) -> Array:
            return np.add.reduceat(np.add.reduceat(terms, edges[0][:-1], 0, float), edges[1][:-1], 1)

        count = np.outer(*map(np.diff, edges))
        if self.usable is not None:
            count, values = sums(self.usable[part]), np.where(self.usable[part], values, 0)
        intensity = sums(values / 256) / np.maximum(count, 1) * 256
        y, x = ((edge[1:] + edge[:-1]) / (2 * edge[-1]) for edge in edges)
        blocks = self.overview.blocks
        nearest = []
        for axis, (centres, places) in enumerate(zip((y, x), self.places(blocks), strict=True)):
            lines = np.nonzero(blocks.used)[axis]
            nearest.append(np.interp(centres, *sorted_pairs(places, lines)).round().astype(int))
        blank = blocks.grid(self.overview.blank)[np.ix_(*nearest)]
        # A cell without data takes the intensity of the image, so that the map stays level up to its edge.
        intensity[count == 0] = np.median(intensity[count > 0]) if count.any() else blocks.centre[0]
        weight = count / np.outer(*map(np.diff, edges)) * (1 - blank)
        return Cells(y[:, None], x[None], intensity, weight, blank > 0.5)


def sorted_pairs(places: Array, lines: Array) -> tuple[Array, Array]:
    lines, first = np.unique(lines, return_index=True)
    return places[first], lines


def survey_plane(
    pixels: Array,
    usable: Array | None,
    limits: Limits,
    bounds: Limits,
    quick: bool = False,
) -> Survey:
    """Find which pixels hold data, how they were rounded and where they clip, and cut a sample into blocks.

    `limits` are where the user says that the sensor clips, and `bounds` are what the file allows.
    """
    if original := original_pixels(pixels):
        part = np.ix_(*original)
        pixels = pixels[part]
        usable = None if usable is None else usable[part]
    rows, columns = live_lines(pixels), live_lines(pixels.T)
    if not (rows.all() and columns.all()):
        usable = both(usable, rows[:, None] & columns)
    levels, counts = histogram(pixels, usable)
    if not len(levels):
        raise NoEstimateError("The image shows no noise: every row or column of it is constant.")
    scattered, difference = 0.0, typical_difference(pixels, usable)
    if fills := fill_values(levels, counts, difference):
        filled = np.isin(pixels, np.array(fills, pixels.dtype))
        scattered = float(np.mean(filled[:, 1:-1] & ~filled[:, :-2] & ~filled[:, 2:]))
        usable = both(usable, ~filled)
        levels, counts = histogram(pixels, usable)
    sensor = inspect_sensor(levels, counts, difference, pixels.dtype, limits, bounds)
    patchwork = even_tiles(pixels.shape, usable, QUICK_PIXELS if quick else MOST_PIXELS)
    overview = take_sample(pixels, usable, sensor, patchwork)
    clipped = float(np.average(overview.blocks.clipped, weights=overview.blocks.present))
    return Survey(pixels, usable, sensor, clipped, scattered + overview.impulse_share, overview)


def both(usable: Array | None, further: Array) -> Array:
    return further if usable is None else usable & further


def take_sample(pixels: Array, usable: Array | None, sensor: Sensor, patchwork: Patchwork) -> Overview:
    pixels, usable = patchwork.gather(pixels), None if usable is None else patchwork.gather(usable)
    blocks = cut_grid(pixels, usable, sensor)
    struck = impulses(blocks)
    if struck.any():
        sound = np.ones(pixels.shape, bool)
        windows = sliding_window_view(sound, (SIZE, SIZE), writeable=True)
        windows[blocks.tops, blocks.lefts] = ~struck.reshape(-1, SIZE, SIZE)
        usable = both(usable, sound)
        blocks = cut_grid(pixels, usable, sensor)
    return Overview(patchwork, pixels, usable, blocks, *find_blanks(blocks), float(struck.mean()))
