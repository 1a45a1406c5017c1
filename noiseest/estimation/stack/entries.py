"""Each plane's entry in the result. A bounded number are described in full, and the others like their nearest."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.estimation.figures import with_field
from noiseest.estimation.means import with_regions
from noiseest.estimation.results import ChannelEstimate, Interval
from noiseest.estimation.single import estimate_planes
from noiseest.estimation.stack.course import Course
from noiseest.estimation.stack.member import Stack
from noiseest.methods.stack.template import Template
from noiseest.network.tiles import Tiles
from noiseest.planes import Plane
from noiseest.settings import Settings
from noiseest.survey.survey import survey_plane

# About this many pixels of an image are described in full, in at most this many planes.
DESCRIBED_PIXELS, MOST_DESCRIBED = 2**22, 128
# Of those, up to this many are searched for constant regions.
MOST_SEARCHED = 16
# A plane is described like another if their levels differ by less than about this share.
ALIKE = 0.1
# A plane whose residual is this many times as coarse as usual may have noise of another kind. It is read by itself.
ODD = 1.5


def entries_of(stack: Stack, template: Template, share: float, settings: Settings) -> list[ChannelEstimate]:
    """Return an entry for each step. `share` is the run's part of all the image's planes."""
    course, run = stack.course, stack.cutter.run
    room = min(DESCRIBED_PIXELS // math.prod(course.labels[0][1].shape), MOST_DESCRIBED)
    # Each band is a channel of its own.
    chosen = np.arange(run.count) if run.axis == "C" else evenly(np.arange(run.count), share * room)
    own = dict(own_templates(stack, template, math.ceil(share * MOST_DESCRIBED), settings))
    kinds = kinds_of(course, list(own))
    chosen = np.union1d(chosen, np.unique(kinds, return_index=True)[1])
    searched = set() if settings.quick else set(evenly(chosen, share * MOST_SEARCHED))
    on_line = set(
        course.known[template.on_the_line(course.level[course.known], course.brightness[course.known])]
    )
    entries = {}
    for step in chosen:
        plane = run.load(step)[stack.member]
        entries[step] = described(plane, own.get(step, template), course, step, step in on_line, settings)
        if step in searched and not entries[step].error:
            entries[step] = with_regions(entries[step], plane, settings)
    for step in np.setdiff1d(np.arange(run.count), chosen):
        alike = chosen[kinds[chosen] == kinds[step]]
        nearest = alike[np.abs(alike - step).argmin()]
        entries[step] = scaled(entries[nearest], course, nearest, step)
    return [entries[step] for step in range(run.count)]


def evenly(steps: Array, count: float) -> Array:
    count = int(np.clip(count, 1, len(steps)))
    return steps[((np.arange(count) + 0.5) * len(steps) / count).astype(int)]


def kinds_of(course: Course, apart: list[int]) -> Array:
    """Number the planes so that those of one kind have about one level, and as many usable pixels."""
    level = np.rint(np.log(course.level / np.nanmedian(course.level)) / ALIKE)
    steps = np.arange(len(level))
    single = np.where(np.isnan(level) | np.isin(steps, apart), steps, -1)
    properties = np.c_[np.nan_to_num(level), course.usable, single]
    return np.unique(properties, axis=0, return_inverse=True)[1].ravel()


def own_templates(
    stack: Stack, template: Template, most: int, settings: Settings
) -> Iterator[tuple[int, Template]]:
    """Yield the odd planes whose own residual denies the stack's figure."""
    course, usual = stack.course, np.nanmedian(stack.course.coarseness)
    odd = course.known[course.coarseness[course.known] > ODD * usual]
    window: tuple[Array, Tiles] | None = None
    for step in evenly(odd, most) if len(odd) else ():
        with suppress(NoEstimateError):
            window = window if window and step in window[0] else stack.window(step)
            if step not in window[0]:  # it is a copy
                continue
            # The first and the last plane have neighbours on one side only, and so both keep more of the scene.
            ends = window[0][[0, -1]]
            if step in ends and course.coarseness[step] < ODD * course.coarseness[ends].min():
                continue
            own = stack.read(*window, np.flatnonzero(window[0] == step), settings).template
            if own.interval(own.level)[0] > math.sqrt(ODD) * template.std * own.level / template.level:
                yield step, own


def described(
    plane: Plane, template: Template, course: Course, step: int, on_line: bool, settings: Settings
) -> ChannelEstimate:
    """A plane that is not `on_line` has not the stack's gain, so that only the plane alone can give it one."""
    try:
        if step not in course.known:
            raise NoEstimateError("The plane's tiles are constant.")
        survey = survey_plane(plane.pixels, plane.usable, settings.range, plane.bounds, settings.quick)
        survey.clear_blocks()
    except NoEstimateError:
        return estimate_planes([plane], None, settings)[0]
    field = template.for_plane(course.level[step], course.brightness[step], survey.cells)
    field = replace(field, uncertainty=field.uncertainty.plus(course.error[step]))
    channel = ChannelEstimate(name=plane.name, place=plane.place)
    if on_line or not field.curve.variance.degree():
        return with_field(channel, field, survey, plane.pixels.shape, settings)
    field = replace(field, curve=replace(field.curve, may_be_line=False))
    channel = with_field(channel, field, survey, plane.pixels.shape, settings)
    own = estimate_planes([plane], None, settings)[0].curve if settings.curve else None
    return replace(channel, curve=own) if own and own.gain else channel


def scaled(entry: ChannelEstimate, course: Course, source: int, step: int) -> ChannelEstimate:
    """Return the entry of the step `source` as that of another, whose level differs by a few percent."""
    name, place = course.labels[step]
    if entry.error:
        return replace(entry, name=name, place=place)
    ratio = float(course.level[step] / course.level[source])
    brighter = float(course.brightness[step] - course.brightness[source])

    def times(value: float | None) -> float | None:
        return value and ratio * value

    def ends(interval: Interval | None) -> Interval | None:
        return interval and (ratio * interval[0], ratio * interval[1])

    snr = entry.snr and entry.std and (entry.snr + brighter / entry.std) / ratio
    return replace(
        entry,
        name=name,
        place=place,
        sigma=ratio * entry.sigma,
        std=times(entry.std),
        sigma_ci=ends(entry.sigma_ci),
        std_ci=ends(entry.std_ci),
        row_std=times(entry.row_std),
        column_std=times(entry.column_std),
        mean=None if entry.mean is None else entry.mean + brighter,
        snr=snr if snr and snr > 0 else None,
        local=entry.local and replace(entry.local, factor=ratio),
        evidence=None,
        regions=(),
        n_capped=0,
        arithmetic=None,
        geometric=None,
    )
