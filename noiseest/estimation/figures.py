"""From a noise field to what is reported: the figures, their intervals, the curve, the profile and the map."""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from noiseest.arrays import Array
from noiseest.estimation.findings import interval_findings, noise_findings, recording_findings
from noiseest.estimation.messages import worded
from noiseest.estimation.results import ChannelEstimate, Correlation, Curve, CurveBin, Evidence, Interval
from noiseest.field.curve import BIN_SCATTER, CurveFit, looks_of_speckle
from noiseest.field.field import NoiseField, Uncertainty
from noiseest.field.level import Level
from noiseest.field.noisemap import LocalNoise
from noiseest.field.spectrum import Spectrum
from noiseest.planes import Plane
from noiseest.profile.channel import QUANTILES, ChannelProfile
from noiseest.settings import Settings
from noiseest.survey.blocks import ABOVE, BELOW, SIZE
from noiseest.survey.survey import Cells, Survey

# An interval starts at 0 if its upper end would be more than this many times its lower one.
MOST_INTERVAL_RATIO = 10
# Fewer impulses than this are the hot pixels that any sensor has.
IMPULSE_SHARE = 0.001
# Blocks below this fraction of the largest weight are not shown as part of the area used.
LEAST_SHOWN_WEIGHT = 0.05


def with_field(
    channel: ChannelEstimate,
    field: NoiseField,
    survey: Survey,
    plane_shape: tuple[int, ...],
    settings: Settings,
) -> ChannelEstimate:
    """Return the channel with all the figures, the profile, the map and the warnings that follow from its field."""
    cells, tail = survey.cells, field.tail
    sigma = field.level.overall(cells)
    std = tail.std_ratio and sigma * tail.std_ratio
    sigma_ci, std_ci = intervals(field, sigma, std, survey.sensor.step)
    steady, local = local_noise(field, survey, std or sigma)
    curve = describe_curve(field.curve, sigma, tail.std_ratio)
    stripes = field.spectrum.stripes
    row_std, column_std = (
        [(std or sigma) * math.sqrt(share) for share in stripes] if stripes else (None, None)
    )
    channel = replace(
        channel,
        method=field.method,
        sigma=sigma,
        std=std,
        nu=tail.nu,
        sigma_ci=sigma_ci,
        std_ci=std_ci,
        nu_ci=tail.interval,
        mean=mean_of(cells),
        snr=signal_to_noise(cells, std, settings.offset),
        noise="correlated" if field.spectrum.correlated else "white",
        correlation=Correlation(*field.spectrum.correlation()),
        row_std=row_std,
        column_std=column_std,
        curve=curve if settings.curve else None,
        clipped_fraction=clipped_share(field, survey),
        step=survey.sensor.step,
        fixed_pattern_std=field.fixed_pattern.std if field.fixed_pattern else None,
        area=float(cells.weight.mean()) * math.prod(plane_shape),
        has_impulses=survey.impulse_share >= IMPULSE_SHARE,
        pixels_used=field.support.pixels,
        evidence=gather_evidence(field, sigma, plane_shape),
        profile=profile_of(field, curve, cells, std or sigma),
        local=local,
    )
    interval_doubts = worded(*interval_findings(channel, field))
    warnings = (
        *worded(*noise_findings(channel, field, survey, steady, settings), *field.findings),
        *interval_doubts,
        *worded(*recording_findings(channel, survey)),
    )
    return replace(channel, warnings=warnings, interval_doubts=interval_doubts)


