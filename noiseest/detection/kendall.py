"""Kendall's rank correlation of many pairs of sequences at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.studentt.special import erfc

# Runs up to this length are compared pair by pair, which beats sorting them.
DIRECT_RUN = 16
Ties = tuple[Array, Array]


@dataclass(frozen=True)
class Kendall:
    """Tau-b and its two-sided asymptotic p-value for each row. Both are NaN where a sequence is constant."""

    tau: Array
    p_value: Array


def as_codes(rows: Array) -> Array:
    """Return small unsigned integers that keep the order and the ties within each row."""
    if rows.dtype.kind in "bu" and rows.itemsize <= 2:
        return rows
    order = np.argsort(rows, axis=1) + rows.shape[1] * np.arange(len(rows))[:, None]
    ordered = rows.ravel()[order]
    ranks = np.zeros(rows.shape, np.uint16 if rows.shape[1] <= 2**16 else np.uint32)
    np.cumsum(ordered[:, 1:] != ordered[:, :-1], axis=1, out=ranks[:, 1:])
    codes = np.empty(rows.size, ranks.dtype)
    codes[order] = ranks
    return codes.reshape(rows.shape)


def kendall(x: Array, y: Array) -> Kendall:
    """Correlate the rows of two arrays of codes (see `as_codes`), of shape (rows, n), with the correction for ties.

    Once the pairs are sorted by x, the discordant ones are the inversions of y (Knight, 1966).
    """
    n = x.shape[1]
    if n <= 2 * DIRECT_RUN:
        return from_counts(n, *count_directly(x, y))
    wide: Any = np.uint32 if max(x.itemsize, y.itemsize) <= 2 else np.uint64
    shift = wide(4 * np.dtype(wide).itemsize)
    keys = np.sort(x.astype(wide) << shift | y, axis=1)
    discordant, y_sorted = count_inversions((keys & ((wide(1) << shift) - wide(1))).astype(np.uint32))
    x_ties, y_ties = count_ties(keys >> shift), count_ties(y_sorted)
    score = (n * (n - 1.0) - x_ties[0] - y_ties[0] + count_ties(keys)[0]) / 2 - 2 * discordant
    return from_counts(n, score, x_ties, y_ties)


def count_directly(x: Array, y: Array) -> tuple[Array, Ties, Ties]:
    """Return Kendall's score and the ties of short rows, from all their pairs."""
    columns = np.ascontiguousarray(np.stack([x.T, y.T]))
    score, equal = np.zeros(columns.shape[1:], np.int8), np.zeros(columns.shape, np.uint8)
    for lag in range(1, x.shape[1]):
        later, earlier = columns[:, lag:], columns[:, :-lag]
        signs = (later > earlier).view(np.int8) - (later < earlier).view(np.int8)
        score[lag:] += signs[0] * signs[1]
        equal[:, lag:] += (signs == 0).view(np.uint8)
    # The k-th member of a run has k - 1 equals before it, and these counts sum to the run's pairs and triples.
    counts = equal.astype(np.int16)
    pairs, triples = (
        2.0 * counts.sum(axis=1, dtype=np.int16),
        3.0 * (counts * (counts - 1)).sum(axis=1, dtype=np.int16),
    )
    return score.sum(axis=0, dtype=np.int16), (pairs[0], triples[0]), (pairs[1], triples[1])


def from_counts(n: int, score: Array, x_ties: Ties, y_ties: Ties) -> Kendall:
    """Return tau-b and its p-value, from the `score`: the number of concordant pairs less that of discordant ones.

    The score's variance under independence is that of Kendall, "Rank Correlation Methods" (1970), written in the
    numbers of ordered pairs and triples that are not tied.
    """
    (x_pairs, x_triples), (y_pairs, y_triples) = x_ties, y_ties
    pairs, triples = n * (n - 1.0), n * (n - 1.0) * (n - 2)
    untied = (pairs - x_pairs) * (pairs - y_pairs)
    variance = untied / (2 * pairs) + (triples - x_triples) * (triples - y_triples) / (9 * triples)
    with np.errstate(divide="ignore", invalid="ignore"):
        return Kendall(2 * score / np.sqrt(untied), erfc(np.abs(score) / np.sqrt(2 * variance)))


def count_ties(ordered: Array) -> tuple[Array, Array]:
    """Return the sums of t(t-1) and t(t-1)(t-2) over the runs, of length t, in each sorted row."""
    starts = np.ones(ordered.shape, bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=starts[:, 1:])
    places = np.flatnonzero(starts)
    length = np.diff(places, append=starts.size).astype(float)
    first = np.searchsorted(places, np.arange(len(ordered)) * ordered.shape[1])
    pairs = length * (length - 1)
    return np.add.reduceat(pairs, first), np.add.reduceat(pairs * (length - 2), first)


def count_inversions(rows: Array) -> tuple[Array, Array]:
    """Return how many pairs in each row are in falling order, and the sorted rows. A merge sort."""
    count, n = rows.shape
    width = max(2 * DIRECT_RUN, 1 << (n - 1).bit_length())
    keys = np.full((count, width), 2**30, np.uint32)  # padding at the end inverts with nothing
    keys[:, :n] = rows
    leaves = np.ascontiguousarray(keys.reshape(-1, DIRECT_RUN).T)
    within = np.zeros(leaves.shape, np.uint8)
    for lag in range(1, DIRECT_RUN):
        within[lag:] += leaves[:-lag] > leaves[lag:]
    inversions = within.sum(axis=0, dtype=np.uint8).reshape(count, -1).sum(axis=1, dtype=float)

    keys <<= 1  # the lowest bit marks the right half of a run, and puts it last among equals
    half = DIRECT_RUN
    while half < width:
        runs = keys.reshape(-1, 2 * half)
        runs[:, half:] |= 1
        runs.sort(axis=1)
        right = runs & 1
        runs ^= right
        # Each place that an element of the right half moved forward is one inversion.
        positions: Array = np.arange(2 * half, dtype=np.uint32 if half < 2**15 else np.uint64)
        places = (right @ positions).reshape(count, -1)
        inversions += (half * (3 * half - 1) / 2 - places).sum(axis=1)
        half *= 2
    return inversions, keys[:, :n] >> 1
