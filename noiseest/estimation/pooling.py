"""One figure for an image from the estimates of its channels."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.estimation.findings import file_findings, is_wide, unsteady_findings
from noiseest.estimation.messages import worded
from noiseest.estimation.results import (
    ChannelEstimate,
    Estimate,
    Interval,
    Mean,
    NoiseEstimate,
    PooledEstimate,
    by_label,
)
from noiseest.field.field import std_of
from noiseest.field.finding import Finding
from noiseest.field.level import root_mean_square
from noiseest.images.axes import MAX_COLOURS, Layout
from noiseest.images.raster import Raster
from noiseest.records.codes import NoiseWarning
from noiseest.settings import Settings

# Among many slices, a warning is the image's only if it concerns this share of the area.
COMMON_AREA_SHARE = 0.25
Pool = Callable[[Array, Array], float]


def skipped(channel: ChannelEstimate, error: NoEstimateError) -> ChannelEstimate:
    cause = error.for_shell()
    return replace(channel, error=cause, warnings=worded(Finding("channel_skipped", error=cause)))


def conclude(
    channels: Sequence[ChannelEstimate], raster: Raster, settings: Settings, plane_correlation: float | None
) -> NoiseEstimate:
    """Return the result for the planes of `raster`, whose axes the map will have."""
    apart = pool_each_channel(channels, raster.volume)
    whole = combine_pooled(apart) if apart else combine(channels, raster.volume)
    known = {warning.code for warning in whole.warnings}
    further = worded(*unsteady_findings(compared_planes(channels)), *file_findings(raster))
    whole = replace(whole, warnings=(*whole.warnings, *(new for new in further if new.code not in known)))
    stds = [one.std for one in channels if not one.error]
    return NoiseEstimate(
        **vars(whole),
        shape=raster.shape,
        dtype=raster.dtype,
        channels=tuple(channels),
        settings=settings,
        axes=raster.axes,
        pooled=apart,
        pixel_size=raster.pixel_size,
        channel_correlation=pooled_correlation(channels),
        layout=chosen_layout(raster, settings),
        plane_correlation=plane_correlation,
        std_max=whole.std and max(whole.std, *filter(None, stds), 0),
        band_names=raster.band_names,
        metadata=dict(raster.metadata),
        has_impulses=any(has_impulses(planes, raster.volume) for planes in by_label(channels).values()),
        is_lossy=bool(raster.lossy),
    )


def has_impulses(planes: Sequence[ChannelEstimate], volume: bool) -> bool:
    """Tell whether any plane has salt and pepper, or in a volume a good part of them."""
    struck = [plane.area for plane in planes if plane.has_impulses]
    return bool(struck) and sum(struck) >= COMMON_AREA_SHARE * volume * sum(plane.area for plane in planes)


def chosen_layout(raster: Raster, settings: Settings) -> Layout:
    """Return the image's axes, with only the chosen frames along the one that `frames` counts."""
    layout = raster.arrangement()
    counted = next((letter for letter, count in zip("FZC", raster.extent, strict=True) if count > 1), "")
    axes = [axis for axis in layout.leading if layout.axes[axis] == counted]
    if settings.frames is None or len(axes) != 1:
        return layout
    shape = list(layout.shape)
    shape[axes[0]] = len(settings.among(shape[axes[0]]))
    return replace(layout, shape=tuple(shape))


def compared_planes(planes: Sequence[ChannelEstimate]) -> Iterable[list[ChannelEstimate]]:
    """Return the planes whose levels are compared: those of each channel, or else all of many bands."""
    good = [plane for plane in planes if not plane.error]
    groups = by_label(good)
    return [good] if len(groups) == len(good) > MAX_COLOURS else groups.values()


def pooled_correlation(planes: Sequence[ChannelEstimate]) -> tuple[tuple[float, ...], ...] | None:
    """Return the mean over the frames of the correlation between the colours' noise."""
    found = [one.profile.colour_correlation for one in planes if one.profile]
    matrices = [matrix for matrix in found if matrix is not None]
    return tuple(map(tuple, np.mean(matrices, axis=0).tolist())) if matrices else None


def pool_each_channel(planes: Sequence[ChannelEstimate], volume: bool) -> tuple[PooledEstimate, ...]:
    """Return an estimate for each channel, if there are several and they have several planes."""
    groups = by_label(planes)
    if len(groups) in (1, len(planes)):
        return ()

    def pool(name: str, members: list[ChannelEstimate]) -> PooledEstimate:
        try:
            return PooledEstimate(name=name, **vars(combine(members, volume)))
        except NoEstimateError as error:
            skipping = worded(Finding("channel_skipped", error=error.for_shell()))
            return PooledEstimate(
                name=name,
                error=error.for_shell(),
                warnings=tuple(one.after(f"In {name}: ") for one in skipping),
            )

    return tuple(pool(name, members) for name, members in groups.items())


def combine_pooled(channels: Sequence[PooledEstimate]) -> Estimate:
    """Count each channel alike, since their noise may differ by any factor, and keep one warning of each code."""
    good = [channel for channel in channels if not channel.error]
    if not good:
        raise NoEstimateError(channels[0].error)
    first: dict[str, NoiseWarning] = {}
    for channel in channels:
        for warning in channel.warnings:
            first.setdefault(warning.code, warning)
    return replace(pooled_figures(good, np.ones(len(good)), many=False), warnings=tuple(first.values()))


def pooled_nu(values: Array, weights: Array) -> float:
    """Return the nu of the mean tail weight 1/nu."""
    if (values == values[0]).all():
        return float(values[0])
    return 1 / float(np.average(1 / values, weights=weights))


def pooled_scale(values: Array, weights: Array) -> float:
    return root_mean_square(values, weights) if np.isfinite(values).all() else math.inf


