"""Exposures of a scene that holds still. Their plain differences show all of the noise, however coarse or heavy."""

import math
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import InputError, NoEstimateError
from noiseest.estimation.repeats import new_series
from noiseest.estimation.stack.course import Course
from noiseest.estimation.stack.runs import Run
from noiseest.methods.repeats.frames import Frame
from noiseest.methods.repeats.measure import measure
from noiseest.methods.stack.template import Template
from noiseest.settings import Settings
from noiseest.survey.sampling import even_tiles

# Frames are taken until they have this many pixels in all.
ENOUGH_PIXELS = 2**20
MOST_FRAMES = 12


def from_differences(
    run: Run, member: int, steps: Array, course: Course, settings: Settings
) -> Template | None:
    """Return None unless the steps are exposures of one scene, at one brightness."""
    first = run.load(steps[0])[member]
    patchwork = even_tiles(first.pixels.shape, None)
    sample = replace(first, pixels=patchwork.gather(first.pixels))
    count = int(np.clip(ENOUGH_PIXELS // sample.pixels.size, 3, MOST_FRAMES))
    steps = steps[max(len(steps) - count, 0) // 2 :][:count]
    series = new_series(sample, 1, settings)
    try:
        for step in steps:
            plane = run.load(step)[member]
            usable = np.ones(plane.pixels.shape, bool) if plane.usable is None else plane.usable
            series.add(step, Frame(patchwork.gather(plane.pixels), patchwork.gather(usable)))
        series.finish()
        found = measure(series, settings.nu)
    except (InputError, NoEstimateError):
        return None
    if len(series.groups) > 1 or series.mismatched:
        return None
    field = replace(found.field, method="stack")
    std = field.level.overall(found.survey.cells) * (field.tail.std_ratio or 1)
    # Each frame but the first and the last is in two pairs.
    pairs = np.convolve(np.ones(len(steps) - 1), [1, 1])
    level = math.sqrt(np.average(np.square(course.level[steps]), weights=pairs))
    return Template(field, std, level, float(np.average(course.brightness[steps], weights=pairs)))
