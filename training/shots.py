"""Two exposures of one scene, and what is known of their noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array


@dataclass(frozen=True)
class Shots:
    """The traits are those that `noiseest.network.prediction.Traits` defines."""

    pair: Array  # (2, channels, SIDE, SIDE). The planes of a stack come before the channels
    variance: Array | None = None  # of each pixel, where it is known better than the pair shows it
    tail: float = 0.0  # 1 / nu, or NaN if no Student-t law describes the tails
    student: bool = False
    linear: bool = False
    counts: bool = False
    by_brightness: bool = False
    by_position: bool = False
    magnitude: bool = False
    finished: bool = False  # whether the detector has stored them itself
    usable: Array | None = None
    tables: list[list[int]] | None = None  # of a JPEG file
    signal: Array | None = None  # the mean of many exposures, where the detector knows it

    def true_variance(self) -> Array:
        """Half the squared difference of the exposures estimates each pixel's variance without bias."""
        variance = np.square(self.pair[0] - self.pair[1]) / 2 if self.variance is None else self.variance
        return np.broadcast_to(variance, self.pair.shape[1:])

    def std(self) -> float:
        return float(np.sqrt(self.true_variance()[:, ::3, ::3].mean())) + 1e-9

    def processed(self, pair: Array, nonlinear: bool = False) -> "Shots":
        """Return these after a step that mixes pixels or bends values, so that no simple model fits any more."""
        return replace(
            self,
            pair=pair.astype(np.float32, copy=False),
            variance=None,
            tail=np.nan if self.tail else 0.0,
            student=False,
            linear=False,
            counts=False,
            by_brightness=self.by_brightness or nonlinear,
            by_position=self.by_position or nonlinear,
        )


def twice(expose: Callable[[], Array]) -> Array:
    return np.array([expose(), expose()], np.float32)
