"""Ways in which real sensors depart from the model, each of which would leave a narrow and wrong interval."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.methods.likelihood.model import Model, spectrum_of
from noiseest.methods.likelihood.residuals import Residuals
from noiseest.methods.likelihood.selection import bell
from noiseest.methods.likelihood.solver import Solution
from noiseest.survey.basis import basis

# A neighbourhood with less tilt than this is pure white noise. Photographs' texture has more.
WHITE_TILT = 1.1
# Noise varies across the image if this share of it is pure noise that is louder by this factor.
LOUD_SHARE, LOUDER = 0.1, 1.2
# Stripes count once they add this share to the variance, and stand this many standard errors above chance.
LEAST_BANDING, BANDING_EVIDENCE = 0.1, 6.0
# Noise below this many steps, with this share of its pixels on the lowest level, may be photon counts.
COUNT_SCALE, COUNT_SHARE = 1.5, 0.15
# In a mosaic, next neighbours differ at least this many times as much as second neighbours.
MOSAIC_RATIO = 1.5


@dataclass(frozen=True)
class Departures:
    """Each is None or False where it was not seen. The numbers are factors on sigma."""

    louder: float | None  # the root mean square over all areas of pure noise
    banding: float | None  # the whole noise over that without its stripes
    counts: float | None  # the plain deviation, if the lowest level is taken as it stands
    mosaic: bool

    def alternatives(self, sigma: float) -> Iterator[float]:
        factors = self.louder, self.banding, self.banding and 1 / self.banding, self.counts
        return (sigma * factor for factor in factors if factor)


def find_departures(model: Model, pixels: Array, residuals: Residuals) -> Departures:
    final = model.final
    coarse = model.sigma < COUNT_SCALE * final.blocks.sensor.step
    piled = np.mean(residuals.values <= residuals.low) > COUNT_SHARE
    return Departures(
        louder=louder_elsewhere(final) if final.blocks.white else None,
        banding=banding(final) if final.blocks.white else None,
        counts=float(np.std(residuals.values)) if coarse and piled else None,
        mosaic=is_mosaic(pixels),
    )


def louder_elsewhere(solution: Solution) -> float | None:
    """The calmest blocks are taken for the flattest. Look for others that are as white, but louder."""
    blocks = solution.blocks
    spread = np.log((blocks.spread + blocks.sensor.step / blocks.unit) / solution.scores.scale_used)
    clear = solution.scores.headroom > 1  # nearer to a limit, clipping narrows the spread
    if not clear.any():
        return None
    spread = clear * (spread - np.average(spread, weights=solution.selection.weight * clear))
    tilt, spread = blocks.smooth(np.column_stack([blocks.tilt, spread]), bell(1.5)).T
    level = np.exp(spread)
    pure = tilt < WHITE_TILT
    return (
        float(np.sqrt(np.mean(level[pure] ** 2))) if np.mean(pure & (level > LOUDER)) > LOUD_SHARE else None
    )


def banding(solution: Solution) -> float | None:
    """An offset for each row or column puts its power into the patterns that are constant along it."""
    size, weight = solution.blocks.size, solution.selection.weight
    patterns, power = basis(size), spectrum_of(solution).measured
    fine = patterns.radius >= size / 2
    stripes = [fine & (frequency == 0) for frequency in (patterns.horizontal, patterns.vertical)]
    plain = power[fine & ~stripes[0] & ~stripes[1]].mean()
    chance = math.sqrt(2 * (weight @ weight) / stripes[0].sum()) / weight.sum()
    excess = max(power[pattern].mean() for pattern in stripes) / plain - 1
    return (
        math.sqrt(1 + excess / size)
        if excess > max(LEAST_BANDING * size, BANDING_EVIDENCE * chance)
        else None
    )


def is_mosaic(pixels: Array) -> bool:
    for lines in (pixels, pixels.T):
        sample = np.nan_to_num(lines[:: len(lines) // 16 | 1, :2048].astype(float), posinf=0, neginf=0) / 2
        near, far = (np.median(np.abs(sample[:, lag:] - sample[:, :-lag])) for lag in (1, 2))
        if near > MOSAIC_RATIO * far > 0 and near > 3 * np.diff(np.unique(sample)).min():
            return True
    return False
