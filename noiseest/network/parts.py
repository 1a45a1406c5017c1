"""An image with a quiet part and a loud one, such as a film between black bars, is read a part at a time.

The network judges each block against the plainest of the image. Beside a far quieter part, it takes loud noise
for texture, and beside a far louder one, texture for noise. Within each part that comparison is sound again.
"""

from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.field.blocks import smoothed
from noiseest.field.field import Uncertainty
from noiseest.network.prediction import Prediction

# The parts are read apart if the variance changes by this factor across their border.
LEAST_VARIANCE_STEP = 2.0
# The network needs this many blocks.
LEAST_PART_BLOCKS = 9


def loud_places(whole: Prediction) -> Array | None:
    """Return which places of the lattice are in the loud part, or None if the image is of one piece."""
    logs, used = np.log(whole.blocks.variance), whole.lattice.used
    # A level that follows the brightness has a step at every edge, and the network has learned to read that.
    # A quiet part that happens to be dark leaves it in two minds about the brightness.
    if (
        whole.traits.surely_by_brightness
        or whole.traits.by_position <= 0.5
        or len(logs) < 2 * LEAST_PART_BLOCKS
    ):
        return None
    # Each block goes with most of its neighbours, so that the parts are areas and not a choice of single blocks.
    votes = np.zeros(used.shape, np.float32)
    votes[used] = np.sign(logs - best_cut(logs))
    loud = smoothed(votes, width=1) > 0
    if not LEAST_PART_BLOCKS <= loud[used].sum() <= len(logs) - LEAST_PART_BLOCKS:
        return None
    # A block counts by how near the other part is. So a level that changes gradually has no step.
    low, high = (
        np.average(logs, weights=(own * smoothed((used & ~own).astype(np.float32), width=2))[used] + 1e-12)
        for own in (~loud, loud)
    )
    return loud if high - low > np.log(LEAST_VARIANCE_STEP) else None


def best_cut(values: Array) -> float:
    """Return the value that separates two classes with the most variance between them, as in Otsu's method."""
    below, count = np.arange(1, len(values)), len(values)
    sums = np.cumsum(np.sort(values))
    low, high = sums[:-1] / below, (sums[-1] - sums[:-1]) / (count - below)
    best = np.argmax(below * (count - below) * np.square(high - low))
    return float(low[best] + high[best]) / 2


def joined(whole: Prediction, parts: list[Prediction], loud: Array) -> Prediction:
    """Put the parts' own readings in the place of the first one. Each counts by its share of the variance."""
    variance, texture, shares = whole.blocks.variance.copy(), whole.texture.copy(), []
    for part in parts:
        chosen = part.lattice.used[whole.lattice.used]
        variance[chosen] = part.blocks.variance * (part.blocks.unit / whole.blocks.unit) ** 2
        texture[chosen] = part.texture
        shares.append(variance[chosen] @ part.lattice.present)
    distances = [(part.uncertainty.below, part.uncertainty.above) for part in parts]
    main = parts[np.argmax(shares)]
    return replace(
        whole,
        blocks=replace(whole.blocks, variance=variance, loud=loud),
        texture=texture,
        uncertainty=Uncertainty(*np.average(distances, axis=0, weights=shares).tolist()),
        traits=replace(
            main.traits, by_position=whole.traits.by_position, by_brightness=whole.traits.by_brightness
        ),
        ring_powers=main.ring_powers,
    )
