"""Whether the tails are heavy, from the pixels themselves and with no model.

In each plain block, the largest and the smallest residual are compared with the block's interquartile range. That
divides out the local level. The median over the blocks then ignores the scene's specks, which strike only some.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from noiseest.arrays import Array
from noiseest.network.prediction import Prediction
from noiseest.studentt.special import survival
from noiseest.survey.blocks import SIZE

# Fewer plain blocks than this cannot tell.
LEAST_TAIL_BLOCKS = 12
# Tails lighter than this weight 1/nu are no more than a little of the scene, or a mix of levels, would give.
HEAVY_TAIL = 0.08
# Neighbours are independent if their signs are correlated by less than this.
MOST_SIGN_CORRELATION = 0.05


@dataclass(frozen=True)
class TailTest:
    """The weight 1/nu of the Student-t law that reaches as far, on the lighter side and on the heavier one."""

    weight: float
    heavier_side: float
    error: float  # the standard error of either
    independent: bool  # whether neighbouring pixels are
    is_clipped: bool  # whether most of the tested blocks have a pixel at a limit

    @property
    def is_heavy(self) -> bool:
        """Skew is no tail, so both sides must be heavy."""
        return self.weight > max(HEAVY_TAIL, 3 * self.error)

    @property
    def is_skewed(self) -> bool:
        return self.heavier_side - self.weight > max(HEAVY_TAIL, 4 * self.error)

    def rules_out(self, weight: float) -> bool:
        """Tell whether the test excludes this tail weight. Clipping cuts off the extremes, and then it cannot."""
        return not self.is_heavy and not self.is_clipped and weight > self.weight + 2 * self.error


def measure_tails(prediction: Prediction) -> TailTest | None:
    """Return None if too few blocks have noise that is well above their rounding."""
    blocks = prediction.survey.overview.blocks
    trust = np.nan_to_num(prediction.at(prediction.trust, *prediction.survey.places(blocks)))
    resolved = blocks.spread > 2 * blocks.sensor.step / blocks.unit
    sound = np.flatnonzero(prediction.survey.overview.clear & resolved & (blocks.present == 1))
    if len(sound) < max(2 * LEAST_TAIL_BLOCKS, len(blocks) / 20):
        return None
    plain = sound[trust[sound] >= np.median(trust[sound])]
    residuals = blocks.residuals[plain]  # (blocks, pixels)

    ordered = np.sort(residuals, axis=1).astype(float)
    lower, median, upper = (
        ordered[:, rank - 1 : rank + 1].mean(axis=1) for rank in SIZE**2 // 4 * np.r_[1:4]
    )
    extremes = np.array([median - ordered[:, 0], ordered[:, -1] - median])
    logs = np.log((extremes + 1e-30) / (upper - lower + 1e-30))
    # The standard error of a median is 0.93 of the interquartile range over the root of the count.
    first, typical, third = np.quantile(logs, [0.25, 0.5, 0.75], axis=1)
    error = 0.93 * float(np.mean(third - first)) / math.sqrt(len(ordered))
    lighter, heavier = np.interp(np.sort(typical), *extremes_table()).tolist()
    further = float(np.interp(typical.min() + error, *extremes_table()))

    signs = np.sign(residuals - median[:, None]).reshape(-1, SIZE, SIZE)
    shared = np.mean(signs[:, 1:] * signs[:, :-1]), np.mean(signs[..., 1:] * signs[..., :-1])
    independent = bool(np.abs(shared).max() < MOST_SIGN_CORRELATION)
    is_clipped = bool(np.median(blocks.clipped[plain]) > 0)
    return TailTest(lighter, heavier, max(further - lighter, error / 2), independent, is_clipped)


@cache
def extremes_table() -> tuple[Array, Array]:
    """Return the log of a block's typical extreme over its interquartile range, and the tail weights that give it."""
    weights, sizes = np.array([0, 0.1, 0.2, 0.35, 0.6, 1, 2, 3]), np.geomspace(0.5, 1e7, 120)
    # The largest of n draws has its median where a single draw is exceeded with the chance 1 - 2^(-1/n).
    chances = np.log([1 - 0.5 ** (1 / SIZE**2), 0.25])
    logs = []
    for weight in weights:
        beyond = np.log(np.maximum(survival(sizes, weight), 1e-12))
        extreme, quartile = np.interp(-chances, -beyond, np.log(sizes))
        logs.append(extreme - quartile - math.log(2))
    return np.array(logs), weights
