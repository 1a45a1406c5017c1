"""From a noise field to what is reported: the figures, their intervals, the curve, the profile and the map."""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.estimation import warnings
from noiseest.estimation.planes import Plane
from noiseest.estimation.results import ChannelEstimate, Correlation, Curve, CurveBin, Evidence, Interval
from noiseest.field.curve import BIN_SCATTER, CurveFit
from noiseest.field.field import Z95, NoiseField, interval
from noiseest.field.level import Level
from noiseest.field.noisemap import LocalNoise
from noiseest.field.spectrum import Spectrum
from noiseest.profile.channel import ChannelProfile
from noiseest.settings import Settings
from noiseest.survey.blocks import SIZE
from noiseest.survey.survey import Cells, Survey

# Below this many steps between levels, noise is no larger than what rounding does to a smooth scene.
COARSE_SCALE = 0.3
# An interval whose upper end is more than this many times its lower one is no answer.
WIDEST = 30
# Blocks with less of the largest weight than this are not shown as part of the area used.
LEAST_SHOWN = 0.05


def with_field(
    channel: ChannelEstimate,
    field: NoiseField,
    survey: Survey,
    plane_shape: tuple[int, ...],
    settings: Settings,
) -> ChannelEstimate:
    cells, tail = survey.cells, field.tail
    sigma = field.level.overall(cells)
    std = tail.std_ratio and sigma * tail.std_ratio
    sigma_ci, std_ci = intervals(field, sigma, std, survey.sensor.step)
    steady, local = local_noise(field, survey, std or sigma)
    curve = describe_curve(field.curve, sigma, tail.std_ratio)
    row_std, column_std = field.stripes or (None, None)
    channel = replace(
        channel,
        method=field.method,
        sigma=sigma,
        std=std,
        nu=tail.nu,
        sigma_ci=sigma_ci,
        std_ci=std_ci,
        nu_ci=tail.interval,
        snr=signal_to_noise(cells.intensity, cells.weight, std),
        noise="correlated" if field.correlated else "white",
        correlation=Correlation(*field.spectrum.correlation()),
        row_std=row_std,
        column_std=column_std,
        curve=curve if settings.curve else None,
        clipped_fraction=survey.saturated_share if field.method == "photon" else survey.clipped_share,
        step=survey.sensor.step,
        fixed_pattern_std=field.fixed_pattern,
        area=float(cells.weight.mean()) * math.prod(plane_shape),
        pixels_used=field.support.pixels,
        evidence=gather_evidence(field, sigma, plane_shape),
        profile=profile_of(field, curve, cells, std or sigma),
        local=local,
    )
    return replace(channel, warnings=tuple(warnings.field_warnings(channel, field, survey, steady, settings)))


def intervals(
    field: NoiseField, sigma: float, std: float | None, step: float
) -> tuple[Interval, Interval | None]:
    """Return the 95 % intervals of sigma and of std."""
    tail = field.tail

    def ends(value: float, error: float) -> Interval:
        below, above = (min(math.hypot(Z95 * error, reach), 5) for reach in field.reach)
        factors = math.exp(-below), math.exp(above), *field.alternatives
        return value * min(factors), value * max(factors)

    low, high = ends(sigma, field.error)
    # All noise that is fainter than the rounding looks alike, so that part of an interval adds nothing to its span.
    if high > WIDEST * max(low, step / math.sqrt(12)) and field.method != "repeats":
        raise NoEstimateError(
            f"This image cannot tell its noise from its scene: the noise could be anywhere from {low:.2g} to "
            f"{high:.2g}. Take a second exposure and use `noiseest repeats`, or pick a plain area with --roi."
        )
    std_ci = None if std is None else ends(std, field.std_error)
    if std_ci and tail.interval and tail.interval[0] <= 2 and not tail.measured_ratio:
        std_ci = std_ci[0], math.inf
    may_be_none = high > WIDEST * low and field.method != "repeats"
    if may_be_none or (field.method == "likelihood" and sigma < COARSE_SCALE * step):
        return (0.0, max(high, COARSE_SCALE * step)), std_ci and (0.0, max(std_ci[1], COARSE_SCALE * step))
    # The noise may yet have the slight tails that the data cannot prove, and then a smaller scale.
    return (low / (1 + tail.unproven), high), std_ci


def local_noise(field: NoiseField, survey: Survey, overall: float) -> tuple[Cells, LocalNoise]:
    """Return the cells without the noise of their means, which would mottle the map, and the map."""
    cells, level = survey.cells, field.level
    if len(level.scale) > 1:
        cells = replace(cells, intensity=without_noise(cells, level.at(cells.intensity, cells.y, cells.x)))
    scales = level.at(cells.intensity, cells.y, cells.x) * (overall / level.overall(cells))
    return cells, LocalNoise.of(scales, cells.blank, survey.usable, survey.pixels.shape)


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
    weights = support.weights[shown]
    return Evidence(support.size, tops, lefts, weights, field.residuals, sigma, field.curve, field.pattern)


def describe_curve(fit: CurveFit, sigma: float, ratio: float | None) -> Curve:
    """`ratio` is std over sigma, or None for noise without a variance."""
    bins = tuple(
        CurveBin(float(level), float(scale), interval(float(scale), math.hypot(error, BIN_SCATTER)))
        for level, scale, error in zip(fit.bins.intensity, fit.bins.scale, fit.bins.uncertainty, strict=True)
    )
    # A constant curve is `sigma` itself, which the bins pooled give more precisely.
    curve = Curve("constant", (sigma * sigma, 0.0, 0.0), None, None, bins, read_noise=fit.read_noise)
    if fit.variance.degree() == 0:
        return curve
    with np.errstate(all="ignore"):  # the squares of extreme units may overflow, and are then null
        c0, c1, c2 = map(float, np.r_[fit.variance.convert().coef, 0, 0][:3] * fit.unit * fit.unit)
    if ratio and fit.gives_gain and c1 < math.inf:
        gain = c1 * ratio**2
        line = {"gain": gain, "variance_at_zero": c0 * ratio**2, "gain_ci": interval(gain, fit.gain_error)}
        return replace(curve, model="poisson-gaussian", variance=(c0, c1, 0.0), **line)  # type: ignore[arg-type]
    looks = ratio and fit.bins.scaled(ratio).looks()
    return replace(curve, model="quadratic", variance=(c0, c1, c2), looks=looks)


def profile_of(field: NoiseField, curve: Curve, cells: Cells, overall: float) -> ChannelProfile:
    by_intensity = Level(field.level.intensity, field.level.scale)
    rows, columns = field.stripes or (0.0, 0.0)
    return ChannelProfile(
        level=by_intensity.scaled(overall / by_intensity.overall(cells)),
        overall=overall,
        nu=field.tail.nu,
        spectrum=Spectrum.white(SIZE) if field.method == "likelihood" else field.spectrum,
        row_std=rows,
        column_std=columns,
        colour_correlation=field.colour_correlation,
        gain=curve.gain,
        zero=-curve.variance_at_zero / curve.gain if curve.gain and curve.variance_at_zero else 0.0,
        looks=curve.looks,
        counted=field.method in ("photon", "repeats") and field.tail.nu == math.inf,
    )
