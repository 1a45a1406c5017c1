"""Exposures of a scene that holds still. Their plain differences show all of the noise, however coarse or heavy."""

from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import InputError, NoEstimateError
from noiseest.field.field import NoiseField, Tail
from noiseest.field.level import root_mean_square
from noiseest.repeats.frames import RepeatFrame
from noiseest.repeats.measure import MOST_FRAME_RATIO, measure
from noiseest.repeats.series import PlaneSeries
from noiseest.settings import Settings
from noiseest.stack.reading import WindowReading
from noiseest.stack.runs import LEAST_STEPS, Run
from noiseest.survey.sampling import even_tiles

# Frames are differenced until they have this many pixels in all, or are this many.
DIFFERENCED_PIXELS, MOST_DIFFERENCED = 2**20, 12
# In a still scene, the log power of distant differences exceeds that of adjacent ones and residuals by less than this.
MOST_CHANGE = 0.25


def may_be_still(reading: WindowReading, tail: Tail) -> bool:
    """Tell whether the scene seems to hold still. Under heavy tails the regression dodges outliers, and is no guide."""
    logs = reading.log_powers
    least = logs["next"] if tail.nu < 6 else np.minimum(logs["next"], logs["near"] + MOST_CHANGE / 5)
    change = (logs["later"] - least)[reading.present > 0]
    return bool(reading.verdicts["still"] > 0.5 or np.median(change) < MOST_CHANGE)


def differenced(
    run: Run, member: int, steps: list[int], levels: Array, settings: Settings
) -> tuple[NoiseField, float, float, bool] | None:
    """Measure the first steps as `repeats` does.

    Return their field, their mean of the `levels`, the field's std over that, and whether the scene changes.
    """
    first = run.load(steps[0])[member]
    patchwork = even_tiles(first.pixels.shape, None)
    sample = replace(first, pixels=patchwork.gather(first.pixels))
    steps = steps[: min(max(DIFFERENCED_PIXELS // sample.pixels.size, LEAST_STEPS), MOST_DIFFERENCED)]
    if levels[steps].max() > MOST_FRAME_RATIO * levels[steps].min():
        return None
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
    # Each frame but the first and the last is in two pairs.
    level = root_mean_square(levels[steps], np.convolve(np.ones(len(steps) - 1), [1, 1]))
    # Each frame gets its level from the network and its map from its own brightness, so drop the series' versions.
    findings = tuple(one for one in found.field.findings if one.code == "outliers")
    field = replace(found.field, method="stack", findings=findings, by_pixel=None)
    return field, level, found.field.std(found.survey.cells) / level, found.scene_changes
