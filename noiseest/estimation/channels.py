"""One figure for an image from the estimates of its channels."""

import math
from collections.abc import Callable, Sequence
from statistics import fmean

from noiseest.errors import NoEstimateError
from noiseest.estimation.results import ChannelEstimate, Estimate, Interval, Mean, NoiseWarning


def root_mean_square(values: Sequence[float]) -> float:
    return math.hypot(*values) / math.sqrt(len(values))


def pooled_nu(values: Sequence[float]) -> float:
    if len(set(values)) == 1:
        return values[0]
    return 1 / fmean(1 / value for value in values)


def pooled_interval(
    intervals: Sequence[Interval | None], pool: Callable[[Sequence[float]], float]
) -> Interval | None:
    """Pool the ends. Channels share their texture, so their errors do not average out."""
    known = [interval for interval in intervals if interval]
    return (pool([low for low, _ in known]), pool([high for _, high in known])) if known else None


def pooled_mean(means: Sequence[Mean | None]) -> Mean | None:
    known = [mean for mean in means if mean]
    if not known:
        return None
    return Mean(pooled_nu([mean.nu for mean in known]), root_mean_square([mean.sigma for mean in known]))


def pooled_warnings(channels: Sequence[ChannelEstimate]) -> tuple[NoiseWarning, ...]:
    """Return one warning of each code: that of the first channel that has it."""
    if len(channels) == 1:
        return channels[0].warnings
    found: dict[str, list[tuple[str, str]]] = {}
    for channel in channels:
        for warning in channel.warnings:
            found.setdefault(warning.code, []).append((channel.name, warning.message))
    return tuple(
        NoiseWarning(code, f"In {name}{f' and {len(rest)} more' if rest else ''}: {message}")
        for code, ((name, message), *rest) in found.items()
    )


def combine(channels: Sequence[ChannelEstimate]) -> Estimate:
    """Pool the channels that have an estimate."""
    good = [channel for channel in channels if not channel.error]
    if not good:
        raise NoEstimateError(channels[0].error)
    stds = [channel.std for channel in good if channel.std is not None]
    std = root_mean_square(stds) if len(stds) == len(good) else None
    signals = [channel.snr * channel.std for channel in good if channel.snr and channel.std]
    methods = {channel.method for channel in good}
    return Estimate(
        method=methods.pop() if len(methods) == 1 else "mixed",
        snr=fmean(signals) / std if std and len(signals) == len(good) else None,
        std_ci=pooled_interval([channel.std_ci for channel in good], root_mean_square) if std else None,
        nu=pooled_nu([channel.nu for channel in good]),
        sigma=root_mean_square([channel.sigma for channel in good]),
        std=std,
        nu_ci=pooled_interval([channel.nu_ci for channel in good], pooled_nu),
        sigma_ci=pooled_interval([channel.sigma_ci for channel in good], root_mean_square),
        arithmetic=pooled_mean([channel.arithmetic for channel in good]),
        geometric=pooled_mean([channel.geometric for channel in good]),
        warnings=pooled_warnings(channels),
    )
