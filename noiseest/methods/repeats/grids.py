"""The variance in each block of the plane, with what moved filled in."""

import math
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.field.field import Support
from noiseest.methods.repeats.exposure import Exposure
from noiseest.methods.repeats.level import block_centres, fit_level, level_on_grid
from noiseest.survey.blocks import SIZE


@dataclass(frozen=True, eq=False)
class Grids:
    """A value for each block. Where the scene moved throughout, a smooth level stands in for `variance`."""

    intensity: Array
    variance: Array  # in squared common units
    smooth: Array  # the same, according to the smooth level
    hidden: Array  # the part of `variance` that was read from the finest noise of bright things that moved
    usable: Array  # the share of the block's pixels that count
    still: Array  # and the share that were measured

    @property
    def std(self) -> float:
        return math.sqrt(np.average(self.variance, weights=self.usable))

    @property
    def hidden_factor(self) -> float:
        """What the hidden variance multiplies `std` by."""
        return self.std / math.sqrt(np.average(self.variance - self.hidden, weights=self.usable))

    @property
    def moved(self) -> float:
        """The share of the pixels that were left out."""
        return 1 - float(self.still.sum() / self.usable.sum())

    @property
    def filled(self) -> float:
        """The same, or their share of the variance if that is more."""
        return max(
            self.moved, 1 - float(np.sum(self.still * self.smooth) / np.sum(self.usable * self.smooth))
        )

    @property
    def smooth_std(self) -> float:
        return math.sqrt(np.average(self.smooth, weights=self.usable))

    def support(self, shape: tuple[int, ...]) -> Support:
        """Return the blocks that were measured, in a plane of this shape."""
        known = self.still > 0
        y, x = (
            centres[known] * SIZE * count / side
            for centres, count, side in zip(block_centres(known.shape), known.shape, shape, strict=True)
        )
        return Support(SIZE, y, x, self.still[known] / self.still.max())


def grids_of(exposure: Exposure, unit: float, robust: bool) -> Grids:
    """The `robust` grids hold the squared geometric mean size of the differences in place of their variance."""
    sums = exposure.blocks
    intensity = exposure.origin + exposure.unit * sums.intensity / np.maximum(sums.usable, 1e-9)
    variance = (
        np.exp(2 * sums.per_still_pixel(sums.log_size)) if robust else sums.per_still_pixel(sums.square)
    )
    variance = variance * (exposure.unit / unit) ** 2
    smooth = np.square(level_on_grid(fit_level(intensity, variance, sums.still, unit), intensity) / unit)
    filled = np.where(sums.still > 0, variance, smooth)
    hidden = (not robust) * sums.hidden / np.maximum(sums.usable, 1e-9) * (exposure.unit / unit) ** 2
    return Grids(
        intensity, filled + hidden, smooth, hidden, sums.usable / exposure.pairs, sums.still / exposure.pairs
    )


def pooled(parts: list[Grids]) -> Grids:
    """Average over the exposures, which all count alike."""
    usable, still = (np.mean([getattr(part, name) for part in parts], axis=0) for name in ("usable", "still"))
    weights = np.array([part.usable for part in parts]) + 1e-9
    intensity, variance, smooth, hidden = (
        np.average([getattr(part, name) for part in parts], axis=0, weights=weights)
        for name in ("intensity", "variance", "smooth", "hidden")
    )
    return Grids(intensity, variance, smooth, hidden, usable, still)


def sampling_error(grids: Grids) -> float:
    """Return the standard error of log std, from the blocks' scatter about the smooth level.

    Stripes make the blocks of a row or a column scatter together, so those are summed first if that gives more.
    """
    residual = (grids.variance - grids.hidden - grids.smooth) * grids.usable
    scatter = max(np.square(sums).sum() for sums in (residual, residual.sum(axis=0), residual.sum(axis=1)))
    return math.sqrt(scatter) / np.sum(grids.variance * grids.usable) / 2
