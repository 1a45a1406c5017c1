"""Rows and columns that only repeat their neighbours, as enlarging without interpolation leaves them."""

import numpy as np

from noiseest.arrays import Array
from noiseest.detection.regions import spread_sample

# Lines are first compared at this many places, which settles an ordinary image at no cost.
REPEAT_PROBES = 16
# Enlarging by less than a twentieth repeats too few lines to matter.
LEAST_REPEATED = 0.05


def original_pixels(pixels: Array) -> tuple[Array, Array] | None:
    """Return the rows and the columns of the image before it was enlarged, or None if it was not."""
    rows, columns = first_of_each_run(pixels), first_of_each_run(pixels.T)
    if (len(rows), len(columns)) == pixels.shape or min(len(rows), len(columns)) < 8:
        return None
    # Squares in two colours are a drawing.
    return (rows, columns) if len(np.unique(pixels[np.ix_(rows[:256], columns[:256])])) > 2 else None


def first_of_each_run(lines: Array) -> Array:
    """Return the indices of the rows to keep: one for each run of equal rows, or all if hardly any row repeats."""
    everything = np.arange(len(lines))
    for part in (lines[:, spread_sample(lines.shape[1], REPEAT_PROBES)], lines):
        same = (part[1:] == part[:-1]) | (part[1:] != part[1:])
        repeats = same.all(axis=1)
        if repeats.sum() < max(LEAST_REPEATED * len(lines), 8):
            return everything
    runs = np.diff(np.flatnonzero(np.r_[True, ~repeats, True]))
    zoom = runs[np.abs(runs - np.sort(runs)[len(runs) // 2]) <= 1].mean()
    if zoom < 1 + LEAST_REPEATED:
        return everything
    # A blank margin is one long run, and keeps its share of the lines.
    starts, counts = np.cumsum(runs) - runs, np.maximum(np.rint(runs / zoom), 1).astype(int)
    return np.repeat(starts, np.where(runs < zoom + 1, 1, counts))
