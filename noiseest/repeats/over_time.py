"""What all the frames add to the field of the pairs that were measured: their levels, and the noise that they share."""

import math
from dataclasses import replace

import numpy as np

from noiseest.field.course import UNSTEADY, course_in_words
from noiseest.field.field import Z95, NoiseField
from noiseest.field.level import root_mean_square
from noiseest.repeats.exposure import Exposure
from noiseest.survey.survey import Cells

# Frames whose noise differs by this factor are hardly exposures at one setting.
SEVERALFOLD = 2.0
# A correlation that is still to be found may raise the variance as much again as this power of what was found.
UNSETTLED = 0.7


def with_course(
    field: NoiseField, exposure: Exposure, cells: Cells, is_ladder: bool
) -> tuple[NoiseField, float]:
    """Return the field for all the frames, and the loudest frame's noise over that of all."""
    levels, errors = exposure.watch.levels()
    spread = (levels * np.exp(-Z95 * errors)).max() / (levels * np.exp(Z95 * errors)).min()
    if spread < UNSTEADY:
        return field, 1.0
    overall = root_mean_square(levels)
    if not is_ladder:
        measured = np.array(exposure.measured)
        field = field.scaled(overall / root_mean_square(levels[np.r_[measured, measured + 1]]))
    std = field.std(cells)
    names = [f"frame {number}" for number in exposure.watch.numbers]
    field = field.noting(("unsteady", course_in_words(names, levels * std / overall)))
    if spread > SEVERALFOLD:
        message = (
            f"The noise of {names[levels.argmax()]} is {levels.max() / levels.min():.2g} times that of "
            f"{names[levels.argmin()]}, so std describes neither. Choose frames of one kind with --frames, "
            "or measure each with `noiseest estimate`."
        )
        field = field.noting(("unequal_frames", message))
    return field, float(levels.max() / overall)


def with_sharing(field: NoiseField, exposure: Exposure) -> tuple[NoiseField, float | None]:
    """Count the noise that successive frames share, and return its correlation too. Three frames cannot show it."""
    if len(exposure.watch.numbers) < 4 or any(code == "unequal_frames" for code, _ in field.notes):
        return field, None
    sharing = exposure.watch.sharing()
    if sharing.ratio == 1:
        return field, 0.0
    factor = math.sqrt(sharing.ratio)
    # The ratio is known to within a tenth of its logarithm.
    uncertainty = field.uncertainty.plus(abs(math.log(factor)) / 20)
    uncertainty = uncertainty.widened(1, math.sqrt(sharing.most) / factor)
    field = replace(field.scaled(factor), uncertainty=uncertainty)
    read_noise = field.curve.read_noise and factor * field.curve.read_noise
    field = replace(field, curve=replace(field.curve, read_noise=read_noise))
    if sharing.settled:
        return field, sharing.correlation
    if factor < 1:
        message = (
            "Successive frames differ more than those two apart, so they alternate or were filtered along time. "
            "std is that of every second frame. Go by the interval, or give the frames as they were taken."
        )
        uncertainty = uncertainty.widened(factor, 1 / factor)
    else:
        message = (
            "The frames differ ever more with their distance, so either the scene changes or even the furthest share "
            "some noise. Go by the interval, or give a longer series."
        )
        uncertainty = uncertainty.widened(1 / factor, factor**UNSETTLED)
    return replace(field, uncertainty=uncertainty).noting(("shared_frames", message)), sharing.correlation
