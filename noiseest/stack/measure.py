"""The entry point for a run of planes. One pass, a window at a time, gives each plane its noise field."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from noiseest.errors import NoEstimateError
from noiseest.field.field import NoiseField
from noiseest.field.finding import Finding
from noiseest.field.noisemap import Placement
from noiseest.field.ripples import Ripple
from noiseest.network.lattice import BLOCK
from noiseest.planes import check_plane
from noiseest.settings import Settings
from noiseest.single.ambiguous import with_ripple
from noiseest.single.measure import MeasuredPlane, measure_planes
from noiseest.stack.reading import LEAST_CANCELLED, WindowReading, read_window
from noiseest.stack.residuals import residual_field
from noiseest.stack.ripples import ripples_in
from noiseest.stack.runs import LEAST_STEPS, Run
from noiseest.stack.still import MOST_CHANGE, differenced, may_be_still
from noiseest.stack.tiles import Sampling
from noiseest.stack.window import MOST_PLANES, PlaneWindow
from noiseest.survey.survey import Cells, Survey, survey_plane

# The budget of tiles for a whole run, and the bounds on each plane's part of it.
RUN_TILES, PLANE_TILES = 6000, (64, 512)
# In a longer run, the single-image network sees one plane per window, and the typical plane stays at LONG_RUN // 2.
LONG_RUN = 4 * MOST_PLANES
# Differences that exceed the network's level by up to this factor may hold noise too coarse for its tiles.
MOST_DOUBTED_RATIO = 1.5
# The differences of a few frames stand for the others whose log level lies this near to theirs.
MOST_LEVEL_CHANGE = 0.08


class MeasuredStack:
    """The noise of one member of a run, such as one colour. Its arrays, lists and dicts are indexed by step."""

    def __init__(self, run: Run, survey: Survey, alone: MeasuredPlane | NoEstimateError) -> None:
        """The `survey` is that of a typical plane, and `alone` is its single-image measurement."""
        self.axis, self.alone = run.axis, alone if isinstance(alone, MeasuredPlane) else None
        self.sampling = Sampling(survey, int(np.clip(RUN_TILES // run.count, *PLANE_TILES)))
        # Each plane's noise level and mean intensity in the tiles. NaN for a plane that was left out.
        self.levels, self.brightness = np.full((2, run.count), np.nan)
        self.labels: list[tuple[str, Placement, int]] = []  # a plane's name, place and usable pixels
        self.readings: dict[int, tuple[WindowReading, int]] = {}  # its window, and its index there
        self.ripples: dict[int, Ripple] = {}  # `share` is relative to the other noise's variance
        self.residuals: NoiseField | None = None  # gives the tails, the spectrum and the fixed pattern
        self.still: set[int] = set()  # the steps that are measured by frame differences
        self.differences: tuple[NoiseField, float] | None = None  # their field, and its std over the `levels`
        self.drifts = False  # whether the tiles had to follow the scene
        self.reach = 1.0  # the factor on the network's level up to which its interval must reach

    def read(self, window: PlaneWindow, typical: int, settings: Settings) -> None:
        tiles, features = window.features(self.axis, settings)
        reading, centres = read_window(tiles, features, self.sampling), np.array(window.centres)
        if ripples := ripples_in(centres, reading.levels / self.sampling.unit, self.axis == "F"):
            window.subtract(next(iter(ripples.values())))
            tiles, features = window.features(self.axis, settings)
            reading = read_window(tiles, features, self.sampling)
            ripples = ripples_in(centres, reading.levels / self.sampling.unit, self.axis == "F")
        steps, planes = list(window.index_of), list(window.index_of.values())
        self.levels[steps] = reading.levels[planes]
        self.brightness[steps] = reading.mean_over_tiles(reading.intensity)[planes]
        self.readings |= {step: (reading, window.index_of[step]) for step in steps if self.levels[step] > 0}
        self.ripples |= {step: ripples[plane] for step, plane in window.index_of.items() if plane in ripples}
        self.drifts |= bool(np.any(window.shifts))
        if typical in self.readings and typical in steps:
            has_tails = bool(self.alone and self.alone.field.tail.nu < math.inf)
            self.residuals = residual_field(tiles, features, reading, has_tails, settings)
            if self.alone and self.axis == "F":
                pattern = reading.pattern(window.index_of[typical], self.alone.prediction)
                self.residuals = replace(self.residuals, fixed_pattern=pattern)

    def try_differences(self, run: Run, member: int, settings: Settings) -> None:
        """Let frame differences overrule the network if the scene holds still, and widen its interval if it may."""
        tail = self.residuals and self.residuals.tail
        steps = [step for step, (one, _) in self.readings.items() if not tail or may_be_still(one, tail)]
        if len(steps) < LEAST_STEPS or (tail and (self.ripples or self.drifts)):
            return
        if not (found := differenced(run, member, steps, self.levels, settings)):
            return
        (field, level, ratio, changes), reading = found, self.readings[steps[0]][0]
        if self.residuals and field.fixed_pattern and field.fixed_pattern.may_hold_scene:
            field = replace(field, fixed_pattern=self.residuals.fixed_pattern)
        is_heavy = field.tail.nu <= 4 or bool(field.findings and tail and tail.nu <= 4)  # or full of outliers
        logs, is_sure = reading.log_powers, reading.verdicts["still"] > 0.5 or is_heavy
        changes |= not is_sure and reading.mean_by_variance(logs["later"] - logs["next"]) > MOST_CHANGE
        may_be_coarse = ratio < MOST_DOUBTED_RATIO and reading.cancelled > LEAST_CANCELLED
        if changes and may_be_coarse:
            self.reach = max(field.uncertainty.around(ratio)[1], 1)
        elif not changes and (is_sure or may_be_coarse):
            alike = np.abs(np.log(self.levels[steps] / level)) < MOST_LEVEL_CHANGE
            self.still = set(np.compress(alike | (not tail), steps))
            self.differences = field if is_sure else field.reaching(1 / ratio), ratio

    def field(self, step: int, cells: Cells) -> NoiseField:
        """Return the field of the plane at this step, which has these `cells`."""
        reading, plane = self.readings[step]
        if self.differences and step in self.still:
            field, ratio = self.differences
            own = field.scaled(ratio * self.levels[step] / field.std(cells))
            uncertainty = field.uncertainty.plus((2 * BLOCK**2 * reading.present[:, plane].sum()) ** -0.5)
            curve = (field if field.curve.is_line else own).curve  # a frame that fades keeps its gain
            return self.with_traits(replace(own, uncertainty=uncertainty, curve=curve))
        assert self.residuals
        field = reading.field(plane, cells, self.residuals).reaching(self.reach)
        if self.alone:  # a residual mixes planes, so skewness and linearity come from a single one
            field = replace(field, curve=replace(field.curve, skewness=self.alone.field.curve.skewness))
            field = field if self.alone.prediction.traits.may_be_linear else field.without_gain()
        field = self.with_traits(field)
        return with_ripple(field, ripple, ripple.share) if (ripple := self.ripples.get(step)) else field

    def with_traits(self, field: NoiseField) -> NoiseField:
        """Add what only a single plane shows: the correlation between colours, and whether it is an MRI magnitude."""
        own = self.alone.field if self.alone else field
        spectrum = replace(field.spectrum, colours=own.spectrum.colours, chroma=own.spectrum.chroma)
        field = replace(field, spectrum=spectrum)
        return field.without_gain().with_findings(Finding("magnitude")) if own.is_magnitude else field


def measure_run(run: Run, settings: Settings) -> dict[int, MeasuredStack]:
    """Return a stack for each member, such as a colour, that shows noise."""
    typical, members, surveys = typical_step(run, settings)
    found = zip(surveys.items(), measure_planes(list(surveys.values()), settings), strict=True)
    stacks = {member: MeasuredStack(run, survey, alone) for (member, survey), alone in found}
    for steps in np.array_split(np.arange(run.count), math.ceil(run.count / MOST_PLANES)):
        windows = {
            member: PlaneWindow(stack.sampling, len(steps), run.axis == "F", thorough=run.count <= LONG_RUN)
            for member, stack in stacks.items()
        }
        for step in steps:
            if len(planes := run.load(step)) != members:
                raise NoEstimateError("The frames differ in their channels.")
            for member, window in windows.items():
                window.add(step, plane := planes[member])
                usable = plane.pixels.size if plane.usable is None else np.count_nonzero(plane.usable)
                stacks[member].labels.append((plane.name, plane.place, int(usable)))
        for member, window in windows.items():
            with suppress(NoEstimateError):
                stacks[member].read(window, typical, settings)
    for member, stack in stacks.items() if run.axis == "F" else ():
        stack.try_differences(run, member, settings)
    return {member: stack for member, stack in stacks.items() if stack.residuals or stack.differences}


def typical_step(run: Run, settings: Settings) -> tuple[int, int, dict[int, Survey]]:
    """Return the first step that shows noise, from the middle on, its number of planes, and the noisy ones' surveys."""
    # A video is decoded from its start, so a long run uses an early step.
    for step in range(min(run.count, LONG_RUN) // 2, run.count)[:LEAST_STEPS]:
        surveys = {}
        for member, plane in enumerate(planes := run.load(step)):
            with suppress(NoEstimateError):  # as for the empty blue of two stains
                check_plane(plane, BLOCK)
                survey = survey_plane(plane.pixels, plane.usable, settings.range, plane.bounds)
                survey.clear_blocks()
                surveys[member] = survey
        if surveys:
            return step, len(planes), surveys
    raise NoEstimateError("The middle planes show no noise, or are too small for a tile.")
