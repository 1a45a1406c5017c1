"""Finding the images that do not belong with the others: those of another instrument, setting or format."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from noiseest.field.level import root_mean_square
from noiseest.profile.channel import ChannelProfile
from noiseest.profile.curves import PooledCurve
from noiseest.profile.pooling import (
    COMMON,
    SHARES,
    UNSTEADY_NU,
    Measured,
    points_of,
    pooled_channel,
    pooled_nu,
)
from noiseest.profile.profile import NoiseProfile

# An image's level is another one if it departs by this many standard errors, and by this factor.
EVIDENCE, LEAST_FACTOR = 3.5, 1.2
# Its noise is of another kind if the correlation of neighbours, or 1/nu, departs by this much from the median.
OTHER_KIND = 0.3
# Of many bands, so many are compared.
COMPARED_CHANNELS = 8

Reasons = dict[Measured, str]


def strangers_among(images: Sequence[Measured]) -> tuple[Reasons, bool]:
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


def describes(profile: NoiseProfile, images: Sequence[Measured]) -> bool:
    """Tell whether a pooled profile is right for most planes. The planes of one stack may disagree too."""
    misses = [
        abs(math.log(rms_level(channel.profile, plane) / rms_level(plane, plane)))
        > max(math.log(LEAST_FACTOR), EVIDENCE * plane.error)
        for image in images
        for channel, planes in zip(profile.channels, image.planes, strict=True)
        for plane in planes
        if channel.profile and plane.nu >= UNSTEADY_NU
    ]
    return sum(misses) <= COMMON * len(misses)


def with_common_curve(typical: ChannelProfile, planes: list[ChannelProfile]) -> ChannelProfile:
    """Give a stack's typical plane the curve through all planes, as when it fades, unless one of them is off it."""
    if len(planes) < 2:
        return typical
    pooled = pooled_channel([planes], [typical])

    def misfits(noise: ChannelProfile) -> list[float]:
        ratios = (noise.std_at(one.intensities) / one.std_at(one.intensities) for one in planes)
        return [root_mean_square(np.abs(np.log(ratio)), SHARES) for ratio in ratios]

    allowed = [max(math.log(LEAST_FACTOR), EVIDENCE * plane.error) for plane in planes]
    if np.greater(misfits(pooled), allowed).any():
        return typical
    if sum(misfits(typical)) <= sum(misfits(pooled)):
        return replace(typical, intensities=pooled.intensities)
    curve = "level", "intensities", "nu", "gain", "zero", "looks", "counted"
    return replace(typical, **{name: getattr(pooled, name) for name in curve})


def rms_level(noise: ChannelProfile, plane: ChannelProfile) -> float:
    """Return the root mean square of a level over the intensities of a plane."""
    return root_mean_square(noise.std_at(plane.intensities), SHARES)


def with_other_channels(images: Sequence[Measured]) -> Reasons:
    names = {image: tuple(channel.name for channel in image.profile.channels) for image in images}
    usual = Counter(names.values()).most_common(1)[0][0]

    def listed(channels: tuple[str, ...]) -> str:
        return ", ".join(channels) if len(channels) <= 4 else f"{len(channels)} in number"

    return {
        image: f"Its channels are {listed(own)}, and those of the others {listed(usual)}."
        for image, own in names.items()
        if own != usual
    }


def with_other_kind(images: Sequence[Measured]) -> Reasons:
    traits = np.array(
        [
            np.mean(
                [(sum(one.pixel_spectrum.correlation()) / 2, 1 / one.nu) for one in image.noises()], axis=0
            )
            for image in images
        ]
    )
    usual, found = np.quantile(traits, 0.5, axis=0, method="lower"), {}
    for image, (correlation, tail) in zip(images, traits, strict=True):
        if abs(correlation - usual[0]) > OTHER_KIND:
            found[image] = (
                f"Neighbouring pixels share {correlation:z.0%} of its noise, and {usual[0]:z.0%} in the others."
            )
        elif abs(tail - usual[1]) > OTHER_KIND:
            found[image] = (
                f"Its noise has much {'heavier' if tail > usual[1] else 'lighter'} tails than the others'."
            )
    return found


def with_other_level(images: Sequence[Measured]) -> Reasons:
    """Return those that depart most. They pull the curve, so the others are judged again without them."""
    count = len(images[0].planes)
    departures: dict[Measured, list[tuple[float, float]]] = {}
    for channel in range(0, count, math.ceil(count / COMPARED_CHANNELS)):
        if shown := {image: image.planes[channel] for image in images if image.planes[channel]}:
            nu = pooled_nu(list(shown.values()))
            points = {image: points_of(planes, nu) for image, planes in shown.items()}
            curve = PooledCurve.of(list(points.values()))
            for image, own in points.items():
                departures.setdefault(image, []).append(curve.departure(own))
    scores, factors = {}, {}
    for image, found in departures.items():
        logs, errors = np.transpose(found)
        if math.sqrt(np.mean(logs**2)) > math.log(LEAST_FACTOR):
            scores[image] = math.sqrt(np.mean(np.square(logs / errors)))
            factors[image] = math.exp(logs[np.abs(logs / errors).argmax()])
    least = max(EVIDENCE, 0.8 * max(scores.values(), default=0))
    return {
        image: f"Its noise is {factors[image]:.2g} times that of the others at the same brightness."
        for image, score in scores.items()
        if score > least
    }
