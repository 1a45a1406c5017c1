"""The difference of two frames, without what is no noise: a shift, flicker, drift and things that moved."""

import math
from dataclasses import astuple, dataclass

import numpy as np
from scipy import ndimage

from noiseest.arrays import Array
from noiseest.errors import InputError
from noiseest.field.ripples import find_ripples, periodogram, window_of
from noiseest.repeats.drift import smooth_part
from noiseest.repeats.motion import changed_blocks, hidden_variance, shimmer
from noiseest.repeats.residuals.planes import (
    MOST_COMPARED_PIXELS,
    as_blocks,
    enlarged,
    regress,
    robust_scale,
    thinned,
)
from noiseest.repeats.residuals.shift import improves, moved_back, whole_shift
from noiseest.repeats.residuals.sums import Residual
from noiseest.survey.blocks import SIZE

# Frames show different scenes if this share of the spread of their tiles' medians is not common to both,
MOST_UNSHARED = 0.4
# and if that is this many times the spread within a block, for tiles of each side. Blotches of noise stay below.
SCENE_OVER_NOISE = {4 * SIZE: 1.0, 2 * SIZE: 1.7, SIZE: 2.5}
# Fewer tiles than this cannot tell.
LEAST_COMPARED_TILES = 16
# A wave that holds more of a difference's variance than this is a grating that has moved.
MOST_IN_RIPPLE = 0.8
# A wave counts from this share of it on, which is as much as a shift must explain.
LEAST_IN_RIPPLE = 0.01
# A shift of this many pixels is worth a doubt, and smears the fixed pattern.
NOTABLE_SHIFT = 0.1


@dataclass(frozen=True)
class Corrections:
    """What was taken out of a difference, beyond flicker, and what could not be."""

    shift: float = 0.0  # of the second frame, in pixels
    fraction: float = 0.0  # the part of that which is no whole pixel, and is corrected only to first order
    drift: bool = False
    shimmer: float = 0.0  # the least share of the variance that small movements have left

    @property
    def is_shifted(self) -> bool:
        return self.shift > NOTABLE_SHIFT

    def or_larger(self, other: "Corrections") -> "Corrections":
        return Corrections(*map(max, astuple(self), astuple(other)))


def compare(
    first: Array, second: Array, first_usable: Array, second_usable: Array
) -> tuple[Residual, Corrections]:
    """Return the noise in the difference of two frames, and what was corrected to get it.

    The frames are in single precision, near 0, and finite even where they are not usable.
    """
    shift = whole_shift(first, second)
    shift = (0, 0) if any(shift) and is_ripple(second - first) else shift
    if any(shift):
        second, second_usable = moved_back(second, second_usable, shift)
    usable = first_usable & second_usable
    check_same_scene(first, second, usable)
    mean = (first + second) / 2
    slopes = list(np.gradient(mean))
    difference, (down, right) = without_flicker(second - first, mean, slopes, usable)
    neighbours = (9 * ndimage.uniform_filter(mean, 3, mode="mirror") - mean) / 8
    sparse = bool(2 * np.count_nonzero((first == second) & usable) > np.count_nonzero(usable))
    noise, drifts = without_drift(difference, usable, usable)
    changed = changed_blocks(noise, mean, sparse)
    if drifts and changed.any():  # a drift that follows something that moved leaves a halo around it
        noise, drifts = without_drift(difference, usable, still_pixels(usable, changed))
        changed = changed_blocks(noise, mean, sparse)
    hidden = hidden_variance(noise, mean, changed, np.reshape(as_blocks(usable).all(axis=1), changed.shape))
    distance, fraction = math.hypot(shift[0] - down, shift[1] - right), math.hypot(down, right)
    corrections = Corrections(distance, fraction, drifts, shimmer(noise, slopes, changed))
    return Residual(noise, mean, neighbours, usable, still_pixels(usable, changed), hidden), corrections


def without_drift(difference: Array, usable: Array, fitted: Array) -> tuple[Array, bool]:
    """Return one frame's noise, and whether a drift was subtracted. Only the `fitted` pixels show the drift."""
    drift, lost = smooth_part(difference, fitted)
    return (difference - drift) * usable * np.float32(1 / math.sqrt(2 * (1 - lost))), bool(lost)


