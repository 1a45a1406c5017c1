"""The network's forward pass. Each block is described alone, and then twice told what its peers look like.

Peers are all blocks, those of like brightness, and those nearby. Within each of these groups a learned gate
picks the blocks that are worth hearing, which in effect are the flat ones.
"""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from noiseest.arrays import Array
from noiseest.methods.learned.features import BRIGHTNESS

Weights = dict[str, Array]
STAGES = 2
# The gates for each kind of group: one for brightness, one for place, and the rest for the whole image.
GATES = 6
# The columns of what the network says of the whole image.
OFFSET, BELOW, ABOVE, TAIL, PROCESSED, COMPRESSED = range(6)


@dataclass(frozen=True, eq=False)
class Prediction:
    variance: Array  # (blocks, 3), in the lattice's squared unit. For heavy tails, the squared scale
    below: float  # how far the 95 % interval of the log root mean square reaches down
    above: float
    tail: float  # 1 / nu
    processed: float  # the probability that the noise is not simply white or counts
    compressed: float  # that compression has removed most of it
    novelty: float  # above 1 for an image unlike all but one in a thousand of those in training


def memberships(features: Array, y: Array, x: Array) -> tuple[Array, Array]:
    """Return how far each block belongs to each group of brightness, and of place. Leading axes are a batch."""

    def bells(values: Array, count: int) -> Array:
        weights = np.exp(
            -np.square((values[..., None] * (count - 1) - np.arange(count)) / 0.7), dtype=np.float32
        )
        return weights / weights.sum(axis=-1, keepdims=True)

    places = bells(y, 5)[..., None] * bells(x, 5)[..., None, :]
    return bells(features[..., BRIGHTNESS], 9), places.reshape(*y.shape, -1)


def forward(weights: Weights, features: Array, groups: tuple[Array, Array]) -> tuple[Array, Array]:
    """Return each block's three log variances before the common offset, and the row for the whole image."""

    def linear(name: str, values: Array) -> Array:
        return values @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

    def layer(name: str, values: Array) -> Array:
        return np.maximum(linear(name, values), 0)

    state = linear("describe", layer("read", features))
    for stage in range(STAGES):
        gates = np.exp(6 * np.tanh(linear(f"gates.{stage}", state) / 6))
        whole = layer(f"whole.{stage}", ((gates[:, 2:] / gates[:, 2:].sum(axis=0)).T @ state).ravel())
        hidden = linear(f"own.{stage}", state) + linear(f"from_whole.{stage}", whole)
        for kind, members in enumerate(groups):
            heard = members * gates[:, kind, None]
            summary = heard.T @ state / (heard.sum(axis=0)[:, None] + 1e-4)
            hidden += members @ linear(f"from_group.{2 * stage + kind}", summary)
        state = state + linear(f"update.{stage}", np.maximum(hidden, 0))
    state = np.maximum(state, 0)
    size = np.log(np.float32(min(len(features), 256) / 128))
    return linear("local", state), linear("verdict", layer("judge", np.r_[whole, state.mean(axis=0), size]))


def summary_of(features: Array) -> Array:
    """Return the mean and the spread of each feature, by which an image is compared with the training set."""
    return np.concatenate([features.mean(axis=-2), features.std(axis=-2)], axis=-1)


@cache
def shipped() -> tuple[list[Weights], Weights]:
    """Return the networks of the ensemble, and what is known of the training set."""
    with (
        (files(__package__) / "weights.npz").open("rb") as stream,
        np.load(stream, allow_pickle=False) as stored,
    ):
        parts: dict[str, Weights] = {}
        for key in stored:
            owner, name = key.split("/")
            parts.setdefault(owner, {})[name] = stored[key].astype(np.float32)
    training = parts.pop("training")
    return list(parts.values()), training


def predict(features: Array, y: Array, x: Array) -> Prediction:
    networks, training = shipped()
    groups = memberships(features, y, x)
    local, rows = map(
        np.array, zip(*(forward(weights, features, groups) for weights in networks), strict=True)
    )
    logs = (local + rows[:, OFFSET, None, None]).astype(float).clip(-40, 40)
    row = rows.mean(axis=0).astype(float)
    # Where the networks disagree, the interval takes in both.
    disagreement = float(np.ptp(np.log(np.exp(logs).mean(axis=(1, 2))))) / 4
    below, above = np.hypot(np.exp(row[[BELOW, ABOVE]].clip(max=4) - 2), 2 * disagreement)
    processed, compressed = 1 / (1 + np.exp(-row[[PROCESSED, COMPRESSED]].clip(-30, 30)))
    novelty = np.linalg.norm((summary_of(features) - training["centre"]) @ training["whitening"])
    return Prediction(
        np.exp(logs.mean(axis=0)), below, above, max(row[TAIL], 0), processed, compressed, float(novelty)
    )
