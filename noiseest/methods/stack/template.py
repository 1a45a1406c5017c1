"""One noise field that serves all the planes of a stack."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.field.field import NoiseField
from noiseest.survey.survey import Cells

# A plane has the stack's gain if its variance lies within this share of what the line gives at its brightness.
ON_THE_LINE = 0.15
# The planes have one gain if this share of them lie on the line.
MOSTLY = 0.7


@dataclass(frozen=True, eq=False)
class Template:
    """The field of a plane with this `level` and this mean `brightness`.

    A plane with r times the level has r^2 times the mean variance, and the same slope of the variance against
    the intensity. That is exact for photon noise, and for noise that does not follow the brightness.
    """

    field: NoiseField
    std: float  # over the area that was read. For noise without a variance it is the scale
    level: float
    brightness: float

    def interval(self, level: float) -> tuple[float, float]:
        """Return the 95 % interval of the std of a plane with this level."""
        return self.field.uncertainty.around(self.std * level / self.level)

    def with_field(self, **changes: Any) -> "Template":
        return replace(self, field=replace(self.field, **changes))

    def for_plane(self, level: float, brightness: float, cells: Cells) -> NoiseField:
        ratio, own = level / self.level, self.field.level
        offset = brightness - ratio**2 * self.brightness
        stretched = own.along(offset, ratio**2)
        # The curve keeps its mean only if it is stretched as the plane's intensities are: as far as light explains r^2.
        before, after = self.field.curve.scale(np.array([self.brightness, brightness]))
        spread = float(np.clip(after / before, min(ratio, 1), max(ratio, 1))) ** 2
        overall = ratio * own.along(brightness - spread * self.brightness, spread).overall(cells)
        field = self.field.scaled(ratio)
        return replace(
            field,
            level=stretched.scaled(overall / stretched.overall(cells)),
            curve=field.curve.along(offset, ratio**2),
        )

    def on_the_line(self, levels: Array, brightness: Array) -> Array:
        """Tell which planes are louder or quieter only as far as their light explains. If few are, that is chance."""
        variance = self.field.curve.variance
        own = variance(self.brightness) * (levels / self.level) ** 2
        explained = np.abs(variance(brightness) - own) < ON_THE_LINE * own
        return explained & (explained.mean() > MOSTLY)
