"""Finding the images that do not belong with the others: those of another instrument, setting or format."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from noiseest.field.finding import Finding
from noiseest.field.level import root_mean_square
from noiseest.profile.channel import QUANTILE_WEIGHTS, ChannelProfile
from noiseest.profile.curves import PooledCurve
from noiseest.profile.pooling import (
    LEAST_NU_FOR_STD,
    MeasuredImage,
    level_samples,
    pooled_nu,
)
from noiseest.profile.profile import NoiseProfile

# An image's level is another one if it departs by this many standard errors, and by this factor.
DEPARTURE_SIGMAS, DEPARTURE_FACTOR = 3.5, 1.2
# Its noise is of another kind if the correlation of neighbours, or 1/nu, departs by this much from the median.
MOST_TRAIT_DIFFERENCE = 0.3
# A pooled profile may be wrong for this share of the planes.
MOST_MISSED = 1 / 3
# Of many bands, so many are compared.
COMPARED_CHANNELS = 8

Reasons = dict[MeasuredImage, Finding]  # why each of some images is left out


def strangers_among(images: Sequence[MeasuredImage]) -> tuple[Reasons, bool]:
    """Return the images to leave out, each with the reason, and whether the rest agree.

    Only a minority is left out. Where two halves disagree, nothing tells which is meant.
    """
    found = with_other_channels(images)
    rest = [image for image in images if image not in found]
    least = len(rest) // 2 + 1
    while len(rest) > 1 and (strange := with_other_kind(rest) or with_other_level(rest)):
        if len(rest) - len(strange) < least:
            return found, False
        found |= strange
        rest = [image for image in rest if image not in strange]
    return found, True


def fits_most_planes(profile: NoiseProfile, images: Sequence[MeasuredImage]) -> bool:
    """Tell whether a pooled profile is right for most planes. The planes of one stack may disagree too."""
    misses = [
        abs(math.log(rms_level(channel.profile, plane) / rms_level(plane, plane))) > tolerance(plane)
        for image in images
        for channel, planes in zip(profile.channels, image.planes, strict=True)
        for plane in planes
        if channel.profile and plane.nu >= LEAST_NU_FOR_STD
    ]
    return sum(misses) <= MOST_MISSED * len(misses)


def tolerance(plane: ChannelProfile) -> float:
    """Return how far a log level may lie from a plane's own, and still be the same."""
    return max(math.log(DEPARTURE_FACTOR), DEPARTURE_SIGMAS * plane.error)


def rms_level(noise: ChannelProfile, plane: ChannelProfile) -> float:
    """Return the root mean square of a level over the intensities of a plane."""
    return root_mean_square(noise.std_at(plane.intensities), QUANTILE_WEIGHTS)


def with_other_channels(images: Sequence[MeasuredImage]) -> Reasons:
    """Return the images whose channels are not the commonest ones."""
    names = {image: tuple(channel.name for channel in image.profile.channels) for image in images}
    usual = Counter(names.values()).most_common(1)[0][0]
    return {
        image: Finding("stranger.channels", own=own, usual=usual)
        for image, own in names.items()
        if own != usual
    }


def with_other_kind(images: Sequence[MeasuredImage]) -> Reasons:
    """Return the images whose noise has another spectrum or other tails than the median one."""

    def traits_of(noise: ChannelProfile) -> tuple[float, float]:
        return sum(noise.pixel_spectrum.correlation()) / 2, 1 / noise.nu

    traits = np.array([np.mean([traits_of(one) for one in image.noises()], axis=0) for image in images])
    usual, found = np.quantile(traits, 0.5, axis=0, method="lower"), {}
    for image, (correlation, tail) in zip(images, traits, strict=True):
        if abs(correlation - usual[0]) > MOST_TRAIT_DIFFERENCE:
            found[image] = Finding("stranger.correlation", own=correlation, usual=usual[0])
        elif abs(tail - usual[1]) > MOST_TRAIT_DIFFERENCE:
            found[image] = Finding("stranger.heavier" if tail > usual[1] else "stranger.lighter")
    return found


def with_other_level(images: Sequence[MeasuredImage]) -> Reasons:
    """Return the images whose level departs most from the others' curve.

    They pull that curve, so the rest are judged again without them.
    """
    count = len(images[0].planes)
    departures: dict[MeasuredImage, list[tuple[float, float]]] = {}
    for channel in range(0, count, math.ceil(count / COMPARED_CHANNELS)):
        if shown := {image: image.planes[channel] for image in images if image.planes[channel]}:
            nu = pooled_nu(list(shown.values()))
            points = {image: level_samples(planes, nu) for image, planes in shown.items()}
            curve = PooledCurve.of(list(points.values()))
            for image, own in points.items():
                departures.setdefault(image, []).append(curve.departure(own))
    scores, factors = {}, {}
    for image, found in departures.items():
        logs, errors = np.transpose(found)
        if math.sqrt(np.mean(logs**2)) > math.log(DEPARTURE_FACTOR):
            scores[image] = math.sqrt(np.mean(np.square(logs / errors)))
            factors[image] = math.exp(logs[np.abs(logs / errors).argmax()])
    least = max(DEPARTURE_SIGMAS, 0.8 * max(scores.values(), default=0))
    return {
        image: Finding("stranger.level", factor=factors[image])
        for image, score in scores.items()
        if score > least
    }
