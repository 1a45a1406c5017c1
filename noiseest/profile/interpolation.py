"""A camera's profile at an ISO between two that were measured.

At each intensity the level is taken to be a power of the ISO. That is exact for photon noise, whose variance is in
proportion to the ISO, and for read noise, and it follows a camera that smooths more as the ISO rises.
"""

import math
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.field.level import Level, root_mean_square
from noiseest.profile.channel import QUANTILE_WEIGHTS, ChannelProfile
from noiseest.profile.pooling import mean_colour_fields, mean_spectrum
from noiseest.profile.profile import NoiseProfile


def interpolated(low: NoiseProfile, high: NoiseProfile, iso: float) -> NoiseProfile:
    """Return the profile at an ISO between those of two profiles with the same channels."""
    first, last = float(low.metadata["iso"]), float(high.metadata["iso"])
    fraction = math.log(iso / first) / math.log(last / first)
    nearer = high if fraction > 0.5 else low
    channels = (
        replace(own, profile=between(one.profile, other.profile, fraction))
        if one.profile and other.profile
        else own
        for one, other, own in zip(low.channels, high.channels, nearer.channels, strict=True)
    )
    return replace(
        nearer,
        channels=tuple(channels),
        warnings=tuple({one.code: one for one in (*low.warnings, *high.warnings)}.values()),
        images=low.images + high.images,
        has_impulses=low.has_impulses or high.has_impulses,
        metadata=nearer.metadata | {"iso": iso},
        **mean_colour_fields([low, high], np.array([1 - fraction, fraction])),
    )


def between(low: ChannelProfile, high: ChannelProfile, fraction: float) -> ChannelProfile:
    """Interpolate one channel. `fraction` runs from 0 at the lower ISO to 1 at the higher, evenly in log ISO."""
    weights = np.array([1 - fraction, fraction])

    def geometric(first: float, last: float) -> float:
        return first ** (1 - fraction) * last**fraction

    level, intensities = curve_between(low, high, fraction), weights @ [low.intensities, high.intensities]
    overall = root_mean_square(level.by_intensity(intensities), QUANTILE_WEIGHTS)
    tail = weights @ [1 / low.nu, 1 / high.nu]
    rows, columns = weights @ [low.stripe_shares, high.stripe_shares]
    noise = ChannelProfile(
        level=level,
        overall=overall,
        error=max(low.error, high.error),
        intensities=intensities,
        nu=1 / tail if tail else math.inf,
        spectrum=mean_spectrum([low, high], weights).with_stripes(rows, columns),
        row_std=overall * math.sqrt(rows),
        column_std=overall * math.sqrt(columns),
        looks=geometric(low.looks, high.looks) if low.looks and high.looks else None,
        dark=between(low.dark, high.dark, fraction) if low.dark and high.dark else None,
    )
    if not (low.gain and high.gain):
        return noise
    # The zero lies below the pedestal by the gain times the squared read noise in electrons: a line in the gain.
    gain = geometric(low.gain, high.gain)
    share = fraction if math.isclose(low.gain, high.gain) else (gain - low.gain) / (high.gain - low.gain)
    zero = low.zero + share * (high.zero - low.zero)
    return replace(noise, gain=gain, zero=zero, counted=low.counted and high.counted)


def curve_between(low: ChannelProfile, high: ChannelProfile, fraction: float) -> Level:
    """Return the level low^(1 - fraction) * high^fraction at each intensity.

    Where only one of the two was measured, its curve gives the shape, and their ratio is held.
    """
    knots = np.unique(np.r_[low.intensities, high.intensities])
    ranges = [(-np.inf, np.inf) if one.gain or one.looks else one.intensities[[0, -1]] for one in (low, high)]
    start, end = max(ranges[0][0], ranges[1][0]), min(ranges[0][1], ranges[1][1])
    shared: Array = knots.clip(start, end) if start < end else knots
    ratio = high.std_at(shared) / low.std_at(shared)
    in_low = (ranges[0][0] <= knots) & (knots <= ranges[0][1])
    scale = np.where(in_low, low.std_at(knots), high.std_at(knots) / ratio) * ratio**fraction
    return Level(knots, scale) if np.ptp(scale) > 1e-9 * scale.max() else Level.constant(float(scale[0]))
