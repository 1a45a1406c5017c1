"""From the exposures of one plane's series to its noise field."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from noiseest.errors import NoEstimateError
from noiseest.field.field import Z95, FixedPattern, NoiseField
from noiseest.field.finding import Finding
from noiseest.field.level import root_mean_square
from noiseest.field.plane_levels import UNSTEADY_RATIO, unsteady_finding
from noiseest.field.sensor import SensorFigures
from noiseest.repeats import intervals, ladder
from noiseest.repeats.changes import exceeds_finest_noise
from noiseest.repeats.datasheet import DataSheet
from noiseest.repeats.exposure import Exposure
from noiseest.repeats.pairs import Corrections
from noiseest.repeats.residuals.field import field_of
from noiseest.repeats.residuals.planes import stretched
from noiseest.repeats.residuals.sample import Colours
from noiseest.repeats.residuals.sums import BlockNoise
from noiseest.repeats.series import PlaneSeries
from noiseest.survey.survey import Cells, Survey

# Frames whose noise differs by this factor are hardly exposures at one setting.
MOST_FRAME_RATIO = 2.0
# Fewer frames than this cannot show that they share noise.
LEAST_FOR_SHARING = 4
# The darkest rung counts as dark if its noise is less than this many times the read noise.
SAME_DARK_RATIO = 1.1


@dataclass(frozen=True, eq=False)
class MeasuredSeries:
    """One plane's temporal noise, and what else its series has shown."""

    field: NoiseField
    survey: Survey
    is_ladder: bool  # whether the frames are at several exposures
    correlation: float | None  # between the noise of successive frames
    loudest: float  # the loudest frame's noise over that of all
    scene_changes: bool  # whether the scene changes enough to make the figures doubtful
    sensor: SensorFigures | None = None


def measure(series: PlaneSeries, nu: float | None) -> MeasuredSeries:
    """Return the noise of the differences between a series' frames. `nu` is the user's, if it is fixed."""
    exposures = ladder.unsaturated(measured_exposures(series))
    survey, sums, darkest = series.survey, [exposure.sums for exposure in exposures], exposures[0]
    assert survey
    # No single frame stands for a ladder, so its survey gets the mean of the exposures.
    if len(exposures) > 1:
        intensity = BlockNoise.pooled([one.blocks(darkest.sums.unit, robust=False) for one in sums]).intensity
        survey = replace(survey, pixels=stretched(intensity, survey.pixels.shape), clipped_share=0.0)
    noise = field_of(sums, series.sample, survey.cells, darkest.live.shape, nu)
    is_ladder = len(exposures) > 1
    corrections = reduce(Corrections.or_larger, (exposure.corrections for exposure in exposures))
    field, scene_changes = intervals.with_changes(intervals.with_outliers(noise), noise, exposures)
    field = intervals.with_corrections(field, corrections)
    if field.tail.nu > 2 and is_ladder:
        field = replace(field, curve=replace(field.curve, read_noise=ladder.read_noise(darkest, field)))
        if series.dark_sample and series.darkest and series.darkest.exposure is darkest:
            dark = field_of(sums[:1], series.dark_sample, survey.cells, darkest.live.shape, nu)
            field = replace(field, dark=intervals.with_outliers(dark))
    if field.tail.nu > 2 and not corrections.is_shifted:
        field = replace(field, fixed_pattern=pooled_pattern(exposures))
    if not is_ladder:
        field = replace(field, by_pixel=darkest.pixels.relative_noise(noise.blocks.smooth, darkest.live))
    longest, correlation = max(exposures, key=lambda exposure: len(exposure.monitor.numbers)), None
    field, loudest, are_alike = over_all_frames(field, longest, survey.cells, is_ladder)
    if are_alike and len(longest.monitor.numbers) >= LEAST_FOR_SHARING:
        shared = longest.monitor.shared_noise()
        field, correlation = intervals.with_shared_noise(field, shared), shared.correlation
    field = field.with_findings(*grouping_findings(series, exposures))
    return MeasuredSeries(field, survey, is_ladder, correlation, loudest, scene_changes)


def completed(
    found: MeasuredSeries, series: PlaneSeries, colours: Colours, offset: float | None
) -> MeasuredSeries:
    """Add the correlation between colours, check the result against one frame, and give a ladder its data sheet."""
    field, frame = found.field, found.survey
    field = replace(field, spectrum=replace(field.spectrum, colours=colours[0], chroma=colours[1]))
    if not found.is_ladder:
        field = intervals.checked_against_frame(field, frame)
    # Blinking spots are bright and variable, which imitates the slope of photon noise.
    if field.curve.is_line and (
        found.scene_changes or (not found.is_ladder and exceeds_finest_noise(field, frame))
    ):
        field = field.without_gain()
    rungs = series.rungs.ladder() if found.is_ladder and series.rungs else []
    if len(rungs) < 2:
        return replace(found, field=field)
    # Rungs hold only consecutive frames, so check that the darkest one really is the dark frames.
    dark_std = field.curve.read_noise
    dark_std = dark_std if dark_std and rungs[0].temporal_std < SAME_DARK_RATIO * dark_std else None
    sheet = DataSheet(
        rungs,
        field.curve.gain(field.tail.std_ratio),
        dark_std,
        offset,
        frame.sensor.step,
        series.constant > 0,
    )
    return replace(found, field=field, sensor=sheet.figures())


def over_all_frames(
    field: NoiseField, exposure: Exposure, cells: Cells, is_ladder: bool
) -> tuple[NoiseField, float, bool]:
    """Carry the field of the measured pairs over to all frames, if their levels differ.

    Return it, the loudest frame's noise over that of all, and whether the frames are still of one kind.
    """
    levels, errors = exposure.monitor.levels()
    spread = (levels * np.exp(-Z95 * errors)).max() / (levels * np.exp(Z95 * errors)).min()
    if spread < UNSTEADY_RATIO:
        return field, 1.0, True
    overall, are_alike = root_mean_square(levels), not spread > MOST_FRAME_RATIO
    if not is_ladder:
        measured = np.array(exposure.measured)
        field = field.scaled(overall / root_mean_square(levels[np.r_[measured, measured + 1]]))
    names = [f"frame {number}" for number in exposure.monitor.numbers]
    findings = [unsteady_finding(names, levels * field.std(cells) / overall)]
    if not are_alike:
        findings.append(Finding("unequal_frames", ratio=levels.max() / levels.min(), **findings[0].numbers))
    return field.with_findings(*findings), float(levels.max() / overall), are_alike


def grouping_findings(series: PlaneSeries, exposures: list[Exposure]) -> Iterator[Finding]:
    """Yield the findings on how the frames were grouped. `exposures` are those in use, darkest first."""
    dropped = sum(bool(group.exposure) for group in series.groups) > len(exposures)
    if len(exposures) > 1:
        cause = "saturated_ladder" if dropped or series.constant else "ladder"
        yield Finding(f"signal_dependent.{cause}", exposures=len(exposures))
    elif dropped:
        yield Finding("clipped.exposures")
    if ladder.look_rescaled(exposures):
        yield Finding("rescaled")
    # A frame without any roughness is saturated in all but a few pixels.
    unmeasured = (group for group in series.groups if not group.exposure and not group.error)
    if lone := [group.first for group in unmeasured if group.brightness.roughness]:
        yield Finding("unpaired.several" if lone[1:] else "unpaired.one", frame=lone[0], more=len(lone) - 1)
    if series.mismatched:
        yield Finding("unpaired.all")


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
