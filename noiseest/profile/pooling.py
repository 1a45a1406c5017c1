"""One profile from those of many images, each of which counts by its precision."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.field.level import Level, root_mean_square
from noiseest.field.spectrum import Spectrum
from noiseest.profile.channel import QUANTILE_WEIGHTS, QUANTILES, ChannelProfile, std_ratio
from noiseest.profile.curves import LevelSamples, PooledCurve
from noiseest.profile.profile import NoiseProfile
from noiseest.records.codes import NoiseWarning

# Images of one instrument at one setting differ by about this much in log level, however well each is measured.
IMAGE_SCATTER = 0.015
# A law of physics is kept if it misses the pooled curve by less than this in log level, beyond two errors.
MOST_LAW_MISFIT = 0.025
# Below this nu the std is so much less certain than the scale that scales are pooled.
LEAST_NU_FOR_STD = 4.0
# A warning, a ripple or another trait stays if images with this share of the weight have it.
COMMON_WEIGHT = 1 / 3
# The pooled level is raised to that of the images themselves if it is lower by this factor.
MOST_RMS_SHORTFALL = 1.5
# So many planes of each channel stand for a stack.
POOLED_PLANES = 16


@dataclass(frozen=True, eq=False)
class MeasuredImage:
    """What pooling needs of one image or stack: its profile, and for each channel those of some of its planes."""

    name: str
    profile: NoiseProfile
    planes: tuple[list[ChannelProfile], ...]

    def noises(self) -> list[ChannelProfile]:
        return [channel.profile for channel in self.profile.channels if channel.profile]

    @property
    def weight(self) -> float:
        return float(np.mean([weight_of(noise) for noise in self.noises()]))


def sampled_planes(planes: Iterable[ChannelProfile | None]) -> list[ChannelProfile]:
    """Return the profiles that stand for a channel, from its first plane to its last. Planes may share one."""
    own = list(dict.fromkeys(filter(None, planes)))
    return [own[round(index)] for index in np.linspace(0, len(own) - 1, min(len(own), POOLED_PLANES))]


def weight_of(profile: ChannelProfile) -> float:
    """Return the inverse variance of a profile's log level."""
    return math.hypot(profile.error, IMAGE_SCATTER) ** -2


def pooled_nu(images: Sequence[list[ChannelProfile]]) -> float:
    """Return the nu of the mean 1/nu, or infinity if most of the weight says Gaussian."""
    tails = np.array([1 / plane.nu for planes in images for plane in planes])
    weights = np.array([weight_of(plane) / len(planes) for planes in images for plane in planes])
    return (
        float(weights.sum() / (weights @ tails)) if weights[tails > 0].sum() > weights.sum() / 2 else math.inf
    )


def tail_factor(nu: float, noise: ChannelProfile) -> float:
    """Return the factor that turns a level into that of noise with this nu."""
    return std_ratio(nu) / std_ratio(noise.nu) if nu < LEAST_NU_FOR_STD else 1.0


def level_samples(planes: list[ChannelProfile], nu: float) -> LevelSamples:
    """Return the levels that an image's planes show, as those of noise with this nu."""
    error = float(np.mean([weight_of(plane) for plane in planes])) ** -0.5
    levels = [plane.std_at(plane.intensities) * tail_factor(nu, plane) for plane in planes]
    # An intensity that a tenth of the image has is known about as well as the whole.
    own_error = error * np.sqrt(0.1 * len(planes) / np.tile(QUANTILE_WEIGHTS, len(planes)))
    return LevelSamples(
        np.concatenate([plane.intensities for plane in planes]), np.concatenate(levels), own_error, error
    )


def pool(images: Sequence[MeasuredImage]) -> NoiseProfile:
    """Pool images that have the same channels."""
    first, weights = images[0].profile, np.array([image.weight for image in images])
    channels = []
    for index, channel in enumerate(first.channels):
        shown = [image.planes[index] for image in images if image.planes[index]]
        wholes = [whole for image in images if (whole := image.profile.channels[index].profile)]
        channels.append(replace(channel, profile=pooled_channel(shown, wholes) if shown else None))
    planes = weighted_mean([image.profile.plane_correlation for image in images], weights)
    return replace(
        first,
        channels=tuple(channels),
        pixel_size=first.pixel_size if len({image.profile.pixel_size for image in images}) == 1 else None,
        plane_correlation=None if planes is None else float(planes),
        warnings=common_warnings(images, weights),
        images=len(images),
        has_impulses=is_common([image.profile.has_impulses for image in images], weights),
        is_lossy=is_common([image.profile.is_lossy for image in images], weights),
        metadata=agreed_metadata([image.profile for image in images]),
        **mean_colour_fields([image.profile for image in images], weights),
    )


