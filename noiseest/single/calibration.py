"""Joining the network's prediction and a model's fit, each with its own error, into one level with a 95 % interval.

Either the model holds, and both measure the level, each with its own error. Or it does not, and only the
prediction counts. The likelier case gives the level, and the interval covers 95 % of both together.
"""

import json
import math
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files

import numpy as np

from noiseest.arrays import Array
from noiseest.field.field import NoiseField, Uncertainty
from noiseest.field.finding import Finding
from noiseest.network.prediction import Prediction, capped_ratio
from noiseest.settings import Settings
from noiseest.single import learned
from noiseest.single.fit import Fit
from noiseest.single.tails import HEAVY_TAIL, TailTest

# Real truths are no better known than this standard error in log std.
REFERENCE_ERROR = 0.01
# Real cameras' denoisers leave more noise than the simulated ones, which no simulation can show. So a colour
# image's interval reaches this many times as far up, and its level is raised by this share of the network's own
# distance to the upper end.
CAMERA_WIDENING, CAMERA_SHORTFALL = 1.5, 0.4
# Blotches that are larger than a block can raise the noise to this many times the variation within the blocks.
BLOTCH_FACTOR = 1.5
# A fit with this many times the network's error gives a worse curve and map than the network does.
MOST_ERROR_RATIO = 2.5


@dataclass(frozen=True)
class Calibration:
    """The numbers that `python run.py calibrate` fits, on simulated images that the network was not trained on."""

    widening: float  # of the network's interval
    log_odds: tuple[float, ...]  # that a model holds: a logistic regression on `signs_of_fit`
    misfit_error: float  # the standard error in log std of a fit whose model does not hold


@cache
def shipped() -> Calibration:
    return Calibration(**json.loads((files(__package__) / "calibration.json").read_text()))


@dataclass(frozen=True)
class LogLevel:
    """An estimate of the log of the true level over the network's, and how far its 95 % interval reaches."""

    centre: float
    uncertainty: Uncertainty

    @property
    def ends(self) -> tuple[float, float]:
        return self.centre - self.uncertainty.below, self.centre + self.uncertainty.above

    def cdf(self, values: Array) -> Array:
        """Return the chance that the true log level lies below each value.

        The logistic law 1 / (1 + exp(-x / s)), with a scale s on either side that leaves 2.5 % beyond that end.
        """
        distance = np.where(values < self.centre, self.uncertainty.below, self.uncertainty.above)
        return 0.5 + 0.5 * np.tanh(math.atanh(0.95) * (values - self.centre) / distance)

    def including(self, *logs: float) -> "LogLevel":
        low, high = min(self.ends[0], *logs), max(self.ends[1], *logs)
        return LogLevel(self.centre, Uncertainty(self.centre - low, high - self.centre))

    def at_most(self, log: float) -> "LogLevel":
        above = min(self.uncertainty.above, log - self.centre)
        return LogLevel(self.centre, Uncertainty(self.uncertainty.below, above))


def calibrated(
    prediction: Prediction, tails: TailTest | None, fit: Fit | None, settings: Settings, forced: bool
) -> NoiseField:
    """Join the prediction and any fit. A `forced` fit gives the figure even if its model does not hold."""
    result = level_of_network(prediction)
    findings = [Finding("unfamiliar")] if prediction.novelty > 1 else []
    if fit:
        predicted, fitted = result, level_of_fit(fit.field, prediction)
        prior = 0.5 + 0.5 * math.tanh(signs_of_fit(fit) @ shipped().log_odds / 2)  # 1 / (1 + exp(-log odds))
        chance = posterior_chance(predicted, fitted, prior)
        joint = fitted if forced or fit.exact else weighted_mean(predicted, fitted)
        # A fit that the scene has left far less sure than the network is worth having only for its tail.
        is_useful = (
            fitted.uncertainty.error < MOST_ERROR_RATIO * predicted.uncertainty.error
            or prediction.tail > HEAVY_TAIL
        )
        use_fit = forced or (chance > 0.5 and is_useful)
        # Even a model that does not hold bounds the level where the network cannot.
        misled = LogLevel(fitted.centre, fitted.uncertainty.plus(shipped().misfit_error))
        failed = weighted_mean(predicted, misled)
        result = mixture(joint, failed, chance) if use_fit else mixture(predicted, joint, 1 - chance)
        result = result.at_most(
            max(ceiling_of(prediction), predicted.ends[1], result.centre + math.log(BLOTCH_FACTOR))
        )
        # The mixture allows for a fit that has failed, but not for one that the user insists on.
        if forced and chance < 0.5 and not predicted.ends[0] < fitted.centre < predicted.ends[1]:
            # A field with heavy tails reports a scale, which lies below the figure that is compared.
            to_scale = math.log(capped_ratio(fit.field.tail))
            result = result.including(*fitted.ends, predicted.ends[0], predicted.ends[1] + to_scale)
            findings.append(Finding(f"inconsistent.{fit.field.method}", ratio=math.exp(fitted.centre)))
        if use_fit:
            # A magnitude is not expected to follow either model.
            findings += [] if settings.coils else misfit_findings(fit, tails)
            return moved(fit.field, fitted.centre, result).with_findings(*findings)
    return moved(learned.measure(prediction, tails, settings.nu), 0.0, result).with_findings(*findings)


