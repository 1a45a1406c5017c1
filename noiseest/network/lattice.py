"""The blocks that the network reads: a lattice over the plane, each block with two wider and coarser views.

Arrays of pixels have the blocks along their *last* axis, which lets NumPy work on all blocks in one run.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.survey.sampling import MOST_THINNED, bounding_box
from noiseest.survey.survey import Survey

BLOCK = 16
# The coarsest view reaches this far beyond its block, on every side.
MARGIN = 24
# More blocks than this change the answer by less than 1 %.
MOST_BLOCKS = 1024
# In a large image the blocks lie so far apart that each has views of its own, which takes more memory.
MOST_SEPARATE_BLOCKS = 625
# This many, about as many as an image has in training, give the answer to within a few percent.
QUICK_BLOCKS = 192
# A block is read if it holds this share of the data that the fullest block holds.
LEAST_PRESENT = 0.3
# Values this many times the typical range are cut off, so that their squares fit single precision.
LARGEST_VALUE = 1e6


@dataclass(frozen=True, eq=False)
class Lattice:
    """The blocks that hold data, in reading order."""

    starts: tuple[Array, Array]  # the first row and the first column of each place of the lattice
    used: Array  # which places hold a block
    y: Array  # the blocks' centres, as shares of the plane's sides
    x: Array
    present: Array  # the share of each block's pixels that hold data
    means: Array  # (channels, blocks), in the image's units
    clipped: Array  # (2, blocks): the share of the pixels at the lower limit, and at the upper one
    unit: float  # of the views
    # Each view is (channels, BLOCK, BLOCK, blocks), less the block's mean. The first is the block itself.
    # The others show 32 and 64 pixels around it, averaged over 2x2 and over 4x4 pixels.
    views: tuple[Array, Array, Array]

    def subset(self, places: Array) -> "Lattice":
        """Keep the blocks at the places whose flag is set."""
        used, chosen = self.used & places, places[self.used]
        own, halved, quartered = (view.compress(chosen, axis=-1) for view in self.views)
        return replace(
            self, used=used, y=self.y[chosen], x=self.x[chosen], present=self.present[chosen],
            means=self.means[:, chosen], clipped=self.clipped[:, chosen], views=(own, halved, quartered),
        )  # fmt: skip


def cut_lattice(surveys: list[Survey], most_blocks: int = MOST_BLOCKS) -> Lattice:
    """Cut one grey plane, or three of colour together."""
    middle = surveys[len(surveys) // 2]
    shape = middle.pixels.shape
    if math.prod(shape) > 4 * MOST_BLOCKS * BLOCK**2:
        most_blocks = min(most_blocks, MOST_SEPARATE_BLOCKS)
    starts = lattice_starts(shape, middle.usable, most_blocks)
    # Only the rows and the columns that some view shows are ever touched.
    (rows, tops), (columns, lefts) = map(lines_in_view, starts, shape)
    planes = np.array([survey.pixels.take(rows, 0).take(columns, 1) for survey in surveys])
    planes = planes.astype(np.float32 if planes.itemsize < 4 else float, copy=False)
    present = np.ones((len(tops), len(lefts)))
    if (known := holds_data(surveys, planes, rows, columns)) is not None:
        present = cut_view(known[None], tops, lefts).mean(axis=(0, 1, 2))
        if not present.any():
            raise NoEstimateError(
                "The image shows no noise: every part of it is constant, striped or smooth."
            )
        fill_by_mirroring(planes, known)
    used = present >= LEAST_PRESENT * present.max()

    views = []
    for factor in (1, 2, 4):
        planes = halve(planes) if factor > 1 else planes
        corners = ((first + BLOCK // 2) // factor - BLOCK // 2 for first in (tops, lefts))
        view = cut_view(planes, *corners).reshape(len(planes), BLOCK, BLOCK, -1)
        views.append(view if used.all() else view.compress(used.ravel(), axis=-1))
    pixels = views[0].reshape(len(planes), BLOCK**2, -1)
    means = np.full(BLOCK**2, BLOCK**-2.0, pixels.dtype) @ pixels
    low, high = np.array([(survey.sensor.low, survey.sensor.high) for survey in surveys]).T[..., None, None]
    clipped = [share_of(pixels <= low.astype(pixels.dtype)), share_of(pixels >= high.astype(pixels.dtype))]
    unit = max(survey.overview.blocks.unit for survey in surveys)
    own, halved, quartered = (
        ((view - means[:, None, None]) / unit)
        .clip(-LARGEST_VALUE, LARGEST_VALUE)
        .astype(np.float32, copy=False)
        for view in views
    )
    y, x = (
        np.minimum((first + BLOCK / 2) / length, 1)[index]
        for first, length, index in zip(starts, shape, np.nonzero(used), strict=True)
    )
    return Lattice(
        starts, used, y, x, present[used], means.astype(float), np.array(clipped), unit,
        (own, halved, quartered),
    )  # fmt: skip


def share_of(flags: Array) -> Array:
    """Return the share of each block's flags that are set."""
    flat = flags.reshape(-1, flags.shape[-1])
    return flat.sum(axis=0, dtype=np.uint16) / len(flat) if flat.any() else np.zeros(flat.shape[-1])


