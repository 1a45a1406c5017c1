"""A stack's entries in the result. Some planes are analysed in full. The others get a scaled copy of the nearest."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.estimation.figures import with_field
from noiseest.estimation.means import with_regions
from noiseest.estimation.results import ChannelEstimate, Interval
from noiseest.estimation.single import estimate_planes
from noiseest.planes import Plane
from noiseest.settings import Settings
from noiseest.stack.measure import MeasuredStack, measure_run
from noiseest.stack.reading import LEAST_CANCELLED
from noiseest.stack.runs import Run
from noiseest.survey.survey import survey_plane

# About this many pixels of an image are described in full, in at most this many planes.
DESCRIBED_PIXELS, MOST_DESCRIBED = 2**22, 128
# Of those, up to this many are searched for constant regions.
MOST_SEARCHED = 16
# A plane may copy another's entry if their levels differ by less than about this fraction.
ALIKE_LEVELS = 0.1
# A longer run than this is never measured plane by plane, which is slow.
MOST_ALONE = 32


def estimate_run(run: Run, share: float, settings: Settings) -> tuple[list[ChannelEstimate], float | None]:
    """Return the planes' entries, or none if each is better read alone, and the correlation of neighbours' noise.

    `share` is the run's fraction of the image's planes.
    """
    try:
        stacks = measure_run(run, settings)
    except NoEstimateError:
        return [], None
    correlations = [
        reading.verdicts["correlation"] for stack in stacks.values() for reading, _ in stack.readings.values()
    ]
    correlation = float(np.clip(np.mean(correlations), -1, 1)) if stacks else None
    if all(map(is_better_alone, stacks.values())):
        return [], correlation
    columns = [
        entries_of(run, member, stacks[member], share, settings)
        if member in stacks
        else [estimate_planes([run.load(step)[member]], None, settings)[0] for step in range(run.count)]
        for member in range(len(run.load(0)))
    ]
    return [entry for entries in zip(*columns, strict=True) for entry in entries], correlation


def is_better_alone(stack: MeasuredStack) -> bool:
    """Tell whether a few planes have so little in common that each should get a model and a spectrum of its own."""
    if stack.differences or not stack.alone or len(stack.levels) > MOST_ALONE:
        return False
    readings = stack.readings.values()
    cancelled = np.median([one.cancelled for one, _ in readings])
    width = np.median([one.ends[plane].sum() for one, plane in readings])
    own = stack.alone.field.uncertainty
    return bool(cancelled < LEAST_CANCELLED and own.below + own.above < 1.5 * width)


def entries_of(
    run: Run, member: int, stack: MeasuredStack, share: float, settings: Settings
) -> list[ChannelEstimate]:
    """Return an entry for each step."""
    steps = np.arange(run.count)
    room = min(DESCRIBED_PIXELS // stack.sampling.survey.pixels.size, MOST_DESCRIBED)
    # Planes are grouped by level, number of usable pixels and ripple. Each band stands alone.
    level = np.rint(np.log(stack.levels / np.nanmedian(stack.levels)) / ALIKE_LEVELS)
    apart = np.isnan(level) | (run.axis == "C")
    rippled = [
        round(math.log1p(one.share) / ALIKE_LEVELS) if (one := stack.ripples.get(step)) else 0
        for step in range(run.count)
    ]
    properties = np.c_[
        np.nan_to_num(level), [usable for *_, usable in stack.labels], rippled, apart * (steps + 1)
    ]
    _, firsts, kinds = np.unique(properties, axis=0, return_index=True, return_inverse=True)
    chosen = np.union1d(evenly(steps, share * room), firsts)
    searched = set() if settings.quick else set(evenly(chosen, share * MOST_SEARCHED))
    entries = {}
    for step in chosen:
        plane = run.load(step)[member]
        entries[step] = described(plane, stack, step, settings)
        if step in searched and not entries[step].error:
            entries[step] = with_regions(entries[step], plane, settings)
    sound = np.array([step for step in chosen if not entries[step].error], int)
    for step in np.setdiff1d(steps, chosen):
        if len(alike := sound[kinds[sound] == kinds[step]]):
            nearest = alike[np.abs(alike - step).argmin()]
            entries[step] = scaled(entries[nearest], stack, nearest, step)
        else:
            entries[step] = described(run.load(step)[member], stack, step, settings)
    return [entries[step] for step in steps]


def evenly(steps: Array, count: float) -> Array:
    count = int(np.clip(count, 1, len(steps)))
    return steps[((np.arange(count) + 0.5) * len(steps) / count).astype(int)]


def described(plane: Plane, stack: MeasuredStack, step: int, settings: Settings) -> ChannelEstimate:
    """Return a plane's whole entry. A plane that took no part in the stack is read alone."""
    if step in stack.readings:
        with suppress(NoEstimateError):
            survey = survey_plane(plane.pixels, plane.usable, settings.range, plane.bounds, settings.quick)
            survey.clear_blocks()
            channel = ChannelEstimate(name=plane.name, place=plane.place)
            field = stack.field(step, survey.cells)
            return with_field(channel, field, survey, plane.pixels.shape, settings)
    return estimate_planes([plane], None, settings)[0]


def scaled(entry: ChannelEstimate, stack: MeasuredStack, source: int, step: int) -> ChannelEstimate:
    """Rescale the entry of the step `source` for `step`, whose level differs by a few percent."""
    name, place, _ = stack.labels[step]
    ratio = float(stack.levels[step] / stack.levels[source])
    brighter = float(stack.brightness[step] - stack.brightness[source])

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
