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


@dataclass(frozen=True)
class Sensor:
    """A pixel at or beyond `low` or `high` is clipped. For unrounded data `step` is negligible."""

    low: float
    high: float
    step: float


def histogram(pixels: Array, usable: Array | None) -> tuple[Array, Array]:
    """Return the sorted levels in a bounded number of evenly spread rows, and how many pixels have each."""
    count = pixels.size if usable is None else max(int(np.count_nonzero(usable)), 1)
    rows = np.arange(len(pixels)) if usable is None else np.flatnonzero(usable.any(axis=1))
    rows = rows[spread_sample(len(rows), len(rows) * MOST_COUNTED / count)]
    values = pixels[rows].ravel() if usable is None else pixels[rows][usable[rows]]
    # NumPy sorts 32 bits several times faster than 8.
    return np.unique(values.astype(np.float32) if values.itemsize < 4 else values, return_counts=True)


def inspect_sensor(levels: Array, counts: Array, dtype: np.dtype, limits: Limits, bounds: Limits) -> Sensor:
    """Read the step from the gaps between common levels, and unless `limits` are known, find the piles.

    `bounds` are what the file states. A sensor may well clip inside them.
    """
    levels = levels.astype(float)
    step = 0.0
    if len(levels) > 1:
        gaps = np.diff(levels)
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
        low = is_pile(counts) or (ends and levels[0] == ends.min)
        high = is_pile(counts[::-1]) or (ends and levels[-1] == ends.max)
        floor, ceiling = bounds or (-math.inf, math.inf)
        limits = (
            max(float(levels[0]), floor) if low else -math.inf,
            min(float(levels[-1]), ceiling) if high else ceiling,
        )
    return Sensor(*limits, step)


def is_pile(counts: Array) -> bool:
    """Tell whether the first level holds clearly more pixels than the next ones. A tail would hold fewer."""
    if len(counts) < MIN_LEVELS:
        return False
    inner = counts[1:3].mean()
    return bool(counts[0] > inner + 3 * math.sqrt(inner))