def level_of_network(prediction: Prediction) -> LogLevel:
    own, is_camera = prediction.uncertainty, prediction.colour_correlation is not None
    below, above = shipped().widening, shipped().widening * (CAMERA_WIDENING if is_camera else 1)
    shortfall = CAMERA_SHORTFALL * own.above * is_camera
    beyond_cauchy = max(prediction.tail - 1, 0)  # such tails swamp the network's features
    widened = Uncertainty(below * own.below, above * own.above).plus(
        math.hypot(REFERENCE_ERROR, beyond_cauchy)
    )
    level = LogLevel(shortfall, Uncertainty(widened.below + shortfall, widened.above - shortfall))
    return level.at_most(ceiling_of(prediction) + shortfall)


def ceiling_of(prediction: Prediction) -> float:
    """Return the log of a bound on the level, since noise cannot much exceed all that varies within the blocks."""
    return math.log(BLOTCH_FACTOR * max(prediction.variation / prediction.std, 1))


def level_of_fit(field: NoiseField, prediction: Prediction) -> LogLevel:
    """Compare in the figure that the network gives, which hardly depends on how the tail was fitted."""
    cells = prediction.survey.cells
    level = field.level.overall(cells) * capped_ratio(field.tail)
    return LogLevel(math.log(level / prediction.level.overall(cells)), field.uncertainty.plus(1e-9))


def signs_of_fit(fit: Fit) -> Array:
    """Return a constant, the log odds that were given to the model beforehand, and whether the residuals deny it."""
    chance = min(max(fit.chance, 0.003), 0.997)
    return np.array([1, math.log(chance / (1 - chance)), bool(fit.misfit)])


def error_density(distance: Array | float, error: Array | float) -> Array:
    """Return the density of an error. It has heavy tails: a Student-t law with nu = 4 and the scale `error`."""
    return 3 / 8 * (1 + np.square(distance / error) / 4) ** -2.5 / error


def posterior_chance(predicted: LogLevel, fitted: LogLevel, prior: float) -> float:
    """Update the chance that a model holds by Bayes' rule, from how far its fit lies from the prediction."""
    distance = fitted.centre - predicted.centre
    error = math.hypot(predicted.uncertainty.error, fitted.uncertainty.error)
    holds = prior * error_density(distance, error)
    fails = (1 - prior) * error_density(distance, math.hypot(error, shipped().misfit_error))
    return float(holds / (holds + fails))


def weighted_mean(predicted: LogLevel, fitted: LogLevel) -> LogLevel:
    """Weigh both by their inverse variances. They see the same pixels, so the mean is no surer than the better one."""
    first, second = predicted.uncertainty, fitted.uncertainty
    share = first.error**2 / (first.error**2 + second.error**2)
    centre = predicted.centre + share * (fitted.centre - predicted.centre)
    return LogLevel(centre, Uncertainty(min(first.below, second.below), min(first.above, second.above)))


def mixture(main: LogLevel, other: LogLevel, chance: float) -> LogLevel:
    """Keep the centre of `main`, which has this `chance`, and cover 95 % of the two together."""
    values = np.linspace(min(main.ends[0], other.ends[0]), max(main.ends[1], other.ends[1]), 200)
    cdf = chance * main.cdf(values) + (1 - chance) * other.cdf(values)
    return main.including(*np.interp([0.025, 0.975], cdf, values))


def moved(field: NoiseField, offset: float, level: LogLevel) -> NoiseField:
    """Move a field, whose log level lies at `offset`, to that of `level`, and give it that interval."""
    shifted = replace(field.scaled(math.exp(level.centre - offset)), uncertainty=level.uncertainty)
    # A gain has an error of its own, which the network knows nothing of.
    return replace(shifted, curve=field.curve) if field.method == "photon" else shifted


def misfit_findings(fit: Fit, tails: TailTest | None) -> list[Finding]:
    if fit.field.method == "photon" and tails and tails.is_heavy:
        return [Finding("poor_fit.heavy_tails")]
    return [Finding(f"poor_fit.{fit.misfit.kind}", share=fit.misfit.outlier_share)] if fit.misfit else []