def pooled_value(values: Array, weights: Array) -> float:
    return float(values @ (weights / weights.sum()))


def pooled(values: Sequence[float | None], weights: Array, pool: Pool) -> float | None:
    known = np.array([value is not None for value in values])
    return pool(np.array(values)[known].astype(float), weights[known]) if known.any() else None


def pooled_interval(intervals: Sequence[Interval | None], weights: Array, pool: Pool) -> Interval | None:
    """Pool the ends. Channels share their texture, so their errors do not average out."""
    low, high = (
        pooled([interval and interval[end] for interval in intervals], weights, pool) for end in (0, 1)
    )
    return None if low is None or high is None else (low, high)


def pooled_mean(means: Sequence[Mean | None]) -> Mean | None:
    nu, sigma = np.array([(mean.nu, mean.sigma) for mean in means if mean]).reshape(-1, 2).T
    return Mean(pooled_nu(nu, np.ones(len(nu))), root_mean_square(sigma)) if len(nu) else None


def pooled_warnings(
    channels: Sequence[ChannelEstimate], weights: Array, least: float
) -> tuple[NoiseWarning, ...]:
    """Return one warning of each code that channels with at least this share of the weight have."""
    if len(channels) == 1:
        return channels[0].warnings
    found: dict[str, list[tuple[int, NoiseWarning]]] = {}
    for index, channel in enumerate(channels):
        for warning in channel.warnings:
            found.setdefault(warning.code, []).append((index, warning))
    common = []
    for places in found.values():
        indices, warnings = zip(*places, strict=True)
        if weights[list(indices)].sum() >= least * weights.sum():
            common.append(warnings[0].after(f"In {naming([channels[i].name for i in indices])}: "))
    return tuple(common)


def naming(names: list[str]) -> str:
    """Name the plane whose message is quoted, and those that have the same warning."""
    if len(names) == 1:
        return names[0]
    others = " and ".join(names[1:]) if len(names) <= 3 else f"{len(names) - 1} other planes"
    return f"{names[0]} (and likewise in {others})"


def combine(channels: Sequence[ChannelEstimate], volume: bool) -> Estimate:
    """Pool the channels that have an estimate: colours alike, and many slices, bands or frames by their area."""
    sound = np.array([not channel.error for channel in channels])
    good = [channel for channel in channels if not channel.error]
    if not good:
        raise NoEstimateError(channels[0].error)
    many = volume or len(channels) > MAX_COLOURS
    weights = np.array([one.area or 1.0 for one in good]) if many else np.ones(len(good))
    shares = np.full(len(channels), 0.0 if volume else weights.mean())
    shares[sound] = weights
    whole = pooled_figures(good, weights, many)
    # A plane of a stack may be less sure than the rest, as the first and the last are. That is no doubt of the whole.
    if whole.method == "stack" and not is_wide(whole.std_ci or whole.sigma_ci, 0):
        channels = [
            replace(one, warnings=tuple(own for own in one.warnings if own not in one.interval_doubts))
            for one in channels
        ]
    return replace(whole, warnings=pooled_warnings(channels, shares, COMMON_AREA_SHARE * volume))


def pooled_figures(good: Sequence[Estimate], weights: Array, many: bool) -> Estimate:
    """Pool estimates by these weights. Among `many` alike, a few that disagree are outvoted."""

    def each(name: str) -> list:
        return [getattr(channel, name) for channel in good]

    nu, sigma = pooled_nu(np.array(each("nu")), weights), pooled_scale(np.array(each("sigma")), weights)
    nu_ci, sigma_ci = (
        pooled_interval(each(name), weights, pool)
        for name, pool in (("nu_ci", pooled_nu), ("sigma_ci", pooled_scale))
    )
    stds, std_cis = each("std"), each("std_ci")
    if many:
        # The edges in one slice can pass for a tail that the others deny.
        if weights[np.isinf(each("nu"))].sum() > (1 - COMMON_AREA_SHARE) * weights.sum():
            nu, nu_ci = math.inf, nu_ci and (nu_ci[0], math.inf)
        stds = [
            own if own and one.nu > min(nu / 2, 4) else std_of(one.sigma, nu)
            for own, one in zip(stds, good, strict=True)
        ]
        std_cis = [ends if ends and (ends[1] < math.inf or nu < 4) else None for ends in std_cis]
    std = None if None in stds else pooled(stds, weights, pooled_scale)
    std_ci = pooled_interval(std_cis, weights, pooled_scale)
    signals = [channel.snr and channel.std and channel.snr * channel.std for channel in good]
    signal = pooled(signals, weights, pooled_value)
    signed = weights[[not value for value in signals]].sum() > many * COMMON_AREA_SHARE * weights.sum()
    patterns, methods = each("fixed_pattern_std"), set(each("method"))
    if many and nu == math.inf and std:
        sigma = std
    if std and sigma_ci and not std_ci:
        std_ci = sigma_ci[0] * std / sigma, sigma_ci[1] * std / sigma
    return Estimate(
        nu=nu,
        sigma=sigma,
        std=std,
        nu_ci=nu_ci,
        sigma_ci=sigma_ci and (min(sigma_ci[0], sigma), max(sigma_ci[1], sigma)),
        std_ci=(min(std_ci[0], std), max(std_ci[1], std)) if std and std_ci else None,
        method=methods.pop() if len(methods) == 1 else "mixed",
        mean=pooled(each("mean"), weights, pooled_value),
        snr=signal / std if signal and std and not signed else None,
        fixed_pattern_std=None if None in patterns else pooled(patterns, weights, pooled_scale),
        arithmetic=pooled_mean(each("arithmetic")),
        geometric=pooled_mean(each("geometric")),
    )
