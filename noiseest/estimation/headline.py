"""From a noise field to what is reported: the headline, its intervals, the curve and the map."""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from noiseest.arrays import Array
from noiseest.estimation import warnings
from noiseest.estimation.noisemap import LocalNoise
from noiseest.estimation.planes import Plane
from noiseest.estimation.results import ChannelEstimate, Correlation, Curve, CurveBin, Evidence
from noiseest.field.curve import BIN_SCATTER, CurveFit
from noiseest.field.field import NoiseField, interval
from noiseest.field.level import root_mean_square
from noiseest.settings import Settings
from noiseest.survey.blocks import SIZE
from noiseest.survey.survey import Cells, Survey

# Below this many steps between levels, a law of rounded pixels rests on the few that differ from the rest.
COARSE_SCALE = 0.4
# Blocks with less of the largest weight than this are not shown as part of the area used.
LEAST_SHOWN = 0.05


def with_field(
    channel: ChannelEstimate,
    field: NoiseField,
    survey: Survey,
    plane_shape: tuple[int, ...],
    settings: Settings,
) -> ChannelEstimate:
    cells, tail, step = survey.cells, field.tail, survey.sensor.step
    scales = field.level.at(cells.intensity, cells.y, cells.x)
    sigma = root_mean_square(np.where(cells.weight > 0, scales, 0), cells.weight)
    std = tail.std_ratio and sigma * tail.std_ratio
    # The cells' means are noisy. That averages out in the headline, but would mottle the map.
    steady = replace(cells, intensity=without_noise(cells, scales))
    scales = field.level.at(steady.intensity, cells.y, cells.x)
    scales *= sigma / root_mean_square(np.where(cells.weight > 0, scales, 0), cells.weight)

    def ends(value: float, error: float) -> tuple[float, float]:
        reach = (*interval(1, error), *field.alternatives)
        low, high = value * min(reach), value * max(reach)
        if field.method == "likelihood" and sigma < COARSE_SCALE * step:
            return 0.0, max(high, COARSE_SCALE * step)
        return low, high

    low, high = ends(sigma, field.error)
    std_ci = None if std is None else ends(std, field.std_error)
    if std_ci and tail.interval and tail.interval[0] <= 2 and not tail.measured_ratio:
        std_ci = std_ci[0], math.inf
    channel = replace(
        channel,
        method=field.method,
        sigma=sigma,
        std=std,
        nu=tail.nu,
        # The noise may yet have the slight tails that the data cannot prove, and then a smaller scale.
        sigma_ci=(low / (1 + tail.unproven), high),
        std_ci=std_ci,
        nu_ci=tail.interval,
        snr=signal_to_noise(cells.intensity, cells.weight, std),
        noise="correlated" if field.correlated else "white",
        correlation=Correlation(*field.spectrum.correlation()),
        curve=describe_curve(field.curve, sigma, tail.std_ratio) if settings.curve else None,
        clipped_fraction=survey.clipped_share,
        step=step,
        fixed_pattern_std=field.fixed_pattern,
        area=float(cells.weight.mean()) * math.prod(plane_shape),
        pixels_used=field.support.pixels,
        evidence=gather_evidence(field, sigma, plane_shape),
        local=LocalNoise.of(
            scales * ((std or sigma) / sigma), cells.blank, survey.usable, survey.pixels.shape
        ),
    )
    return replace(channel, warnings=tuple(warnings.field_warnings(channel, field, survey, steady, settings)))


def with_sigma(slab: ChannelEstimate, plane: Plane) -> ChannelEstimate:
    """Give a slice that is too small to survey its slab's figures, over its own pixels."""
    level, shape = np.full((1, 1), slab.std or slab.sigma), plane.pixels.shape
    area = plane.pixels.size if plane.usable is None else np.count_nonzero(plane.usable)
    return replace(
        slab,
        area=float(area),
        evidence=None,
        local=LocalNoise.of(level, np.zeros((1, 1), bool), plane.usable, shape),
    )


def without_noise(cells: Cells, scales: Array) -> Array:
    """Move each cell's intensity towards its surroundings' by the share of their variance that noise explains."""
    unit = float(scales.max())

    def around(values: Array) -> Array:
        sums = np.pad([cells.weight * values, cells.weight + 1e-12], [(0, 0), (2, 2), (2, 2)])
        for axis in (1, 2):
            sums = sliding_window_view(sums, 5, axis).sum(axis=-1)
        return sums[0] / sums[1]

    if np.ptp(scales) == 0:
        return cells.intensity
    intensity = (cells.intensity / unit).clip(-1e100, 1e100)
    mean = around(intensity)
    noise = around(np.square(scales / unit)) / SIZE**2 + 1e-30
    kept = 1 - noise / np.maximum(around(np.square(intensity - mean)), noise)
    return unit * (mean + kept * (intensity - mean))


def signal_to_noise(intensity: Array, weight: Array, std: float | None) -> float | None:
    """Return the mean signal over `std`. A scale on which the signal goes negative has no true zero."""
    if std is None or weight[intensity < -std].sum() > 0.05 * weight.sum():
        return None
    ratio = float(np.average(intensity / std, weights=weight))
    return ratio if ratio > 0 else None


def gather_evidence(field: NoiseField, sigma: float, shape: tuple[int, ...]) -> Evidence:
    support = field.support
    shown = (support.weights >= LEAST_SHOWN) & (support.y > 0) & (support.y < 1)
    tops, lefts = (
        np.rint(centres[shown] * length - support.size / 2).astype(int)
        for centres, length in zip((support.y, support.x), shape, strict=True)
    )
    return Evidence(
        support.size,
        tops,
        lefts,
        support.weights[shown],
        field.residuals,
        sigma,
        field.spectrum,
        field.curve,
        field.pattern,
    )


def describe_curve(fit: CurveFit, sigma: float, std_ratio: float | None) -> Curve:
    """A constant curve is the headline `sigma`, which the bins pooled give more precisely."""
    with np.errstate(all="ignore"):  # the squares of extreme units may overflow, and are then null
        c0, c1, c2 = map(float, np.r_[fit.variance.convert().coef, 0, 0][:3] * fit.unit * fit.unit)
    bins = tuple(
        CurveBin(float(level), float(scale), interval(float(scale), math.hypot(error, BIN_SCATTER)))
        for level, scale, error in zip(fit.bins.intensity, fit.bins.scale, fit.bins.uncertainty, strict=True)
    )
    if fit.variance.degree() == 0:
        return Curve("constant", (sigma * sigma, 0.0, 0.0), None, None, bins, read_noise=fit.read_noise)
    if c2 == 0 and 0 < c1 < math.inf and std_ratio:
        gain, at_zero = c1 * std_ratio**2, c0 * std_ratio**2
        gain_ci = interval(gain, fit.gain_error)
        return Curve(
            "poisson-gaussian", (c0, c1, 0.0), gain, at_zero, bins, gain_ci, read_noise=fit.read_noise
        )
    return Curve("quadratic", (c0, c1, c2), None, None, bins, read_noise=fit.read_noise)
