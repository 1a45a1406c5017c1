"""Exposures of a scene that holds still. Their plain differences show all of the noise, however coarse or heavy."""

import math
from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import InputError, NoEstimateError
from noiseest.estimation.stack.course import Course
from noiseest.estimation.stack.runs import LEAST_STEPS, Run
from noiseest.field.field import Uncertainty
from noiseest.methods.stack.reading import CLEAN, Reading
from noiseest.methods.stack.reweighting import Reweighted
from noiseest.methods.stack.template import Template
from noiseest.network.tiles import RADIUS, Tiles
from noiseest.records.codes import DOUBT, kind_of
from noiseest.repeats.frames import RepeatFrame
from noiseest.repeats.measure import measure
from noiseest.repeats.series import PlaneSeries
from noiseest.settings import Settings
from noiseest.survey.sampling import even_tiles

# Frames are taken until they have this many pixels in all.
ENOUGH_PIXELS = 2**20
MOST_FRAMES = 12
# Frames this far apart are compared with neighbours. The scene holds still if that adds less than this share,
FAR, MOST_CHANGED = 4, 0.3
# and if differences leave less than this many times the variance that the best weights leave.
AS_GOOD = 1.04
# Things may move in this share of the tiles.
MOVING = 0.15


@dataclass(frozen=True)
class Changes:
    """What changes in a scene that mostly holds still."""

    share: float  # of the variance of successive differences, in the tiles that hold still
    in_places: bool  # whether the other tiles clearly add to that variance


def changes_if_still(tiles: Tiles, even: Reweighted, levels: Array) -> Changes | None:
    """Return None if the scene changes, or if weights cancel it better than successive differences do.

    Changes add at least twice as much to the differences of distant frames, and noise adds the same.
    """

    def differences(tiles: Tiles, lag: int) -> Array:
        change = tiles.coefficients[:, :, lag:] - tiles.coefficients[:, :, :-lag]
        expected = levels[lag:] ** 2 + levels[:-lag] ** 2
        return (tiles.power(change, RADIUS > 0) / expected).mean(axis=1) + 1e-30

    def ratio(own: Array, other: Array) -> float:
        kept = np.argsort(own / other)[int(MOVING * len(own)) : len(own) - int(MOVING * len(own))]
        return float(own[kept].sum() / other[kept].sum())

    if tiles.count < LEAST_STEPS:  # two frames cannot show that the scene holds still
        return None
    near, far = differences(tiles, 1), differences(tiles, min(tiles.count - 1, FAR))
    if (share := ratio(far, near) - 1) > MOST_CHANGED:
        return None
    plain, least = differences(even.tiles, 1), even.least.mean(axis=1) + 1e-30
    if ratio(plain, least) >= AS_GOOD:
        return None
    return Changes(max(share, 0.0), max(plain.sum() / least.sum(), far.sum() / near.sum()) > CLEAN)


def from_differences(
    run: Run, member: int, steps: Array, course: Course, settings: Settings
) -> Template | None:
    """Return None unless the steps are exposures of one scene, at one brightness."""
    first = run.load(steps[0])[member]
    patchwork = even_tiles(first.pixels.shape, None)
    sample = replace(first, pixels=patchwork.gather(first.pixels))
    count = int(np.clip(ENOUGH_PIXELS // sample.pixels.size, 3, MOST_FRAMES))
    steps = steps[max(len(steps) - count, 0) // 2 :][:count]
    series = PlaneSeries(sample, 1, settings)
    try:
        for step in steps:
            plane = run.load(step)[member]
            usable = np.ones(plane.pixels.shape, bool) if plane.usable is None else plane.usable
            series.add(step, RepeatFrame(patchwork.gather(plane.pixels), patchwork.gather(usable)))
        series.finish()
        found = measure(series, settings.nu)
    except (InputError, NoEstimateError):
        return None
    if len(series.groups) > 1 or series.mismatched:
        return None
    # The frames' levels are told by the course, and the map is that of the frames' own brightness.
    notes = tuple(note for note in found.field.findings if note.code not in ("unsteady", "unequal_frames"))
    field = replace(found.field, method="stack", findings=notes, by_pixel=None)
    std = field.std(found.survey.cells)
    # Each frame but the first and the last is in two pairs.
    pairs = np.convolve(np.ones(len(steps) - 1), [1, 1])
    level = math.sqrt(np.average(np.square(course.level[steps]), weights=pairs))
    brightness = float(np.average(course.brightness[steps], weights=pairs))
    # The field has that std over the first frame, which may be brighter than the mean one, as when a dye bleaches.
    field = replace(field, level=field.level.along(brightness - course.brightness[steps[0]]))
    return Template(field, std, level, brightness)


def if_confirmed(plain: Template, changes: Changes | None, reading: Reading | None) -> Template | None:
    """Return the field of the `plain` differences, unless the reading of the cancelled planes denies it."""
    if reading is None or changes is None:
        may_be_still = changes or plain.field.tail.nu < math.inf
        has_doubt = any(kind_of(one.code) == DOUBT for one in plain.field.findings)
        return plain if may_be_still and not has_doubt else None
    low, high = reading.template.interval(plain.level)
    # Planes with little in common may be unrelated textures, which only the network can tell from noise.
    if not reading.helps and not (plain.std < high < CLEAN * low):
        return None
    of_changes = {one.code for one in plain.field.findings} & {"changing", "shifted", "shared_frames"}
    # The differences may hold changes that the reading has cancelled, or noise that is too coarse for its tiles.
    is_higher = plain.std > CLEAN * high
    if is_higher and (changes.in_places or "shifted" in of_changes):
        return None
    uncertainty = plain.field.uncertainty
    if is_higher or changes.in_places or of_changes:
        if not of_changes:  # then it is in no doubt that most of what the weights leave is noise
            figure = reading.template.std * plain.level / reading.template.level
            low = max(low, min(figure, plain.std) / math.sqrt(CLEAN))
        # The reading shows what the changes may have added, so that the interval says all there is to doubt.
        uncertainty = Uncertainty(0, uncertainty.above).including(low / plain.std, high / plain.std)
    notes = tuple(note for note in plain.field.findings if note.code not in of_changes)
    return plain.with_field(findings=notes, uncertainty=uncertainty.including(math.sqrt(1 - changes.share)))
