"""The refined estimate of one plane, from its pixels to its verdict."""

from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.methods.likelihood import weights as white
from noiseest.methods.likelihood.blocks import Blocks, cut_grid
from noiseest.methods.likelihood.correlated.traits import greyness
from noiseest.methods.likelihood.curve import CurveFit
from noiseest.methods.likelihood.departures import Departures, find_departures
from noiseest.methods.likelihood.model import Model, fit_model, spectrum_of
from noiseest.methods.likelihood.residuals import Residuals, misfit, pool_residuals
from noiseest.methods.likelihood.tail import Verdict, conclude, scale_error
from noiseest.methods.spectrum import Spectrum
from noiseest.settings import Settings
from noiseest.survey.sampling import Patchwork, even_sample, screen
from noiseest.survey.sensor import Limits, Sensor, inspect_sensor

# Blocks with less of the largest weight than this are not shown as part of the area used.
LEAST_SHOWN = 0.05


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the pictures show: the blocks that the estimate came from, their residuals and their spectrum."""

    size: int
    tops: Array
    lefts: Array
    weights: Array
    residuals: Residuals
    residual_scale: float
    spectrum: Spectrum
    curve: CurveFit


@dataclass(frozen=True)
class Refined:
    verdict: Verdict
    sensor: Sensor
    correlated: bool
    clipped_fraction: float
    pixels_used: int  # the number of equally weighted pixels that would tell as much
    texture_bias: float  # by how much the predicted texture would raise the log scale
    misfit: str | None
    departures: Departures
    evidence: Evidence


def refine(
    pixels: Array, usable: Array | None, colours: Array | None, bounds: Limits, settings: Settings
) -> Refined:
    """`colours` is the RGB image that the plane is a channel of, if it is one."""
    values = even_sample(pixels, usable)
    sensor = inspect_sensor(values, settings.range, bounds)
    patchwork = screen(pixels, usable, sensor)
    pixels = patchwork.gather(pixels)
    usable, colours = (None if image is None else patchwork.gather(image) for image in (usable, colours))

    def cut(size: int) -> Blocks:
        blocks = cut_grid(pixels, usable, size, sensor, size == white.SIZE)
        return (
            blocks if blocks.white or colours is None else replace(blocks, greyness=greyness(blocks, colours))
        )

    model = fit_model(cut, settings)
    if model.curve.variance.degree() and patchwork.levels is not None and len(patchwork.levels):
        model = replace(
            model, sigma=model.curve.mean_scale(patchwork.levels)[0]
        )  # calm tiles are the darker ones
    final, weight = model.final, model.final.selection.weight
    # Rounding a smooth scene leaves a pattern, which would pass for faint correlated noise.
    if np.median(final.law.scale) <= final.blocks.least_scale * (1 if final.blocks.white else 3):
        raise NoEstimateError("The image shows no noise: its flat parts are smooth to within their rounding.")
    evidence = gather_evidence(model, patchwork)
    departures = find_departures(model, pixels, evidence.residuals)
    alternatives = (*model.alternatives, *departures.alternatives(model.sigma))
    return Refined(
        verdict=conclude(final, model.free, model.sigma, model.uncertainty, alternatives, settings.nu),
        sensor=sensor,
        correlated=not final.blocks.white,
        clipped_fraction=sensor.clipped_share(values),
        pixels_used=round(final.blocks.size**2 * weight.sum() ** 2 / (weight @ weight)),
        texture_bias=float(np.average(final.texture_bias[:-1], weights=scale_error(final) ** -2)),
        misfit=misfit(evidence.residuals, final.law.tail, evidence.spectrum.redundancy),
        departures=departures,
        evidence=evidence,
    )


def gather_evidence(model: Model, patchwork: Patchwork) -> Evidence:
    final, blocks = model.final, model.final.blocks
    weight = (
        final.selection.weight
        * (scale_error(final) ** -2 / np.bincount(final.groups, final.selection.weight))[final.groups]
    )
    weight /= weight.max()
    shown = weight >= LEAST_SHOWN
    tops, lefts = patchwork.locate(blocks.tops[shown], blocks.lefts[shown])
    return Evidence(
        size=blocks.size,
        tops=tops,
        lefts=lefts,
        weights=weight[shown],
        residuals=pool_residuals(final, weight),
        residual_scale=model.sigma / final.gain,
        spectrum=spectrum_of(final),
        curve=model.curve,
    )
