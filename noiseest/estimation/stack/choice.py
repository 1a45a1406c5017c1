"""Whether the other planes of a run help, and if so the field that they give."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.estimation.planes import Plane, check_plane
from noiseest.estimation.results import ChannelEstimate, Interval
from noiseest.estimation.single import estimate_planes
from noiseest.estimation.stack.course import Course, courses_of
from noiseest.estimation.stack.cutter import Cutter
from noiseest.estimation.stack.runs import LEAST_STEPS, Run
from noiseest.estimation.stack.still import changes_if_still, from_differences, if_confirmed
from noiseest.field.field import FixedPattern
from noiseest.methods.interference import with_ripple
from noiseest.methods.repeats.doubts import white_floor
from noiseest.methods.stack.cancel import MOST_PLANES, windows
from noiseest.methods.stack.reading import CLEAN, Reading, read
from noiseest.methods.stack.reweighting import reweighted
from noiseest.methods.stack.sharing import SAME, Spacing, find_spacing
from noiseest.methods.stack.template import Template
from noiseest.methods.stack.tiles import Tiles
from noiseest.network.lattice import BLOCK
from noiseest.settings import Settings
from noiseest.survey.survey import Survey, survey_plane

# This many tiles give a plane's level to under 1 %, and the second number its map.
LEVEL_TILES, MAP_TILES = 64, 512
# So many successive planes show how far their noise is shared.
TESTED = 64


@dataclass(frozen=True, eq=False)
class Stack:
    """What is known of one member of a run's steps, such as one colour."""

    cutter: Cutter
    member: int
    stride: int  # between the steps that cancel one another
    course: Course
    unproven: float  # as in `Spacing`

    def window(self, step: int) -> tuple[Array, Tiles]:
        """Return the steps that cancel this one, and their tiles."""
        group = next(group for group in windows(self.cutter.run.count, self.stride) if step in group)
        return self.cutter.load(np.intersect1d(group, self.course.known))[self.member]

    def read(self, steps: Array, tiles: Tiles, chosen: Array, settings: Settings) -> Reading:
        levels, tiling = self.course.level[steps], self.cutter.tiling(self.member)
        return read(tiles, levels, chosen, tiling, settings, thorough=self.unproven <= SAME)


@dataclass(frozen=True)
class Choice:
    """`stacks` has an entry for each member that shows noise, or none if each plane is better read alone."""

    stacks: dict[int, tuple[Stack, Template]]
    correlation: float | None = None  # between the noise of neighbouring planes
    left_out: tuple[int, ...] = ()  # the other members, if there are any `stacks`