def intervals(
    field: NoiseField, sigma: float, std: float | None, step: float
) -> tuple[Interval, Interval | None]:
    """Return the 95 % intervals of sigma and of std."""
    tail = field.tail
    low, high = field.uncertainty.plus(tail.sigma_error).around(sigma)
    std_ci = None if std is None else field.uncertainty.plus(tail.std_error).around(std)
    if std_ci and tail.interval and tail.interval[0] <= 2 and tail.nu < math.inf and not tail.measured_ratio:
        std_ci = std_ci[0], math.inf
    # The quantisation noise. A fit of the noise before rounding cannot tell anything below it from zero.
    rounding = step / math.sqrt(12)
    if high > MOST_INTERVAL_RATIO * low or (field.method == "likelihood" and sigma < rounding):
        return (0.0, max(high, rounding)), std_ci and (0.0, max(std_ci[1], rounding))
    # Tails that are too slight to be significant would mean a smaller scale, so lower the low end.
    return (low / (1 + tail.insignificant_weight), high), std_ci


def clipped_share(field: NoiseField, survey: Survey) -> float:
    """Return the share of the pixels that are clipped. For photon counts, zero is not clipping."""
    if field.method != "photon":
        return survey.clipped_share
    return survey.share_of(ABOVE if field.level.scale[-1] >= field.level.scale[0] else BELOW)


def local_noise(field: NoiseField, survey: Survey, overall: float) -> tuple[Cells, LocalNoise]:
    """Return the cells with denoised means, since noisy ones would mottle the map, and the map."""
    cells, level = survey.cells, field.level
    if len(level.scale) > 1:
        cells = replace(cells, intensity=without_noise(cells, level.at(cells.intensity, cells.y, cells.x)))
    scales = level.at(cells.intensity, cells.y, cells.x) * (overall / level.overall(cells))
    if field.by_pixel is not None:
        return cells, LocalNoise.of(field.by_pixel, cells.blank, survey.usable, survey.pixels.shape, overall)
    return cells, LocalNoise.of(scales, cells.blank, survey.usable, survey.pixels.shape)


def copied_from_slab(slab: ChannelEstimate, plane: Plane) -> ChannelEstimate:
    """Copy a slab's figures to a slice that is too small to survey, keeping the slice's own area."""
    level, shape = np.full((1, 1), slab.std or slab.sigma), plane.pixels.shape
    area = plane.pixels.size if plane.usable is None else np.count_nonzero(plane.usable)
    return replace(
        slab,
        area=float(area),
        evidence=None,
        local=LocalNoise.of(level, np.zeros((1, 1), bool), plane.usable, shape),
    )


def without_noise(cells: Cells, scales: Array) -> Array:
    """Move each cell's intensity towards its surroundings' by the share of their variance that noise explains.

    This is Lee's (1980) filter, over 5x5 cells.
    """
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


def mean_of(cells: Cells) -> float:
    return float(np.sum(cells.intensity * (cells.weight / cells.weight.sum(dtype=float))))


def signal_to_noise(cells: Cells, std: float | None, offset: float | None) -> float | None:
    """Return the mean signal over `std`. A scale on which the signal goes negative has no known zero."""
    if std is None or (
        offset is None and cells.weight[cells.intensity < -std].sum() > 0.05 * cells.weight.sum()
    ):
        return None
    ratio = (mean_of(cells) - (offset or 0)) / std
    return ratio if ratio > 0 else None


def gather_evidence(field: NoiseField, sigma: float, shape: tuple[int, ...]) -> Evidence:
    support = field.support
    shown = (support.weights >= LEAST_SHOWN_WEIGHT) & (support.y > 0) & (support.y < 1)
    tops, lefts = (
        np.rint(centres[shown] * length - support.size / 2).astype(int)
        for centres, length in zip((support.y, support.x), shape, strict=True)
    )
    weights, pattern = support.weights[shown], field.fixed_pattern.picture if field.fixed_pattern else None
    return Evidence(support.size, tops, lefts, weights, field.residuals, sigma, field.curve, pattern)


