"""What all the frames add to the field of the pairs that were measured: their levels, and the noise that they share."""

import math
from dataclasses import replace

import numpy as np

from noiseest.field.field import Z95, NoiseField
from noiseest.field.finding import Finding
from noiseest.field.level import root_mean_square
from noiseest.field.plane_levels import UNSTEADY, unsteady_finding
from noiseest.repeats.exposure import Exposure
from noiseest.survey.survey import Cells

# Frames whose noise differs by this factor are hardly exposures at one setting.
SEVERALFOLD = 2.0
# A correlation that is still to be found may raise the variance as much again as this power of what was found.
UNSETTLED = 0.7


def with_course(
    field: NoiseField, exposure: Exposure, cells: Cells, is_ladder: bool
) -> tuple[NoiseField, float, bool]:
    """Return the field for all frames, the loudest one's noise over that of all, and whether they are alike."""
    levels, errors = exposure.watch.levels()
    spread = (levels * np.exp(-Z95 * errors)).max() / (levels * np.exp(Z95 * errors)).min()
    if spread < UNSTEADY:
        return field, 1.0, True
    overall = root_mean_square(levels)
    if not is_ladder:
        measured = np.array(exposure.measured)
        field = field.scaled(overall / root_mean_square(levels[np.r_[measured, measured + 1]]))
    std = field.std(cells)
    names = [f"frame {number}" for number in exposure.watch.numbers]
    unsteady = unsteady_finding(names, levels * std / overall)
    field = field.with_findings(unsteady)
    if spread > SEVERALFOLD:
        field = field.with_findings(
            Finding("unequal_frames", ratio=levels.max() / levels.min(), **unsteady.numbers)
        )
    return field, float(levels.max() / overall), not spread > SEVERALFOLD


def with_sharing(field: NoiseField, exposure: Exposure) -> tuple[NoiseField, float | None]:
    """Count the noise that successive frames share, and return its correlation too. Three frames cannot show it."""
    if len(exposure.watch.numbers) < 4:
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
        finding = Finding("shared_frames.alternating")
        uncertainty = uncertainty.widened(factor, 1 / factor)
    else:
        finding = Finding("shared_frames.growing")
        uncertainty = uncertainty.widened(1 / factor, factor**UNSETTLED)
    return replace(field, uncertainty=uncertainty).with_findings(finding), sharing.correlation
