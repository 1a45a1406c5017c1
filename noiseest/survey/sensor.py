"""How the pixels were recorded: the step between their levels, and where they clip."""

import math
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array

Limits = tuple[float, float] | None

# With fewer levels than this, a crowded outermost one is the noise's own peak and no pile.
MIN_LEVELS = 6


@dataclass(frozen=True)
class Sensor:
    """A pixel at or beyond `low` or `high` is clipped. For unrounded data `step` is negligible."""

    low: float
    high: float
    step: float

    def clipped_share(self, values: Array) -> float:
        return float(np.mean((values <= self.low) | (values >= self.high)))


def inspect_sensor(values: Array, limits: Limits = None, bounds: Limits = None) -> Sensor:
    """Read the step from the gaps between common levels, and unless `limits` are known, find the piles.

    `bounds` are what the file states. A sensor may well clip inside them.
    """
    # NumPy sorts 32 bits several times faster than 8.
    levels, counts = np.unique(
        values.astype(np.float32) if values.itemsize < 4 else values, return_counts=True
    )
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
        ends = np.iinfo(values.dtype) if values.dtype.kind in "ui" and 2 < len(levels) < MIN_LEVELS else None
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