def lattice_starts(shape: tuple[int, ...], usable: Array | None, most: int) -> tuple[Array, Array]:
    """Return where about `most` blocks with data start along each axis.

    Starts are multiples of 16, which keeps the grid of a JPEG file in one phase.
    """
    top, left, height, width = bounding_box(shape, usable)
    filled = 1.0 if usable is None else np.count_nonzero(usable) / (height * width)
    wanted = most / max(filled, 1 / MOST_THINNED)
    firsts, counts = [], []
    for start, extent, length in ((top, height, shape[0]), (left, width, shape[1])):
        whole = max(length // BLOCK, 1)
        firsts.append(min(start // BLOCK, whole - 1))
        counts.append(min(math.ceil((start + extent) / BLOCK), whole) - firsts[-1])
    rows = int(np.clip(round(counts[0] * math.sqrt(wanted / math.prod(counts))), 1, min(counts[0], wanted)))
    chosen = rows, int(np.clip(wanted // rows, 1, counts[1]))
    tops, lefts = (
        BLOCK * (first + ((np.arange(taken) + 0.5) * count / taken).astype(int))
        for first, taken, count in zip(firsts, chosen, counts, strict=True)
    )
    return tops, lefts


def lines_in_view(starts: Array, length: int) -> tuple[Array, Array]:
    """Return the lines that the blocks' views show, mirrored at the edges, and each block's start among them."""
    lines = np.unique(starts[:, None] + np.arange(-MARGIN, BLOCK + MARGIN))
    period = 2 * (length - 1)
    folded = lines % period
    return np.minimum(folded, period - folded), np.searchsorted(lines, starts)


def cut_view(planes: Array, tops: Array, lefts: Array) -> Array:
    """Return the squares at these corners, as (channels, BLOCK, BLOCK, rows, columns)."""
    offsets = np.arange(BLOCK)[:, None]
    squares = planes.take(offsets + tops, axis=1).take(offsets + lefts, axis=3)
    return np.ascontiguousarray(squares.swapaxes(2, 3))


def halve(planes: Array) -> Array:
    rows = 0.25 * planes[:, ::2]
    rows += 0.25 * planes[:, 1::2]
    return rows[..., ::2] + rows[..., 1::2]


def holds_data(surveys: list[Survey], planes: Array, rows: Array, columns: Array) -> Array | None:
    """Return which pixels are neither masked in any channel nor blank in all, or None if that is every one."""
    known = np.ones(planes.shape[1:], bool)
    for survey in surveys:
        if survey.usable is not None:
            known &= survey.usable.take(rows, 0).take(columns, 1)
    if all(survey.overview.blank.max() > 0.5 for survey in surveys):
        blank = [survey.is_blank(plane, rows, columns) for survey, plane in zip(surveys, planes, strict=True)]
        known &= ~np.logical_and.reduce(blank)
    return None if known.all() else known


def fill_by_mirroring(planes: Array, known: Array) -> None:
    """Continue the image into its holes as a mirror would, so that they show its noise and no edge."""
    planes[:, ~known] = planes[:, known][:, :: max(known.size // 500, 1)].min(axis=1, keepdims=True)
    known = known.copy()
    # A narrow hole is filled along its row. What is left is filled from above or below, and then from the side.
    for turned, radius in ((False, 4), (True, MARGIN), (False, MARGIN)):
        mirror_along_rows(*((planes.swapaxes(1, 2), known.T) if turned else (planes, known)), radius)


def mirror_along_rows(planes: Array, known: Array, radius: int) -> None:
    """Fill in place the unknown pixels within `radius` of a known one in their row, and mark them as known."""
    row, column = np.nonzero(~known)
    if not len(row):
        return
    width = known.shape[1]
    places, nowhere = np.arange(width, dtype=np.int32), np.int32(2 * (width + radius))
    before = np.maximum.accumulate(np.where(known, places, -nowhere), axis=1)[row, column]
    after = np.minimum.accumulate(np.where(known, places, nowhere)[:, ::-1], axis=1)[row, width - 1 - column]
    edge = np.where(column - before <= after - column, before, after)
    near = np.abs(column - edge) <= radius
    row, column, edge = row[near], column[near], edge[near]
    opposite = (2 * edge - column).clip(0, width - 1)
    planes[:, row, column] = planes[:, row, np.where(known[row, opposite], opposite, edge)]
    known[row, column] = True