def is_common(flags: Sequence[bool], weights: Array) -> bool:
    """Tell whether the flagged images have enough of the weight to mark the pooled profile."""
    return bool(weights[np.array(flags)].sum() >= COMMON_WEIGHT * weights.sum())


def mean_colour_fields(profiles: Sequence[NoiseProfile], weights: Array) -> dict[str, Any]:
    """Return the fields of a profile that say how its colours share their noise."""
    colours = weighted_mean([one.channel_correlation for one in profiles], weights)
    logs = weighted_mean([None if one.chroma is None else np.log(one.chroma) for one in profiles], weights)
    return {
        "channel_correlation": None if colours is None else tuple(map(tuple, colours.tolist())),
        "chroma": None if logs is None else np.exp(logs),
    }


def agreed_metadata(profiles: Sequence[NoiseProfile]) -> dict[str, str | float]:
    """Return the metadata that none of the profiles contradicts."""
    stated = {key: value for one in reversed(profiles) for key, value in one.metadata.items()}
    return {
        key: value
        for key, value in stated.items()
        if len({str(one.metadata.get(key, value)).casefold() for one in profiles}) == 1
    }


def weighted_mean(values: Sequence[object], weights: Array) -> Array | None:
    """Return the mean of the values that are not None."""
    known = [index for index, value in enumerate(values) if value is not None]
    return np.average(np.array([values[i] for i in known]), axis=0, weights=weights[known]) if known else None


def common_warnings(images: Sequence[MeasuredImage], weights: Array) -> tuple[NoiseWarning, ...]:
    """Return one warning of each code that enough of the images have."""
    if len(images) == 1:
        return images[0].profile.warnings
    found: dict[str, dict[int, NoiseWarning]] = {}
    for index, image in enumerate(images):
        for warning in image.profile.warnings:
            found.setdefault(warning.code, {}).setdefault(index, warning)
    return tuple(
        next(iter(own.values())).after(f"In {len(own)} of {len(images)} images. In one of them: ")
        for own in found.values()
        if weights[list(own)].sum() >= COMMON_WEIGHT * weights.sum()
    )


def pooled_channel(images: Sequence[list[ChannelProfile]], wholes: list[ChannelProfile]) -> ChannelProfile:
    """Pool some planes of each image. `wholes` are the images' own profiles, over all their planes."""
    planes = [plane for own in images for plane in own]
    if len(planes) == 1:
        return replace(planes[0], by_position=None)
    weights = np.array([weight_of(plane) / len(own) for own in images for plane in own])
    nu = pooled_nu(images)
    points = [level_samples(own, nu) for own in images]
    curve, shown = PooledCurve.of(points), np.concatenate([one.intensity for one in points])
    shares = np.concatenate([np.tile(QUANTILE_WEIGHTS, len(own)) / len(own) for own in images])
    knots = np.unique(np.r_[shown.min(), curve.knots, shown.max()]) if len(curve.knots) > 1 else curve.knots
    level = Level(knots, curve.at(knots)[0])
    overall = root_mean_square(level.by_intensity(shown), shares)
    # A fit of logarithms gives a geometric mean. Where planes disagree, that is far below their root mean square.
    shortfall = root_mean_square(np.array([one.overall * tail_factor(nu, one) for one in wholes])) / overall
    if shortfall > MOST_RMS_SHORTFALL:
        level, overall = level.scaled(shortfall), overall * shortfall
        curve = replace(curve, level=curve.level * shortfall)
    rows, columns = pooled_stripes(planes, weights, overall)
    darks = [plane.dark for plane in planes if plane.dark]
    pooled = ChannelProfile(
        level=level,
        overall=overall,
        error=float(weights.sum() ** -0.5),
        intensities=np.quantile(shown, QUANTILES, weights=shares, method="inverted_cdf"),
        nu=nu,
        spectrum=mean_spectrum(planes, weights),
        row_std=rows,
        column_std=columns,
        dark=pooled_channel([[dark] for dark in darks], darks) if len(darks) == len(planes) else None,
    )
    pooled = replace(pooled, spectrum=pooled.spectrum.with_stripes(*pooled.stripe_shares))
    return with_law(pooled, curve, planes, weights)


