"""One profile for a channel of a stack, from those of its slices or frames."""

import math
from dataclasses import replace

import numpy as np

from noiseest.field.level import root_mean_square
from noiseest.profile.channel import QUANTILE_WEIGHTS, ChannelProfile
from noiseest.profile.pooling import pooled_channel, sampled_planes
from noiseest.profile.strangers import tolerance


def typical_profile(planes: list[ChannelProfile], overall: float) -> ChannelProfile:
    """Return the profile of the plane whose level is nearest to the `overall` one, with the planes' mean spectrum."""
    nearest = min(planes, key=lambda plane: abs(math.log(plane.overall / overall)))
    alike = [one.spectrum.power for one in planes if one.spectrum.size == nearest.spectrum.size]
    spectrum = replace(nearest.spectrum, power=np.mean(alike, axis=0))
    # A level that follows the brightness is the instrument's, whatever this plane happens to show.
    level = nearest.level if len(nearest.level.scale) > 1 else nearest.level.scaled(overall / nearest.overall)
    chromas = [one.chroma for one in planes if one.chroma is not None]
    chroma = np.median(chromas, axis=0) if chromas else None
    typical = replace(nearest, overall=overall, spectrum=spectrum, level=level, chroma=chroma)
    return with_common_curve(replace(typical, by_position=None), sampled_planes(planes))


def with_common_curve(typical: ChannelProfile, planes: list[ChannelProfile]) -> ChannelProfile:
    """Give the typical plane the curve through all planes, as when a stack fades, unless one of them is off it."""
    if len(planes) < 2:
        return typical
    pooled = pooled_channel([planes], [typical])

    def misfits(noise: ChannelProfile) -> list[float]:
        ratios = (noise.std_at(one.intensities) / one.std_at(one.intensities) for one in planes)
        return [root_mean_square(np.abs(np.log(ratio)), QUANTILE_WEIGHTS) for ratio in ratios]

    if np.greater(misfits(pooled), [tolerance(plane) for plane in planes]).any():
        return typical
    if sum(misfits(typical)) <= sum(misfits(pooled)):
        return replace(typical, intensities=pooled.intensities)
    curve = "level", "intensities", "nu", "gain", "zero", "looks", "counted"
    return replace(typical, **{name: getattr(pooled, name) for name in curve})
