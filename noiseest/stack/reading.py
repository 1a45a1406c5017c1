"""Running the network on a window, and turning the variances of its tiles into each plane's level, map and curve."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from noiseest.arrays import Array
from noiseest.field.blocks import BlockVariances
from noiseest.field.curve import CurveFit
from noiseest.field.field import FixedPattern, NoiseField, Support, Uncertainty
from noiseest.network.lattice import BLOCK
from noiseest.network.layers import shipped
from noiseest.network.prediction import Prediction
from noiseest.repeats.residuals.spots import kurtosis
from noiseest.single.calibration import REFERENCE_ERROR
from noiseest.single.choice import with_photon_spread
from noiseest.single.learned import fitted_curve, hidden_slope_error
from noiseest.stack.features import StackFeatures
from noiseest.stack.network import VERDICTS, forward, memberships
from noiseest.stack.tiles import Sampling, StackTiles
from noiseest.survey.survey import Cells

# A plane uses the curve of all planes if that predicts its variance to within this fraction.
MOST_CURVE_MISFIT = 0.08
# A fixed pattern is given from this share of the noise's variance on, and up to this relative error of its std.
LEAST_PATTERN_SHARE, MOST_PATTERN_ERROR = 0.1, 0.15
# Where bright tiles are rare, any slope reads too low: in the log, by this times the kurtosis of the brightness.
RARITY_ERROR = 0.002
# Planes have a scene in common if the regression divides their power by at least this.
LEAST_CANCELLED = 1.25


@dataclass(frozen=True, eq=False)
class WindowReading:
    """What the network says of a window. For nu < 4, `variance` is as defined by `capped_variance`."""

    sampling: Sampling
    used: Array  # (rows, columns): which places of the lattice hold a tile
    intensity: Array  # (tiles, planes), as are the next two: each tile's mean, in the image's units
    variance: Array  # in the sampling's squared unit
    present: Array
    ends: Array  # (planes, 2): how far each plane's 95 % interval reaches down and up, in log std
    verdicts: dict[str, float]  # as in `VERDICTS`, with a plain ratio and probabilities in place of the logs
    log_powers: dict[str, Array]  # as in `StackFeatures`

    def mean_over_tiles(self, values: Array) -> Array:
        """Average a (tiles, planes) array over the tiles, with NaN for a plane that takes no part."""
        return np.ma.filled(np.ma.average(values, axis=0, weights=self.present), np.nan)

    def mean_by_variance(self, values: Array) -> float:
        """Average over the tiles that are present, so that a few bright ones count for all the noise that they hold."""
        return float(np.average(values, weights=self.variance * (self.present > 0)))

    @property
    def levels(self) -> Array:
        return self.sampling.unit * np.sqrt(self.mean_over_tiles(self.variance))

    @property
    def cancelled(self) -> float:
        """The planes' power over that of their residuals, as a geometric mean."""
        return math.exp(self.mean_by_variance(self.log_powers["plain"] - self.log_powers["near"]))

    def pattern(self, plane: int, alone: Prediction) -> FixedPattern | None:
        """An exposure `alone` shows its fixed pattern as more noise. That counts if sure, or if the network agrees."""
        level = float(self.levels[plane])
        share = (alone.std / level) ** 2 - 1
        error = (1 + share) * math.hypot(alone.uncertainty.error, Uncertainty(*self.ends[plane]).error)
        is_known = min(error, abs(share - self.verdicts["pattern"])) < MOST_PATTERN_ERROR * share
        return FixedPattern(level * share**0.5, None) if is_known and share > LEAST_PATTERN_SHARE else None

    def blocks(self, planes: int | slice) -> BlockVariances:
        """Return the tiles of one plane, or of several. Only the former keep their places."""
        known, used = self.present[:, planes] > 0, self.used.copy()
        used[self.used] = known.reshape(len(known), -1).any(axis=1)
        arrays = self.intensity, self.variance, self.present
        means, variance, weight = (one[:, planes][known] for one in arrays)
        return BlockVariances(used, BLOCK, means, variance, weight, self.sampling.unit)

    def curve(self, plane: int, error: float, residuals: NoiseField) -> CurveFit:
        """Fit the tiles of all planes if they follow one curve, and else this plane's. `error` is that of log std."""
        tiles, degree = self.blocks(slice(None)), 2 if self.verdicts["by_brightness"] > 0.5 else 0
        fit = fitted_curve(tiles, error, degree)
        fitted = self.mean_over_tiles(np.square(fit.scale(self.intensity) / self.sampling.unit))
        misfit = np.abs(np.log(fitted / self.mean_over_tiles(self.variance)))
        if misfit[plane] > MOST_CURVE_MISFIT or np.nanmedian(misfit) > MOST_CURVE_MISFIT / 2:
            fit = fitted_curve(self.blocks(plane), error, degree)
        elif not (residuals.spectrum.correlated or residuals.fixed_pattern):  # either misleads the line
            return replace(fit, hidden_error=slope_error(tiles, self.log_powers["line"][self.present > 0]))
        leftover = (np.exp(self.log_powers["near"]) / self.variance - 1).clip(0)[self.present > 0]
        return replace(fit, hidden_error=hidden_slope_error(tiles, leftover))

    def field(self, plane: int, cells: Cells, residuals: NoiseField) -> NoiseField:
        """Return one plane's field, taking the tails and the spectrum from `residuals`."""
        blocks, uncertainty = self.blocks(plane), Uncertainty(*self.ends[plane]).plus(REFERENCE_ERROR)
        curve = self.curve(plane, uncertainty.error, residuals)
        shown = cells.intensity[cells.weight > 0]
        if curve.variance.degree() == 1 and curve.fits:
            shape = curve.level(np.r_[shown, blocks.intensity])
        elif self.verdicts["by_brightness"] > 0.5 and np.ptp(blocks.intensity) > self.levels[plane]:
            shape = blocks.level_by_intensity().extended(shown)
        else:
            shape = blocks.constant_level()
        y, x = self.sampling.places[:, blocks.used]
        level = blocks.level_of_shape(shape, by_position=True, y=y, x=x)
        missed = math.log(level.overall(cells) / self.levels[plane])  # by the tiles, so it rests on the slope
        field = replace(residuals, level=level, uncertainty=uncertainty.plus(missed * curve.whole_gain_error))
        field = replace(field, method="stack", curve=curve, support=Support(BLOCK, y, x, blocks.weight))
        field = field if field.tail.nu > 4 else field.without_gain()  # a heavier tail leaves it unknown
        return with_photon_spread(field).scaled(float(residuals.level.scale[0]))


