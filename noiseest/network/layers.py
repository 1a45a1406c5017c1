"""The network's forward pass. Each block is described alone, and then three times compared with other blocks.

Those are all blocks, the blocks of like brightness, and those nearby. Within each such group a learned gate weighs
the blocks, which in effect picks the plain ones: that is attention pooling. Each stage ends with a guess at every
block's log variance, and the next one starts by comparing the block's powers with that guess.
"""

from functools import cache
from importlib.resources import files

import numpy as np

from noiseest.arrays import Array
from noiseest.network.features import BRIGHTNESS, CANDIDATES, LOG_SCALE, PREDICTORS

Weights = dict[str, Array]
STAGES = 3
# One gate for the groups of brightness, one for those of place, and the rest for the whole image.
GATES = 5
# A gate's logarithm stays within this, so that no single block can drown all others.
GATE_LIMIT = 6
# What the network says of each block: the log variance of each channel, and the texture.
VARIANCES, TEXTURE, BLOCK_OUTPUTS = slice(0, 3), 3, 4
# The statements about the noise whose probability the network gives. `prediction.Traits` defines them.
TRAITS = ("student", "linear", "counts", "by_brightness", "by_position", "magnitude", "striped")
# The edges of the rings in which it gives the noise's spectrum. The first holds only a block's mean.
SPECTRUM_RINGS = (-1, 0.5, 1.2, 2.3, 3.3, 4.6, 6.5, 9, 12, 15, 18, 30)
# What it says of the whole image: the distances to its interval's two ends, the tail weight 1/nu, the traits,
# the correlation of each pair of colours, and the log spectrum of each channel.
INTERVAL, TAIL, LOGITS, COLOURS = slice(0, 2), 2, slice(3, 10), slice(10, 13)
IMAGE_OUTPUTS = COLOURS.stop + 3 * (len(SPECTRUM_RINGS) - 1)
SPECTRA = slice(COLOURS.stop, IMAGE_OUTPUTS)
# Each end of the interval lies exp(output - this) away, so that an untrained network starts at 14 %.
INTERVAL_OFFSET = 2
# The interval does not narrow beyond this many blocks, which is how many the network ever saw at once.
MOST_SEEN = 144


def soft_bins(values: Array, count: int) -> Array:
    """Share each value from 0 to 1 among `count` evenly spaced bins, by a bell around each bin's centre."""
    distance = (values[..., None] * (count - 1) - np.arange(count)) / 0.7
    weights = np.exp(-np.minimum(np.square(distance), 20), dtype=np.float32)
    return weights / weights.sum(axis=-1, keepdims=True)


def memberships(features: Array, y: Array, x: Array) -> tuple[Array, Array]:
    """Return how far each block belongs to each group of brightness, and of place. Leading axes are a batch."""
    places = soft_bins(y, 5)[..., None] * soft_bins(x, 5)[..., None, :]
    return soft_bins(features[..., BRIGHTNESS], 9), places.reshape(*y.shape, -1)


def forward(weights: Weights, features: Array, groups: tuple[Array, Array]) -> tuple[Array, Array]:
    """Return the outputs for each block, (blocks, BLOCK_OUTPUTS), and for the whole image, (IMAGE_OUTPUTS,).

    `features` is (blocks, features), and each of `groups` is (blocks, groups).
    """

    def linear(name: str, values: Array) -> Array:
        result = values @ weights[f"{name}.weight"]
        result += weights[f"{name}.bias"]
        return result

    def rectified(values: Array) -> Array:
        return np.maximum(values, 0, out=values)

    def weighted_means(shares: Array, state: Array) -> Array:
        return shares.T @ state / (shares.sum(axis=0)[:, None] + 1e-4)

    state = linear("describe", rectified(linear("read", features)))
    candidates, predictors = LOG_SCALE * features[:, :CANDIDATES], features[:, :PREDICTORS]
    guess, members = np.zeros((len(features), 1), np.float32), np.hstack(groups)
    for stage in range(STAGES):
        state += linear(f"compare.{stage}", np.tanh(candidates - guess))
        gates = np.exp(GATE_LIMIT * np.tanh(linear(f"gates.{stage}", state) / GATE_LIMIT))
        overall = weighted_means(gates[..., 2:], state).ravel()
        whole = rectified(linear(f"whole.{stage}", overall))
        scaling, shift, exponents = np.split(
            linear(f"from_whole.{stage}", whole), np.r_[1:3] * state.shape[-1], -1
        )
        by_brightness, by_place = (
            linear(f"from_group.{2 * stage + kind}", weighted_means(shares * gates[..., kind, None], state))
            for kind, shares in enumerate(groups)
        )
        hidden = linear(f"own.{stage}", state)
        hidden *= 1 + scaling
        # A block's shares of the groups of brightness sum to 1, so these can carry the whole image's shift.
        hidden += members @ np.concatenate([by_brightness + shift, by_place])
        state += linear(f"update.{stage}", rectified(hidden))
        guess = linear(f"guess.{stage}", state) + predictors @ exponents[:, None]
    state = rectified(state)
    blocks = linear("local", state)
    blocks[..., VARIANCES] += guess
    size = np.log([min(len(features), MOST_SEEN) / MOST_SEEN]).astype(np.float32)
    summary = np.concatenate([whole, state.mean(axis=0), size])
    return blocks, linear("verdict", rectified(linear("judge", summary)))


def summary_of(features: Array) -> Array:
    """Return the mean of each feature, by which an image is compared with the training set."""
    return features.mean(axis=-2)


def novelty(weights: Weights, features: Array) -> float:
    """Return a distance that is above 1 for an image unlike all but one in a thousand of those in training."""
    return float(np.linalg.norm((summary_of(features) - weights["centre"]) @ weights["whitening"]))


@cache
def shipped(package: str = "noiseest.network") -> Weights:
    """Return the weights that are stored in this package's folder."""
    with (files(package) / "weights.npz").open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
        return {name: stored[name].astype(np.float32) for name in stored}
