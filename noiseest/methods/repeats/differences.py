"""The sampled differences beside their local level, which give the tail, the spectrum and the residuals."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from noiseest.arrays import Array
from noiseest.field.field import Residuals
from noiseest.field.spectrum import Spectrum
from noiseest.methods.repeats.exposure import Exposure
from noiseest.methods.repeats.grids import Grids
from noiseest.methods.repeats.planes import as_blocks
from noiseest.methods.repeats.sample import mean_spectrum
from noiseest.methods.repeats.series import Series
from noiseest.methods.repeats.tail import Law, fit_law
from noiseest.survey.blocks import SIZE

# If the typical difference is fewer steps between levels than this, rounding decides its shape, and not a tail.
LEAST_STEPS = 0.8
# The share of the differences that are looked at as outliers. Of a Gaussian variance they hold about 1 %.
OUTLIERS = 0.001
# The report draws about this many residuals.
SHOWN_RESIDUALS = 40_000


@dataclass(frozen=True, eq=False)
class Differences:
    """The sample's tiles, in common units."""

    size: int
    noise: Array
    typical: Array  # the typical size of the noise at each pixel
    step: Array  # between the values that rounding allows it
    raised: Array

    @staticmethod
    def of(series: Series, sizes: dict[Exposure, Grids], unit: float) -> "Differences":
        size = series.sample.size
        parts = [np.zeros((4, 0, size**2), np.float32)]
        for tiles in series.sample.kept:
            if (exposure := series.rungs[tiles.exposure].exposure) and exposure in sizes:
                # Blocks tile the plane from its corner, as tiles do.
                blocks = as_blocks(np.sqrt(sizes[exposure].smooth), size // SIZE)[tiles.places]
                typical = (
                    blocks.reshape(len(blocks), size // SIZE, size // SIZE).repeat(SIZE, 1).repeat(SIZE, 2)
                )
                noise = tiles.noise * (exposure.unit / unit)
                step = np.full(noise.shape, exposure.sensor.step / unit / math.sqrt(2))
                parts.append(np.array([noise, typical.reshape(noise.shape), step, tiles.raised], np.float32))
        return Differences(size, *np.concatenate(parts, axis=1))

    def are_correlated(self, spectrum: Spectrum) -> bool:
        """Among few pixels, the correlation must also lie four standard errors from 0."""
        chance = 4 / math.sqrt(np.isfinite(self.noise).sum() + 1)
        return spectrum.is_correlated() and max(map(abs, spectrum.correlation())) > chance

    def law(self, nu: float | None) -> Law | None:
        """Return the law in units of the typical size."""
        if not nu and self.coarsely_rounded:
            return None
        return fit_law(self.noise / self.typical, self.raised, self.step / self.typical, nu)

    @cached_property
    def coarsely_rounded(self) -> bool:
        return not self.step.size or bool(np.median(self.step / self.typical) * LEAST_STEPS > 1)

    def outlier_share(self) -> float:
        """Return the share of the variance that lies in the few pixels furthest beyond their local level."""
        present = np.isfinite(self.noise)
        squares = np.square(self.noise[present], dtype=float)
        if self.coarsely_rounded or not squares.any():
            return 0.0
        sizes = np.abs(self.noise / self.typical)[present]
        return float(squares[sizes > np.quantile(sizes, 1 - OUTLIERS)].sum() / squares.sum())

    def spectrum(self, tamed: bool) -> Spectrum:
        """Return the mean power. A heavy tail is `tamed` first, or its largest outlier would be the spectrum."""
        return mean_spectrum(np.arcsinh(self.noise / self.typical / 4) if tamed else self.noise, self.size)

    def residuals(self, scale: float) -> Residuals:
        """`scale` is sigma, in units of the typical size."""
        values = self.noise / self.typical / scale
        present = np.isfinite(values)
        if not present.any():
            return Residuals.unclipped(np.zeros(1))
        step = float(np.median(self.step / self.typical)) / scale
        return replace(
            Residuals.unclipped(values[present][:: present.sum() // SHOWN_RESIDUALS | 1]), step=step
        )
