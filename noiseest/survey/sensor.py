"""How the pixels were recorded: the step between their levels, and where they clip."""

import math
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.detection.regions import spread_sample

Limits = tuple[float, float] | None

# With fewer levels than this, a crowded outermost one is the noise's own peak and no pile.
MIN_LEVELS = 6
# This many pixels show the step and any pile that matters.
MOST_COUNTED = 2**19
# Counts that a gain map has blurred keep a gap beside their zeros. It is this many times as wide as the gaps
# beyond it, and no wider than the second figure times the typical difference between neighbours.
ZERO_GAP_OVER_NEXT, ZERO_GAP_OVER_NOISE = 4.0, 1.5
# Each of those gaps holds a tenth of the pile, or of this many pixels.
MOST_PILE_PIXELS = 2000


@dataclass(frozen=True)
class Sensor:
    """How pixels are stored: clipped at `low` and `high`, and rounded to `step`, which may be negligible."""

    low: float
    high: float
    step: float


def histogram(pixels: Array, usable: Array | None) -> tuple[Array, Array]:
    """Return the sorted levels in a bounded number of evenly spread rows, and how many pixels have each."""
    count = pixels.size if usable is None else max(int(np.count_nonzero(usable)), 1)
    rows = np.arange(len(pixels)) if usable is None else np.flatnonzero(usable.any(axis=1))
    rows = rows[spread_sample(len(rows), len(rows) * MOST_COUNTED / count)]
    values = pixels[rows].ravel() if usable is None else pixels[rows][usable[rows]]
    if values.dtype.kind == "u" and values.itemsize < 4:  # counting is several times faster than sorting
        counts = np.bincount(values)
        return np.flatnonzero(counts), counts[counts > 0]
    return np.unique(values.astype(np.float32) if values.itemsize < 4 else values, return_counts=True)


def inspect_sensor(
    levels: Array, counts: Array, difference: float, dtype: np.dtype, limits: Limits, bounds: Limits
) -> Sensor:
    """Read the step from the gaps between common levels, and unless `limits` are known, find the piles.

    `difference` is the typical one between neighbouring pixels. `bounds` are what the file states. A sensor may
    well clip inside them.
    """
    levels = levels.astype(float)
    step = 0.0
    if len(levels) > 1:
        gaps = np.diff(levels)
        # Where levels repeat, the step is the median gap, weighted by the pixels on either side.
        if counts.mean() > 1.5:
            order = np.argsort(gaps)
            support = np.minimum(counts[1:], counts[:-1])[order].cumsum()
            step = float(gaps[order[np.searchsorted(support, support[-1] / 2)]])
        else:
            step = float(gaps.min())
    step = max(step, float(np.spacing(abs(levels[len(levels) // 2]))))
    if limits is None:
        # Too few levels show no pile either way, and then the ends of the type decide.
        ends = np.iinfo(dtype) if dtype.kind in "ui" and 2 < len(levels) < MIN_LEVELS else None
        low = is_limit(levels, counts, difference) or (ends and levels[0] == ends.min)
        high = is_limit(levels[::-1], counts[::-1], difference) or (ends and levels[-1] == ends.max)
        floor, ceiling = bounds or (-math.inf, math.inf)
        limits = (
            max(float(levels[0]), floor) if low else -math.inf,
            min(float(levels[-1]), ceiling) if high else ceiling,
        )
    return Sensor(*limits, step)


def is_limit(levels: Array, counts: Array, difference: float) -> bool:
    """Tell whether pixels are clipped at the first level: it holds clearly more of them than the next ones."""
    if len(counts) < MIN_LEVELS:
        return False
    inner = counts[1:3].mean()
    is_pile = counts[0] > inner + 3 * math.sqrt(inner)
    return bool(is_pile and not is_zero_of_counts(levels, counts, difference))


def is_zero_of_counts(levels: Array, counts: Array, difference: float) -> bool:
    """Tell whether a pile on the first level is that of no photon.

    Clipped noise runs right up to its limit. Between no photon and one there is a gap, which the noise spans.
    """
    others = counts[1:].cumsum()
    few = min(counts[0], others[-1], MOST_PILE_PIXELS) / 10
    first, second = levels[1:][np.searchsorted(others, [few, 2 * few])] / 2
    gap, next_gap = abs(first - levels[0] / 2), max(abs(second - first), abs(levels[2] / 2 - levels[1] / 2))
    return bool(ZERO_GAP_OVER_NEXT * next_gap < gap < ZERO_GAP_OVER_NOISE * difference / 2)