def choose(run: Run, settings: Settings) -> Choice:
    # A kind of noise that the user names is fitted to the planes' own pixels.
    named = settings.noise != "auto" or settings.nu not in (None, math.inf) or settings.coils
    if settings.aggregate != "refined" or named:
        return Choice({})
    # A video is decoded from its start, so the planes that are tested lie no further in than need be.
    tested = np.arange(run.count)[min(max(run.count - TESTED, 0) // 2, TESTED) :][:TESTED]
    correlation = None
    with suppress(NoEstimateError):
        typical, planes, surveys = typical_step(run, tested, settings)
        members = list(surveys)
        cutter = Cutter(run.of_members(members), list(surveys.values()), LEVEL_TILES)
        cutter = replace(cutter, tracked=run.axis == "F" and cutter.drifts(tested[:: len(tested) // 8 + 1]))
        spacings = spacings_of(cutter, tested, settings)
        known = [spacing.correlation for spacing in spacings if spacing.correlation is not None]
        correlation = float(np.mean(known)) if known else None
        if all(spacing.stride for spacing in spacings):
            stride = max(spacing.stride or 1 for spacing in spacings)
            courses = courses_of(replace(cutter, tiles=max(LEVEL_TILES, 8 * MAP_TILES // run.count)), stride)
            cutter = replace(cutter, tiles=MAP_TILES)
            stacks = [
                Stack(cutter, member, stride, course, spacings[member].unproven)
                for member, course in enumerate(courses)
            ]
            alone = estimate_planes(
                [planes[member] for member in members], None, replace(settings, curve=False)
            )
            found = [template_of(*one, typical, settings) for one in zip(stacks, alone, strict=True)]
            if any(helps for _, helps in found):
                pairs = zip(stacks, (template for template, _ in found), strict=True)
                left_out = tuple(member for member in range(len(planes)) if member not in surveys)
                return Choice(dict(zip(members, pairs, strict=True)), correlation, left_out)
    return Choice({}, correlation)


def typical_step(run: Run, tested: Array, settings: Settings) -> tuple[int, list[Plane], dict[int, Survey]]:
    """Return the middle step, or the next one that shows noise, with its planes and the surveys of those that do."""
    for step in tested[len(tested) // 2 :][:LEAST_STEPS]:
        planes, surveys = run.load(step), {}
        for member, plane in enumerate(planes):
            with suppress(NoEstimateError):  # as for the empty blue of two stains
                check_plane(plane, BLOCK)
                surveys[member] = survey_plane(plane.pixels, plane.usable, settings.range, plane.bounds)
        if surveys:
            return int(step), planes, surveys
    raise NoEstimateError("The middle planes show no noise, or are too small for a tile.")


def spacings_of(cutter: Cutter, tested: Array, settings: Settings) -> list[Spacing]:
    spacings = []
    for member, (_, tiles) in enumerate(cutter.load(tested)):
        if tiles.count < LEAST_STEPS:
            raise NoEstimateError("Too few planes show noise.")
        spacings.append(find_spacing(tiles, cutter.tiling(member), settings))
    return spacings


def template_of(
    stack: Stack, alone: ChannelEstimate, typical: int, settings: Settings
) -> tuple[Template, bool]:
    """Return the stack's field, and whether it is better than the planes' own. `alone` is the `typical` step's."""
    run, course = stack.cutter.run, stack.course
    if typical not in course.known:
        raise NoEstimateError("The tiles miss the noise.")
    steps, tiles = stack.window(typical)
    reading = None
    with suppress(NoEstimateError):
        reading = stack.read(steps, tiles, np.arange(len(steps)), settings)
    if run.axis == "F":
        levels = course.level[steps]
        changes = changes_if_still(tiles, reading.even if reading else reweighted(tiles, levels), levels)
        # Heavy tails upset the test of stillness, just as they upset the reading. But so do bright spots that flash.
        if changes or (reading is None and not follows_light(alone)):
            plain = from_differences(run, stack.member, steps, course, settings)
            if plain and (still := if_confirmed(plain, changes, reading)):
                return with_plane_traits(still, alone), True
    if reading is None:
        raise NoEstimateError("The residuals show no noise.")
    template, own = reading.template, interval_of(alone)
    if stack.unproven > SAME and template.interval(course.level[typical])[1] < own[0]:
        raise NoEstimateError(
            "Distant planes leave more, and one alone shows more still, so they share their noise."
        )
    # If that is no shared noise, then the scene reaches the plainest tiles, and the reading may hold some of it.
    uncertainty = template.field.uncertainty.widened(
        (SAME / max(stack.unproven, SAME)) ** 2, stack.unproven**1.5
    )
    if run.axis == "Z" and template.field.spectrum.correlated:
        # Tissue that differs from slice to slice is not cancelled, and a sum of slices makes it as Gaussian as noise.
        # So only a plane alone can tell how much of a correlated noise is surely noise.
        share = own[0] / (template.std * course.level[typical] / template.level)
        uncertainty = uncertainty.including(np.clip(share, white_floor(template.field.spectrum), 1))
    template = template.with_field(uncertainty=uncertainty)
    # A ripple is one wave at any phase, so other planes cancel it like a scene.
    for ripple in alone.profile.spectrum.ripples if alone.profile and alone.std else ():
        variance = (
            ripple.share * ((alone.std or 0) * template.level / template.std / course.level[typical]) ** 2
        )
        field = with_ripple(template.field, ripple, variance)
        template = replace(template, field=field, std=template.std * math.sqrt(1 + variance))
    ours = template.interval(course.level[typical])
    if ours[1] < own[0] and is_narrow(own):
        # What all exposures share is a fixed pattern. What all bands or slices share is noise.
        if run.axis != "F":
            raise NoEstimateError("All the planes share a part of their noise.")
        total, temporal = alone.std or alone.sigma, template.std * course.level[typical] / template.level
        template = template.with_field(fixed_pattern=FixedPattern(math.sqrt(total**2 - temporal**2), None))
        return with_plane_traits(template, alone), True
    # A long run is far faster as a stack, so it is measured as one even if there is no scene to cancel.
    is_long = run.count > MOST_PLANES
    suffices = is_long and reading.left < CLEAN and run.axis == "F"
    if spots_mislead(reading, alone) and not (is_long and is_narrow(ours)):
        return with_plane_traits(template, alone), False
    is_surer = ours[1] * own[0] < CLEAN * ours[0] * own[1] and ours[0] < own[1]
    return with_plane_traits(template, alone), (reading.helps or suffices) and is_surer


def with_plane_traits(template: Template, alone: ChannelEstimate) -> Template:
    """Add what only a plane itself shows: that it is an MRI magnitude, and how its colours share their noise."""
    colours = alone.profile.colour_correlation if alone.profile else None
    field = replace(template.field, spectrum=replace(template.field.spectrum, colours=colours))
    for warning in alone.warnings:
        if warning.code == "magnitude":
            field = replace(field, curve=replace(field.curve, may_be_line=False)).noting(
                (warning.code, warning.message)
            )
    return replace(template, field=field)


def spots_mislead(reading: Reading, alone: ChannelEstimate) -> bool:
    """Tell whether bright spots may hold the noise. The weights cancel some of that, and a plane alone does not.

    A thing that moves makes the residuals spotty too. But on a texture with even noise, a plane alone does worse.
    """
    if alone.method == "photon":
        return True
    return reading.even.is_spotty and (follows_light(alone) or is_narrow(interval_of(alone)))


def follows_light(alone: ChannelEstimate) -> bool:
    return any(warning.code == "signal_dependent" for warning in alone.warnings)


def interval_of(alone: ChannelEstimate) -> Interval:
    return alone.std_ci or alone.sigma_ci or (0.0, math.inf)


def is_narrow(interval: Interval) -> bool:
    return interval[1] < CLEAN * interval[0]