def pooled_stripes(planes: list[ChannelProfile], weights: Array, overall: float) -> Array:
    """Return the standard deviations of the rows' and of the columns' offsets.

    Stripes are as strong at any brightness, so the quietest planes show them best: the error of their variance
    grows with the square of the plane's level. A plane whose scene hides them hardly counts.
    """
    levels = np.array([plane.overall / overall for plane in planes])
    variances = np.square([(plane.row_std / overall, plane.column_std / overall) for plane in planes])
    seen = np.array([1e-9 if plane.spectrum.stripes is None else 1 for plane in planes])
    return overall * np.sqrt(np.average(variances, axis=0, weights=seen * weights / levels**4))


def mean_spectrum(planes: list[ChannelProfile], weights: Array) -> Spectrum:
    """Return the mean spectrum without stripes, of those in the usual size of block."""
    votes = Counter[int]()
    for plane, weight in zip(planes, weights, strict=True):
        votes[plane.spectrum.size] += weight
    size = votes.most_common(1)[0][0]
    weights = weights * [plane.spectrum.size == size for plane in planes]
    spectra = [plane.pixel_spectrum for plane, weight in zip(planes, weights, strict=True) if weight]
    weights = weights[weights > 0] / weights.sum()
    slants = [
        weight * one.slant for one, weight in zip(spectra, weights, strict=True) if one.slant is not None
    ]
    rippled = weights * [bool(spectrum.ripples) for spectrum in spectra]
    return Spectrum(
        size,
        weights @ np.array([spectrum.power for spectrum in spectra]),
        slant=np.sum(slants, axis=0) if slants else None,
        ripples=spectra[rippled.argmax()].ripples if rippled.sum() > COMMON_WEIGHT else (),
    )


def with_law(
    pooled: ChannelProfile, curve: PooledCurve, planes: list[ChannelProfile], weights: Array
) -> ChannelProfile:
    """Give the profile the law of photons or of speckle, if that passes through the pooled curve."""
    errors, variance = curve.errors(), np.square(curve.level / pooled.overall)
    # In units of the overall level, photon noise is the line variance = slope * (place - its zero).
    place, precision = (curve.knots - curve.knots[0]) / pooled.overall, (2 * errors * variance) ** -2

    def usual(values: Sequence[float | None]) -> float | None:
        """Return the mean of a parameter, if planes with most of the weight have it."""
        known = np.array([bool(value) for value in values])
        mean = weighted_mean([value or None for value in values], weights)
        return float(mean) if mean is not None and weights[known].sum() > weights.sum() / 2 else None

    candidates = [replace(pooled, looks=looks)] if (looks := usual([one.looks for one in planes])) else []
    slope = (usual([plane.gain for plane in planes]) or 0) / pooled.overall
    # Three knots whose levels differ clearly show the slope themselves.
    if len(place) > 2 and math.log(curve.level[-1] / curve.level[0]) > 5 * math.hypot(errors[0], errors[-1]):
        slope = np.polyfit(place, variance, 1, w=np.sqrt(precision))[0]
    if slope > 0:
        below_first = pooled.overall * np.average(variance - slope * place, weights=precision) / slope
        zero = curve.knots[0] - below_first
        counted = bool(usual([plane.counted for plane in planes])) and pooled.nu == math.inf
        candidates.append(
            replace(pooled, gain=float(slope * pooled.overall), zero=float(zero), counted=counted)
        )
    for candidate in candidates:
        misfit = np.abs(np.log(np.maximum(candidate.std_at(curve.knots) / curve.level, 1e-9)))
        if (misfit - 2 * errors).max() < MOST_LAW_MISFIT:
            return candidate
    return pooled
