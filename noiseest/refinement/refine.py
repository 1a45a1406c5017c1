"""The refined estimate of one plane, from its pixels to its verdict."""

from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.refinement import white
from noiseest.refinement.blocks import cut_grid
from noiseest.refinement.residuals import Residuals, misfit, pool_residuals
from noiseest.refinement.sensor import Limits, Sensor, inspect_sensor
from noiseest.refinement.solver import LEAST_SCALE, Law, Solution, first_law, solve
from noiseest.refinement.verdict import Verdict, conclude, is_gaussian, scale_doubt
from noiseest.settings import Settings

# Blocks with less of the largest weight than this are not shown as part of the area used.
LEAST_SHOWN = 0.05


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the pictures show: the blocks that the estimate came from, and their residuals."""

    size: int
    tops: Array
    lefts: Array
    weights: Array
    residuals: Residuals


@dataclass(frozen=True)
class Refined:
    verdict: Verdict
    sensor: Sensor
    clipped_fraction: float
    pixels_used: int  # the number of equally weighted pixels that would tell as much
    sampling_error: float  # of the log scale
    leftover: float  # by how much the predicted texture would raise the log scale
    misfit: str | None
    evidence: Evidence


def refine(pixels: Array, usable: Array | None, bounds: Limits, settings: Settings) -> Refined:
    values = pixels if usable is None else pixels[usable]
    sensor = inspect_sensor(values, settings.range, bounds)
    nu = settings.nu
    blocks = cut_grid(pixels, usable, white.SIZE, sensor)
    final = solve(blocks, white.select, first_law(blocks, nu), nu is None)
    free = final if nu is None else None
    if free and is_gaussian(free):
        law = Law(free.law.scale * (1 + min(free.law.tail, 0.2)), 0.0)
        final = solve(blocks, white.select, law, False, surface=free.scores.surface)
    sigma = float(final.law.scale[0])
    if sigma <= LEAST_SCALE * sensor.step:
        raise NoEstimateError(
            "The image shows no noise: its flat parts are smooth to within a tenth of the step between levels."
        )
    weight, residuals = final.selection.weight, pool_residuals(final)
    return Refined(
        verdict=conclude(final, free, sigma, float(scale_doubt(final)[0]), nu),
        sensor=sensor,
        clipped_fraction=sensor.clipped_share(values),
        pixels_used=round(blocks.size**2 * weight.sum() ** 2 / (weight @ weight)),
        sampling_error=float(final.error[0]),
        leftover=float(final.leftover[0]),
        misfit=misfit(residuals, final.law.tail),
        evidence=gather_evidence(final, residuals),
    )


def gather_evidence(solution: Solution, residuals: Residuals) -> Evidence:
    blocks, weight = solution.blocks, solution.selection.weight / np.max(solution.selection.weight)
    shown = weight >= LEAST_SHOWN
    return Evidence(blocks.size, blocks.tops[shown], blocks.lefts[shown], weight[shown], residuals)
