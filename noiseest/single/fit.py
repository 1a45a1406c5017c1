"""What the fit of a statistical model returns."""

from dataclasses import dataclass
from typing import Literal

from noiseest.field.field import NoiseField


@dataclass(frozen=True)
class Misfit:
    """How the residuals depart from a fitted model."""

    kind: Literal["outliers", "short_tails", "light_tails", "skewed", "other_shape", "no_line"]
    outlier_share: float = 0.0


@dataclass(frozen=True, eq=False)
class Fit:
    """A noise field as the model alone gives it, and the signs of whether the model holds."""

    field: NoiseField
    misfit: Misfit | None = None
    explained: float = 1.0  # the share of the image that holds the fitted noise and nothing else
    uneven: bool = False  # whether the level changes in a way that the fit does not follow
    exact: bool = False  # whether a law of nature gives the level, so that the network has nothing to add
    chance: float = 0.5  # that the model holds, as it seemed before the fit