def slope_error(tiles: BlockVariances, log_line: Array) -> float:
    """Return the error of the network's log slope, up to 1. It is checked against a line fitted to the residuals."""
    weight, light = tiles.regression_terms()
    ratio = (weight * light) @ np.exp(log_line) / ((weight * light) @ tiles.variance or 1)
    return min(math.hypot(math.log(max(ratio, 0.1)), RARITY_ERROR * kurtosis(light)), 1)


def read_window(tiles: StackTiles, features: StackFeatures, sampling: Sampling) -> WindowReading:
    place, plane = np.nonzero(tiles.present)
    inputs = features.readings, features.context, tiles.present[..., None]
    readings, context, present = (one[place, plane].astype(np.float32) for one in inputs)
    groups = memberships(plane, place, context[:, 0], *sampling.places[:, tiles.used][:, place])
    guesses, ends, outputs = forward(shipped("noiseest.stack"), readings, context, present, groups)
    variance = np.ones(tiles.present.shape)
    variance[place, plane] = np.exp(guesses[-1][:, 0].astype(float))
    said = np.r_[outputs[0, 0], np.expm1(min(outputs[0, 1], 10)), special.expit(outputs[0, 2:])].tolist()
    verdicts, powers = dict(zip(VERDICTS, said, strict=True)), features.log_powers
    ends, intensity = ends.astype(float) * shipped("noiseest.stack")["widening"], sampling.unit * tiles.means
    return WindowReading(sampling, tiles.used, intensity, variance, tiles.present, ends, verdicts, powers)
