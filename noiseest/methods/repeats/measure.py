"""From the sums of a series to its noise field. It rests on the variances, and a tail only rescales it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.field.curve import CurveFit
from noiseest.field.field import NoiseField, Tail
from noiseest.field.level import Level, root_mean_square
from noiseest.field.spectrum import Spectrum
from noiseest.methods.repeats import doubts, ladder
from noiseest.methods.repeats.differences import Differences
from noiseest.methods.repeats.exposure import Exposure
from noiseest.methods.repeats.grids import Grids, grids_of, pooled, sampling_error
from noiseest.methods.repeats.level import fit_level
from noiseest.methods.repeats.planes import stretched
from noiseest.methods.repeats.sample import stripe_shares
from noiseest.methods.repeats.series import Series
from noiseest.methods.repeats.tail import Law
from noiseest.methods.repeats.transfer import Points, transfer_curve
from noiseest.survey.basis import QUADRATIC
from noiseest.survey.survey import Survey

# The error in log std that flicker and motion leave, and its growth with the share of blocks that moved.
MODEL_ERROR, FILLED_ERROR = 0.005, 0.1
# Taking out a drift leaves some of it. It may also take half of the coarsest noise, which is a quarter in log std,
# and that is taken for two standard errors.
DRIFT_ERROR = 0.015
# A shift by a fraction of a pixel is corrected only to first order, and leaves this error for each pixel.
FRACTION_ERROR = 0.25
# The user is told of a shift of this many pixels.
NOTABLE_SHIFT = 0.1
# Below this nu a variance is ruled by its few largest terms, so that its own scatter understates its error.
UNSTEADY_NU = 4.0


@dataclass(frozen=True, eq=False)
class Measurement:
    field: NoiseField
    survey: Survey
    is_ladder: bool  # whether the frames are at several exposures


def measure(series: Series, nu: float | None) -> Measurement:
    exposures = ladder.unsaturated(measured_exposures(series))
    unit, is_ladder = exposures[0].unit, len(exposures) > 1
    sizes = {exposure: grids_of(exposure, unit, robust=True) for exposure in exposures}
    differences, typical = Differences.of(series, sizes, unit), pooled(list(sizes.values()))
    law = None if nu == math.inf else differences.law(nu)
    # Noise without a variance is described by the typical size of its differences instead.
    robust = law is not None and law.nu <= 2
    grids = typical if robust else pooled([grids_of(exposure, unit, robust=False) for exposure in exposures])
    survey = survey_for(series, grids, is_ladder)
    spectrum = differences.spectrum(tamed=law is not None and law.nu < UNSTEADY_NU)
    changes = doubts.changes(grids, spectrum, exposures[0].sensor.step / (unit * grids.std))
    outliers = doubts.outliers(0 if robust else differences.outlier_share())
    systematic = model_error(exposures, grids.filled, spectrum)
    points = Points(np.hstack([ladder.points_of(exposure, unit, robust).table for exposure in exposures]))
    # The blocks may agree by chance if they are few, or if the level follows their own sparse counts.
    error = math.hypot(max(sampling_error(grids), points.std_error()), systematic)
    shift = notable_shift(exposures)
    pattern_std, picture = (None, None) if shift or robust else pattern_of(exposures)
    rows, columns = stripe_shares(series.sample)
    field = NoiseField(
        method="repeats",
        level=level_of(grids, survey, unit),
        error=error,
        std_error=error,
        alternatives=(*changes.alternatives, *outliers.alternatives),
        spectrum=spectrum,
        correlated=differences.are_correlated(spectrum.without_stripes(rows, columns)),
        stripes=(unit * grids.std * math.sqrt(rows), unit * grids.std * math.sqrt(columns)),
        curve=curve_of(points, exposures, spectrum, robust),
        support=grids.support(exposures[0].live.shape),
        residuals=differences.residuals(law.scale if law else grids.std / typical.smooth_std),
        shift=shift,
        fixed_pattern=pattern_std,
        pattern=picture,
        doubts=(*changes.messages, *outliers.messages, *doubts.of_exposures(series, exposures)),
    )
    if law:
        field = with_tail(field, law, law.scale * typical.smooth_std / grids.std, systematic)
    return Measurement(field, survey, is_ladder)


def with_tail(field: NoiseField, law: Law, factor: float, systematic: float) -> NoiseField:
    """Turn the level and the curve into the law's scale, which is `factor` times them, and keep `std` as it is."""
    tail, std_error = Tail(law.nu, law.nu_interval), field.std_error
    if law.nu > 2:
        factor = min(factor, 1)
        tail = replace(tail, measured_ratio=1 / factor)
    if 2 < law.nu < UNSTEADY_NU and law.nu_interval[0] < law.nu:
        # The fitted law expects outliers too rare to have been seen.
        std_error = math.hypot(std_error, math.log(math.sqrt(1 - 2 / law.nu) / factor))
    # The heavier the tail, the more a slight misfit moves the scale.
    error = math.hypot(law.error, systematic, 3 / law.nu * MODEL_ERROR)
    return replace(
        field,
        level=field.level.scaled(factor),
        curve=field.curve.scaled(factor),
        tail=tail,
        error=error,
        std_error=std_error,
    )


