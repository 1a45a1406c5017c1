"""Pixels that hold no data though nothing marks them: dead lines, fill values and impulses."""

import numpy as np

from noiseest.arrays import Array
from noiseest.detection.regions import spread_sample
from noiseest.survey.blocks import ABOVE, BELOW, ORDINARY, Blocks

# Lines are first compared at this many places, which settles an ordinary image at no cost.
DEAD_LINE_PROBES = 32
# Beside a line whose value changes this often, a constant one is no chance. Sparse counts fade out instead.
LEAST_LINE_CHANGES = 24
# An optical edge takes this many lines to rise.
EDGE_LINES = 4
# No tail leaves a gap of this many typical differences between neighbours, and then a pile.
FILL_GAP = 8.0
# Fewer equal pixels than this are no pile.
LEAST_PILE = 12
# Even at nu = 0.5, the outer half of the way to a clipping level holds 0.41 of what piles up on it.
LEAST_APPROACH = 0.12
# A limit this many spreads from a block's centre is beyond the bulk of its noise.
FAR_LIMIT_SPREADS = 4.0


def live_lines(lines: Array) -> Array:
    """Return which rows are no dead line, no gap between modules and no constant margin."""
    probe = lines[:, spread_sample(lines.shape[1], DEAD_LINE_PROBES)]
    dead = (probe == probe[:, :1]).all(axis=1)
    dead[dead] = (lines[dead] == probe[dead, :1]).all(axis=1)
    for start, end in np.flatnonzero(np.diff(dead, prepend=False, append=False)).reshape(-1, 2):
        sides = lines[max(start - EDGE_LINES, 0) : start], lines[end : end + EDGE_LINES]
        changes = [(side[:, 1:] != side[:, :-1]).sum(axis=1).max() for side in sides if len(side)]
        dead[start:end] = min(changes, default=0) >= LEAST_LINE_CHANGES
    return ~dead


def fill_values(levels: Array, counts: Array, difference: float) -> list[float]:
    """Return the outermost of the sorted levels that are piles, far from all the others."""
    found = []
    for order in (slice(None), slice(None, None, -1)):
        outer, piles = levels[order][:3].astype(float), counts[order]
        for index, gap in enumerate(np.abs(np.diff(outer / 2))):
            if piles[index] < LEAST_PILE or gap < FILL_GAP * difference / 2:
                break
            found.append(levels[order][index])
    return found


def typical_difference(pixels: Array, usable: Array | None) -> float:
    """Return the median difference between neighbours that differ."""
    rows = spread_sample(len(pixels), 48)
    halves = pixels[rows].astype(float) / 2
    if usable is not None:
        halves[~usable[rows]] = np.nan
    differences = np.abs(np.diff(halves))
    differences = differences[differences > 0]
    return 2 * float(np.median(differences)) if len(differences) else np.inf


def impulses(blocks: Blocks) -> Array:
    """Return which pixels of each block are salt or pepper: at a limit, with no tail that leads up to it."""
    found = np.zeros(blocks.values.shape, bool)
    if not blocks.clipped.any():
        return found
    spread = np.maximum(blocks.spread, blocks.sensor.step / blocks.unit)
    # Where the scene is plain, whatever approaches the limit is noise.
    plain = spread <= np.median(spread)
    for kind, limit in ((BELOW, blocks.sensor.low), (ABOVE, blocks.sensor.high)):
        distance = (limit - blocks.centre) / blocks.unit
        far = np.isfinite(distance) & (np.abs(distance) > FAR_LIMIT_SPREADS * spread)
        judged = far & plain & (np.abs(distance) > 2 * FAR_LIMIT_SPREADS * spread)
        kinds = blocks.kinds[judged]
        pile = np.count_nonzero(kinds == kind)
        approach = (kinds == ORDINARY) & (blocks.values[judged] / distance[judged, None] > 0.5)
        if pile >= LEAST_PILE and approach.sum() < LEAST_APPROACH * pile:
            found |= far[:, None] & (blocks.kinds == kind)
    return found
