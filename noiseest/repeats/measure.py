"""From the exposures of a series to its noise field."""

from dataclasses import dataclass, replace

import numpy as np

from noiseest.errors import NoEstimateError
from noiseest.field.field import FixedPattern, NoiseField
from noiseest.field.level import root_mean_square
from noiseest.repeats import doubts, ladder, over_time
from noiseest.repeats.exposure import Exposure
from noiseest.repeats.residuals.field import field_of
from noiseest.repeats.residuals.planes import stretched
from noiseest.repeats.residuals.sums import BlockNoise
from noiseest.repeats.series import PlaneSeries
from noiseest.survey.survey import Survey


@dataclass(frozen=True, eq=False)
class MeasuredSeries:
    field: NoiseField
    survey: Survey
    is_ladder: bool  # whether the frames are at several exposures
    correlation: float | None  # between the noise of successive frames
    loudest: float  # the loudest frame's noise over that of all
    scene_changes: bool  # whether so much of it does that the figures are doubtful


def measure(series: PlaneSeries, nu: float | None) -> MeasuredSeries:
    exposures = ladder.unsaturated(measured_exposures(series))
    survey, sums, darkest = series.survey, [exposure.sums for exposure in exposures], exposures[0]
    assert survey
    # No single frame stands for a ladder, so its survey gets the mean of the exposures.
    if len(exposures) > 1:
        intensity = BlockNoise.pooled([one.blocks(darkest.sums.unit, robust=False) for one in sums]).intensity
        survey = replace(survey, pixels=stretched(intensity, survey.pixels.shape), clipped_share=0.0)
    noise = field_of(sums, series.sample, survey.cells, darkest.live.shape, nu)
    field, scene_changes = doubts.with_changes(noise, exposures)
    field = doubts.with_corrections(field, exposures)
    if field.tail.nu > 2 and len(exposures) > 1:
        field = replace(field, curve=replace(field.curve, read_noise=ladder.read_noise(darkest, field)))
        if series.dark_sample and series.darkest and series.darkest.exposure is darkest:
            dark = field_of(sums[:1], series.dark_sample, survey.cells, darkest.live.shape, nu).field
            field = replace(field, dark=dark)
    if field.tail.nu > 2 and not doubts.notable_shift(exposures):
        field = replace(field, fixed_pattern=pooled_pattern(exposures))
    if len(exposures) == 1:
        field = replace(field, by_pixel=darkest.pixels.relative_noise(noise.blocks.smooth, darkest.live))
    longest = max(exposures, key=lambda exposure: len(exposure.watch.numbers))
    field, loudest, are_alike = over_time.with_course(
        field, longest, survey.cells, is_ladder=len(exposures) > 1
    )
    field, correlation = over_time.with_sharing(field, longest) if are_alike else (field, None)
    field = field.with_findings(*doubts.of_exposures(series, exposures))
    return MeasuredSeries(field, survey, len(exposures) > 1, correlation, loudest, scene_changes)


def measured_exposures(series: PlaneSeries) -> list[Exposure]:
    exposures = [
        group.exposure for group in series.groups if group.exposure and group.exposure.sums.square.any()
    ]
    if exposures:
        return exposures
    raise next((group.error for group in series.groups if group.error), None) or NoEstimateError(
        "No part of the frames holds still and shows noise. Check that they are exposures of one scene."
    )


def pooled_pattern(exposures: list[Exposure]) -> FixedPattern | None:
    """Return the fixed pattern's root mean square over the exposures, with its picture at the brightest."""
    patterns = [exposure.pattern for exposure in exposures if exposure.pattern]
    if len(patterns) < len(exposures):
        return None
    return replace(patterns[-1], std=root_mean_square(np.array([pattern.std for pattern in patterns])))