def measured_exposures(series: Series) -> list[Exposure]:
    exposures = [
        rung.exposure for rung in series.rungs if rung.exposure and rung.exposure.blocks.square.any()
    ]
    if exposures:
        return exposures
    raise next((rung.error for rung in series.rungs if rung.error), None) or NoEstimateError(
        "No part of the frames holds still and shows noise. Check that they are exposures of one scene."
    )


def notable_shift(exposures: list[Exposure]) -> tuple[float, float] | None:
    shift = max((exposure.shift for exposure in exposures), key=lambda shift: math.hypot(*shift))
    return shift if math.hypot(*shift) > NOTABLE_SHIFT else None


def model_error(exposures: list[Exposure], filled: float, spectrum: Spectrum) -> float:
    """Return the error of log std that the corrections leave."""
    fraction = max(exposure.fraction for exposure in exposures)
    drift = 0.0
    if any(exposure.drifted for exposure in exposures):
        coarsest_noise = spectrum.power[:QUADRATIC].sum() / spectrum.power.sum()
        drift = math.hypot(DRIFT_ERROR, coarsest_noise / 8)
    return math.hypot(MODEL_ERROR, FILLED_ERROR * filled, FRACTION_ERROR * fraction, drift)


def curve_of(points: Points, exposures: list[Exposure], spectrum: Spectrum, robust: bool) -> CurveFit:
    """Return the curve of the variance. Pixels that share their noise, and pairs that share a frame, tell less."""
    unit, is_ladder = exposures[0].unit, len(exposures) > 1
    overlap = 1.5 - 0.5 / max(exposure.pairs for exposure in exposures)
    curve = transfer_curve(points, unit, overlap * float(np.mean(spectrum.power**2)), is_ladder)
    return (
        replace(curve, read_noise=ladder.read_noise(exposures[0], curve))
        if is_ladder and not robust
        else curve
    )


def survey_for(series: Series, grids: Grids, is_ladder: bool) -> Survey:
    """No single frame stands for a ladder, so its survey gets the mean of the exposures."""
    assert series.survey
    if not is_ladder:
        return series.survey
    return replace(
        series.survey, pixels=stretched(grids.intensity, series.survey.pixels.shape), clipped_share=0.0
    )


def level_of(grids: Grids, survey: Survey, unit: float) -> Level:
    """Return the smooth level, with a root mean square of `std` over the survey's cells."""
    level, cells = fit_level(grids.intensity, grids.variance, grids.still, unit), survey.cells
    return level.scaled(
        unit * grids.std / root_mean_square(level.at(cells.intensity, cells.y, cells.x), cells.weight)
    )


def pattern_of(exposures: list[Exposure]) -> tuple[float | None, Array | None]:
    """Return the fixed pattern's root mean square over the exposures, and its picture at the brightest."""
    patterns = [exposure.pattern for exposure in exposures if exposure.pattern]
    if len(patterns) < len(exposures):
        return None, None
    return root_mean_square(np.array([pattern.std for pattern in patterns])), patterns[-1].picture