def describe_curve(fit: CurveFit, sigma: float, ratio: float | None) -> Curve:
    """Return the curve as it is reported, under the name of the simplest law that its bins establish.

    `ratio` is std over sigma, or None for noise without a variance.
    """
    bins = tuple(
        CurveBin(float(level), float(scale), Uncertainty.of(error).plus(BIN_SCATTER).around(float(scale)))
        for level, scale, error in zip(fit.bins.intensity, fit.bins.scale, fit.bins.uncertainty, strict=True)
    )
    # A constant curve uses `sigma` itself, which is more precise than any one bin.
    curve = Curve("constant", (sigma * sigma, 0.0, 0.0), None, None, bins, read_noise=fit.read_noise)
    if fit.variance.degree() == 0:
        return curve
    c0, c1, c2 = fit.coefficients()
    if ratio and (gain := fit.gain(ratio)) is not None:
        return replace(
            curve,
            model="poisson-gaussian",
            variance=(c0, c1, 0.0),
            gain=gain,
            variance_at_zero=c0 * ratio**2,
            gain_ci=Uncertainty.of(fit.whole_gain_error).around(gain),
        )
    if fit.is_flat:
        return curve
    contrast = ratio and fit.scaled(ratio).speckle_contrast()
    looks = contrast and looks_of_speckle(contrast, fit.skewness)
    return replace(curve, model="quadratic", variance=(c0, c1, c2), looks=looks)


def profile_of(field: NoiseField, curve: Curve, cells: Cells, overall: float) -> ChannelProfile:
    """Return what would be the same in another image from the instrument. `overall` is the plane's std or scale."""
    by_intensity, shown = Level(field.level.intensity, field.level.scale), cells.intensity[cells.weight > 0]
    rows, columns = field.spectrum.stripes or (0.0, 0.0)
    contrast = curve.looks and field.curve.bins.scaled(field.tail.std_ratio or 1).contrast()
    slope, zero = photon_law(field)
    unplaced = by_intensity.overall(cells)
    by_position = Level(np.zeros(1), np.array([unplaced / field.level.overall(cells)]), field.level.factor)
    level = by_intensity.scaled(overall / unplaced)
    if field.dark:  # a ladder's cells average its exposures, and only its curve separates them
        shown = field.curve.bins.intensity
        level = Level(shown, field.curve.bins.scale * (field.tail.std_ratio or 1))
    return ChannelProfile(
        level=level,
        overall=overall,
        error=field.uncertainty.plus(field.tail.std_error).error,
        intensities=np.quantile(shown, QUANTILES),
        nu=field.tail.nu,
        spectrum=replace(Spectrum.white(SIZE), stripes=field.spectrum.stripes)
        if field.spectrum.by_chance
        else field.spectrum,
        row_std=overall * math.sqrt(rows),
        column_std=overall * math.sqrt(columns),
        colour_correlation=field.spectrum.colours,
        chroma=field.spectrum.chroma,
        gain=slope,
        zero=zero,
        looks=contrast and contrast**-2,
        counted=field.method in ("photon", "repeats", "stack") and field.tail.nu == math.inf,
        dark=dark_profile(field.dark, cells) if field.dark else None,
        by_position=by_position if field.level.factor.size > 1 else None,
    )


def photon_law(field: NoiseField) -> tuple[float | None, float]:
    """Return the slope and the zero of variance = slope * (intensity - zero), if that holds beyond what was measured.

    A line too uncertain for a gain may still be extrapolated to the peaks of stars, which no block's mean reaches.
    """
    offset, slope, _ = field.curve.coefficients()
    if not (field.tail.std_ratio and field.curve.extrapolates and 0 < slope < math.inf):
        return None, 0.0
    return slope * field.tail.std_ratio**2, -offset / slope


def dark_profile(field: NoiseField, cells: Cells) -> ChannelProfile:
    """Return the profile of a ladder's darkest exposure, as noise of one level."""
    std = field.std(cells)
    constant = Curve("constant", (std * std, 0.0, 0.0), None, None, ())
    profile = profile_of(replace(field, level=Level.constant(std)), constant, cells, std)
    return replace(profile, intensities=np.quantile(field.curve.bins.intensity, QUANTILES))
