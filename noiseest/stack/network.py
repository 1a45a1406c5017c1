"""The network that gives the variance of each tile of each plane. It runs in NumPy and, to train, in PyTorch.

It starts from one of the tile's readings, and improves on that in a few stages. In each, a tile gets messages from five
groups of others: its plane, its place in other planes, all tiles, equally bright and nearby ones. A softmax weights
its readings. The correction that they suggest is averaged over each group, with learned weights, and the
tile's estimate moves by a mix of these averages.
"""

from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from noiseest.arrays import Array
from noiseest.network.layers import INTERVAL_OFFSET, STAGES, soft_bins

# As in multi-head attention, a tile's state is split into HEADS parts, each pooled with its own weight.
GROUPS, HEADS = 5, 4
# The kinds of group are, in order: a plane, a place, all tiles, a range of brightness, and a part of the plane.
EVERY_TILE = 2
# The first guess is the reading of this index: a middle band of the "deep" residual.
FIRST_GUESS = 3
# A weight's logarithm stays within this, so that no single tile can drown all others.
WEIGHT_LIMIT = 6
# The sizes of the first three kinds of group are capped at these, the largest in training.
LARGEST_GROUPS = (25, 24, 240)
# Outputs for the whole window: the correlation of neighbouring planes' noise, log(1 + fixed / temporal variance),
# and the log odds that differences are right, that the level follows the brightness, and (only to train) the place.
VERDICTS = ("correlation", "pattern", "still", "by_brightness", "by_position")


def memberships(planes: Array, places: Array, rank: Array, y: Array, x: Array) -> list[Array]:
    """Return each tile's soft membership in the groups of the five kinds, as arrays of (..., tiles, groups)."""
    nearby = (soft_bins(y, 3)[..., None] * soft_bins(x, 3)[..., None, :]).reshape(*y.shape, -1)
    numbered = [one[..., None] == np.arange(one.max() + 1) for one in (planes, places, 0 * planes)]
    return [groups.astype(np.float32) for groups in (*numbered, soft_bins(rank, 8), nearby)]


def overview_of(readings: Array, present: Array) -> Array:
    """Return low and middle quantiles of each reading over the tiles: as it is, and less the tile's first guess."""
    ranks = ((present > 0).sum(axis=-2, keepdims=True) * np.array([[0.1], [0.5]])).astype(int)
    both = np.concatenate([readings, readings - readings[..., FIRST_GUESS, None]], axis=-1)
    quantiles = np.take_along_axis(np.sort(np.where(present > 0, both, np.inf), axis=-2), ranks, axis=-2)
    quantiles[..., : readings.shape[-1]] -= quantiles[..., :1, FIRST_GUESS, None].copy()
    return np.arcsinh(2 * quantiles).reshape(*readings.shape[:-2], 1, -1) / 2


def forward(
    weights: dict[str, Any], readings: Any, context: Any, present: Any, groups: list[Any], xp: ModuleType = np
) -> tuple[list[Any], Any, Any]:
    """Return each stage's log variances, the distances to the ends of each plane's interval, and the `VERDICTS`.

    The arrays are (..., tiles, columns), with the tiles of all planes in one list. `xp` is their library.
    """
    relu, softmax = (partial(np.maximum, 0), special.softmax) if xp is np else (xp.relu, xp.softmax)
    joined = partial(xp.concatenate, axis=-1)

    def linear(name: str, values: Any) -> Any:
        return values @ weights[f"{name}.weight"] + weights[f"{name}.bias"]

    def gate(name: str) -> Any:
        return present * xp.exp(WEIGHT_LIMIT * xp.tanh(linear(name, state) / WEIGHT_LIMIT))

    members, everyone, counts = joined(groups), groups[EVERY_TILE], [kind.shape[-1] for kind in groups]
    kind_of_group = xp.asarray(np.eye(GROUPS, dtype=np.float32).repeat(counts, axis=0))
    kinds = [np.s_[..., end - count : end, :] for count, end in zip(counts, np.cumsum(counts), strict=True)]
    sizes = [(one @ (one.mT @ present)).clip(max=LARGEST_GROUPS[kind]) for kind, one in enumerate(groups[:3])]
    guesses = [readings[..., FIRST_GUESS, None]]
    overview = xp.asarray(overview_of(np.asarray(readings), np.asarray(present)))
    whole = relu(linear("overview", joined([overview, means(everyone, present, context)])))
    inputs = joined([(readings - guesses[0]).clip(-12, 12) / 3, context, xp.log1p(joined(sizes)) / 2])
    state = linear("describe", relu(linear("read", inputs) + linear("from_overview", whole)))
    for stage in range(STAGES):
        departures = readings - guesses[-1]
        state = state + linear(f"compare.{stage}", xp.tanh(departures))
        pooled = means(members, gate(f"pool_gate.{stage}"), state)
        by_kind = [pooled[kind] for kind in kinds]
        hidden = relu(linear(f"global_in.{stage}", joined([whole, by_kind[EVERY_TILE]])))
        by_kind[EVERY_TILE] = whole = whole + linear(f"global_out.{stage}", hidden)
        messages = [linear(f"from_group.{stage}.{kind}", one) for kind, one in enumerate(by_kind)]
        own = linear(f"own.{stage}", state) * (1 + linear(f"scale.{stage}", whole))
        state = state + linear(f"update.{stage}", relu(own + members @ xp.concatenate(messages, axis=-2)))
        trusted = softmax(linear(f"pick.{stage}", state), -1) * departures
        evidence = trusted.sum(axis=-1, keepdims=True) + linear(f"offset.{stage}", state)
        shared = members @ (kind_of_group * means(members, gate(f"weigh.{stage}"), evidence))
        moves = linear(f"mix.{stage}", state) * joined([evidence, shared])
        guesses.append(guesses[-1] + moves.sum(axis=-1, keepdims=True))
    # The interval depends most on the tiles that hold most of the variance.
    by_variance = present * xp.exp((guesses[-1] - means(everyone, present, guesses[-1])).clip(-10, 10))
    state = relu(state + linear("last_move", xp.tanh(joined([evidence, shared, moves]))))
    whole = linear("head.whole", joined([whole, means(everyone, by_variance, state)]))
    ends = linear("interval", relu(whole + linear("head.plane", means(groups[0], by_variance, state))))
    return guesses[1:], xp.exp(ends.clip(-5, 4) - INTERVAL_OFFSET), linear("verdicts", relu(whole))


def means(members: Any, weight: Any, values: Any) -> Any:
    """Average over each group. Each column of `weight` is a head, for an equal part of the values' columns."""
    parts = values.reshape(*weight.shape, -1) * weight[..., None]
    sums, totals = members.mT @ parts.reshape(values.shape), members.mT @ weight + 1e-6
    return (sums.reshape(*totals.shape, -1) / totals[..., None]).reshape(sums.shape)
