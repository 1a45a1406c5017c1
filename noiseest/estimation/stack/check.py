"""The field of a stack, checked against a typical plane alone."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.estimation.results import ChannelEstimate, Interval
from noiseest.estimation.stack.member import Stack
from noiseest.estimation.stack.runs import LEAST_STEPS
from noiseest.estimation.stack.still import changes_if_still, from_differences, if_confirmed
from noiseest.field.field import FixedPattern
from noiseest.field.finding import Finding
from noiseest.methods.stack.cancel import MOST_PLANES
from noiseest.methods.stack.reading import CLEAN, Reading
from noiseest.methods.stack.reweighting import reweighted
from noiseest.methods.stack.sharing import SAME
from noiseest.methods.stack.template import Template
from noiseest.settings import Settings
from noiseest.single.ambiguous import with_ripple

# If distant planes leave r times as much as near ones, since they share less noise, the weights have hidden a factor
# of up to r to this power.
HIDING = 4


class SharedNoiseError(NoEstimateError):
    """The planes share their noise, so that each must be read alone."""


def template_of(
    stack: Stack, alone: ChannelEstimate, typical: int, settings: Settings
) -> tuple[Template, bool]:
    """Return the stack's field, and whether it is better than the planes' own. `alone` is the `typical` step's."""
    run, course = stack.cutter.run, stack.course
    if typical not in course.known:
        raise NoEstimateError("The tiles miss the noise.")
    steps, tiles = stack.window(typical)
    level, reading = course.level[typical], None
    with suppress(NoEstimateError):
        reading = stack.read(steps, tiles, np.arange(len(steps)), settings)
    if run.axis == "F":
        levels = course.level[steps]
        changes = changes_if_still(tiles, reading.even if reading else reweighted(tiles, levels), levels)
        # Heavy tails upset the test of stillness, just as they upset the reading. But so do bright spots that flash.
        if changes or (reading is None and not follows_light(alone)):
            plain = from_differences(run, stack.member, steps, course, settings)
            if plain and (still := if_confirmed(plain, changes, reading)):
                if stack.stride > 1:  # then it is shared noise, and no change, if distant frames differ more
                    still = allowing_for_sharing(still, stack, steps, alone, level, settings)
                return with_plane_traits(still, alone), True
    if reading is None:
        raise NoEstimateError("The residuals show no noise.")
    template, own = with_ripples(reading.template, alone, level), interval_of(alone)
    template = allowing_for_sharing(template, stack, steps, alone, level, settings)
    if run.axis == "Z" and template.field.spectrum.correlated:
        # Tissue that differs from slice to slice is not cancelled, and a sum of slices makes it as Gaussian as noise.
        # So only a plane alone can tell how much of a correlated noise is surely noise.
        share = own[0] / (template.std * level / template.level)
        lowest = np.clip(share, template.field.spectrum.white_floor(), 1)
        template = template.with_field(uncertainty=template.field.uncertainty.including(lowest))
    ours = template.interval(level)
    if ours[1] < own[0] and is_narrow(own):  # what all exposures share is a fixed pattern
        total, temporal = alone.std or alone.sigma, template.std * level / template.level
        template = template.with_field(fixed_pattern=FixedPattern(math.sqrt(total**2 - temporal**2), None))
        return with_plane_traits(template, alone), True
    # A long run is far faster as a stack, so it is measured as one even if there is no scene to cancel.
    is_long = run.count > MOST_PLANES
    suffices = is_long and reading.left < CLEAN and run.axis == "F"
    if spots_mislead(reading, alone) and not (is_long and is_narrow(ours)):
        return with_plane_traits(template, alone), False
    is_surer = ours[1] * own[0] < CLEAN * ours[0] * own[1] and ours[0] < own[1]
    # However sure of a texture a plane alone may be, the other planes have shown that it is no noise.
    is_better = ours[1] < own[0] or ((reading.helps or suffices) and is_surer)
    return with_plane_traits(template, alone), is_better


def allowing_for_sharing(
    template: Template, stack: Stack, steps: Array, alone: ChannelEstimate, level: float, settings: Settings
) -> Template:
    """Widen the interval by what the planes may share, or give up if they do share. `level` is that of `alone`."""
    unproven = stack.unproven
    excess = (
        interval_of(alone)[0] / template.interval(level)[1]
    )  # a plane alone shows at least this many times more
    if stack.cutter.tracked and template.field.spectrum.correlated and len(steps) >= LEAST_STEPS:
        in_place = stack.unproven_in_place(steps, settings)
        if excess < in_place**HIDING:
            unproven = max(unproven, in_place)
    # A plane alone knows white noise when it sees it. Other noise may be a texture, which the planes rightly cancel.
    is_explained = unproven > SAME and (alone.noise == "white" or excess < unproven**HIDING)
    # Unlike exposures, bands and slices have no fixed pattern: what they all share is noise.
    is_common = is_narrow(interval_of(alone)) and stack.cutter.run.axis != "F"
    if excess > 1 and (is_explained or is_common):
        raise SharedNoiseError("The planes cancel one another's noise.")
    # If distant planes leave more of no shared noise, then the scene reaches the plainest tiles, and the reading too.
    lower, upper = (SAME / max(unproven, SAME)) ** 2, unproven**1.5
    return template.with_field(uncertainty=template.field.uncertainty.widened(lower, upper))


def with_ripples(template: Template, alone: ChannelEstimate, level: float) -> Template:
    """A ripple is one wave at any phase, so other planes cancel it like a scene. `level` is that of `alone`."""
    for ripple in alone.profile.spectrum.ripples if alone.profile and alone.std else ():
        variance = ripple.share * ((alone.std or 0) * template.level / template.std / level) ** 2
        field = with_ripple(template.field, ripple, variance)
        template = replace(template, field=field, std=template.std * math.sqrt(1 + variance))
    return template


def with_plane_traits(template: Template, alone: ChannelEstimate) -> Template:
    """Add what only a plane itself shows: that it is an MRI magnitude, and how its colours share their noise."""
    colours, chroma = (
        (alone.profile.colour_correlation, alone.profile.chroma) if alone.profile else (None, None)
    )
    field = replace(template.field, spectrum=replace(template.field.spectrum, colours=colours, chroma=chroma))
    for warning in alone.warnings:
        if warning.code == "magnitude":
            field = field.without_gain().with_findings(Finding("magnitude"))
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
