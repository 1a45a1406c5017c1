"""The spectrum of correlated noise, completed at the frequencies where the scene hides it."""

from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.survey.basis import PLANE, basis

# Below this frequency, in half cycles per block, even flat blocks hold too much of the scene.
HIDDEN = 2.3
# The spectrum between `HIDDEN` and this is continued into the hidden part.
GUIDE = 9.0


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The noise's power in each pattern of a block, with a mean of 1, and what was `measured` there."""

    size: int
    power: Array
    measured: Array

    @property
    def gain(self) -> float:
        """The whole variance over that which is left in a block without its plane."""
        return float(self.power.sum() / self.measured[PLANE:].sum())

    @property
    def hidden_share(self) -> float:
        return float(self.power[basis(self.size).radius < HIDDEN].sum() / self.power.sum())

    @property
    def redundancy(self) -> float:
        """How many pixels tell as much of the scale as an independent one."""
        return float(np.mean(self.power**2))

    def band(self, low: float, high: float) -> float:
        """Return the mean measured power between two frequencies, in cycles per pixel."""
        frequency = basis(self.size).radius / (2 * self.size)
        return float(self.measured[(low < frequency) & (frequency <= high)].mean())

    def correlation(self) -> tuple[float, float]:
        """Return the correlation of horizontal and of vertical neighbours."""

        def along(frequency: Array) -> float:
            # The cosines mirror a block at its edges, where a pixel is then its own neighbour.
            return float(self.power @ np.cos(np.pi * frequency / self.size) / self.size - 1) / (self.size - 1)

        return along(basis(self.size).horizontal), along(basis(self.size).vertical)


def as_measured(power: Array, weight: Array, size: int) -> Spectrum:
    """Return the weighted spectrum of blocks of white noise, held level at the lowest frequencies."""
    mean, radius = weight @ power, basis(size).radius
    mean[radius < 3] = mean[
        (radius >= 3) & (radius < 4.5)
    ].mean()  # the blocks were chosen for having little there
    return Spectrum(size, mean / mean.mean(), mean / mean.mean())


def complete(measured: Array, size: int) -> Spectrum:
    """Continue the log spectrum to frequency 0, as a line or a parabola that does not turn down there.

    What was measured at the hidden frequencies is noise plus scene, and so an upper bound.
    """
    radius = basis(size).radius
    guide = (radius > HIDDEN) & (radius < GUIDE)
    x, y = radius[guide], np.log(measured[guide])
    bend, slope, level = np.polyfit(x, y, 2)
    if slope > 0:
        slope, (bend, level) = 0, np.polyfit(x * x, y, 1)
    elif bend > 0:
        bend, (slope, level) = 0, np.polyfit(x, y, 1)
    hidden = radius < HIDDEN
    power = measured.copy()
    power[hidden] = np.exp(np.polyval([bend, slope, level], radius[hidden]))
    curved = hidden & (radius > 1)
    power[curved] *= min(measured[curved].mean() / power[curved].mean(), 1)
    power[:PLANE] = np.minimum(power[:PLANE], max(measured[1:PLANE].mean(), power[curved].mean()))
    return Spectrum(size, power / power.mean(), measured / power.mean())