def still_pixels(usable: Array, changed: Array) -> Array:
    """Return the usable pixels of the whole blocks that have not changed."""
    still = np.zeros(usable.shape, bool)
    still[: SIZE * changed.shape[0], : SIZE * changed.shape[1]] = enlarged(~changed)
    return usable & still


def check_same_scene(first: Array, second: Array, usable: Array) -> None:
    """Compare the medians of the largest tiles that there are enough of, once a gain and an offset are allowed for."""
    sides = (
        side for side in SCENE_OVER_NOISE if as_blocks(usable, side).all(axis=1).sum() >= LEAST_COMPARED_TILES
    )
    if not (side := next(sides, 0)):
        return
    whole = np.flatnonzero(as_blocks(usable, side).all(axis=1))
    whole = whole[:: len(whole) * side**2 // MOST_COMPARED_PIXELS + 1]
    tiles = [as_blocks(frame, side)[whole].reshape(-1, side) for frame in (first, second)]
    within = min(spread_within_blocks(as_blocks(values)) for values in tiles)
    medians = [np.median(values.reshape(len(whole), -1), axis=1) for values in tiles]
    if robust_scale(medians[1] - medians[0]) <= SCENE_OVER_NOISE[side] * within:
        return
    for own, other in (medians, medians[::-1]):
        offset, gain = regress(own, [np.ones(len(own)), other])
        unshared, spread = robust_scale(own - offset - gain * other), robust_scale(own - np.median(own))
        if within and unshared > max(MOST_UNSHARED * spread, SCENE_OVER_NOISE[side] * within):
            raise InputError(
                "show different scenes. Give exposures of one scene, or measure each image alone."
            )


def spread_within_blocks(blocks: Array) -> float:
    """Return half of the range of a typical block's pixels, without the outer eighths."""
    ordered = np.sort(blocks, axis=1)
    return float(np.median(ordered[:, -SIZE] - ordered[:, SIZE])) / 2


def without_flicker(
    difference: Array, mean: Array, slopes: list[Array], usable: Array
) -> tuple[Array, tuple[float, float]]:
    """Subtract an offset, a gain and, if it helps, a shift by a fraction of a pixel. Return that shift too."""
    chosen = thinned(usable)
    if not chosen.any():
        return difference, (0.0, 0.0)
    values, *terms = (thinned(plane)[chosen] for plane in (difference, surroundings(mean), *slopes))
    offset, gain, down, right = regress(values, [np.ones(len(values)), *terms])
    levels = thinned(mean)[chosen]
    if (bounded := within_reach(gain, values, levels)) != gain:
        gain, offset = bounded, float(np.median(values - bounded * levels))
    difference = difference - offset - gain * mean
    aligned = difference - down * slopes[0] - right * slopes[1]
    return (
        (aligned, (down, right))
        if improves(difference[usable], aligned[usable]) and not is_ripple(difference * usable)
        else (difference, (0.0, 0.0))
    )


def within_reach(gain: float, difference: Array, mean: Array) -> float:
    """Draw a gain into the range that the pixels' own means allow, since `surroundings` miss a fine texture.

    A fit to them is off by (b - a) / (2 var(mean)) if the frames' noise has the variances a and b, and |b - a| < a + b.
    """
    direct = regress(difference, [np.ones(len(mean)), mean])[1]
    noise, scene = (robust_scale(values - np.median(values)) for values in (difference, mean))
    reach = noise**2 / (2 * scene**2 + 1e-30)
    return float(np.clip(gain, direct - reach, direct + reach))


def is_ripple(difference: Array) -> bool:
    """Tell whether a difference holds one faint wave of interference, whose change of phase looks like a shift."""
    power = periodogram(window_of(difference))
    found = find_ripples(power, float(power.mean()) + 1e-30, LEAST_IN_RIPPLE)
    return len(found) == 1 and found[0].share < MOST_IN_RIPPLE


def surroundings(mean: Array) -> Array:
    """Return the scene at each pixel as the rows above and below show it, without their outliers.

    If one frame is noisier, a pixel's own mean goes with its difference, and that would pass for flicker.
    """
    wide = np.pad(mean, [(2, 2), (1, 1)], "reflect")
    left, right = wide[:, :-2], wide[:, 2:]
    median = wide[:, 1:-1].clip(np.minimum(left, right), np.maximum(left, right))
    return ndimage.uniform_filter1d((median[:-4] + median[1:-3] + median[3:-1] + median[4:]) / 4, 3)
