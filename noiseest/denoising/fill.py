"""Pixels that are no measurement, though nothing marks them: fill, a detector's gaps, saturation and labels.

Their sign is that neighbours are exactly equal, more often than noise could make them. A wrong "fill" only keeps
its noise, while fill that passes for data is ruined. So the rules lean towards fill.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from noiseest.arrays import Array
from noiseest.profile.channel import ChannelProfile
from noiseest.survey.enlargement import original_pixels
from noiseest.survey.missing import live_lines
from noiseest.survey.sensor import histogram

# A constant patch is fill if noise makes it with a chance below this.
FALSE_FILL_CHANCE = 1e-7
# A value that noise gives less often than this is fill wherever it stands.
RARE_VALUE_CHANCE = 0.02
# Any constant square of the first side is fill. So is one of the second, unless this share of all neighbours
# are equal, as in a JPEG.
LARGE_SQUARE, SMALL_SQUARE, SMOOTH_TIE_SHARE = 17, 4, 0.1
# So many of the commonest, the lowest and the highest values are tried as fill.
SUSPECT_VALUES = 3
# A value is a spike of the histogram if it has this many times as many pixels as any near it, and a few more.
SPIKE_RATIO, LEAST_SPIKE_PIXELS = 4, 6
# The ragged rim of a fill belongs to it, if the value's other pixels are fewer than this share of the fill.
MOST_RIM_SHARE = 0.2
# In a drawing or a label image, this share of the foreground lies in constant squares of 2x2 pixels.
DRAWING_FLAT_SHARE = 0.9


def fill_of(pixels: Array, usable: Array | None, noise: ChannelProfile, impulses: bool) -> Array:
    """Tell which pixels are fill. With `impulses`, lone pixels at the ends of the range are noise."""
    levels, counts = histogram(pixels, usable)
    fill = ~live_lines(pixels)[:, None] | ~live_lines(pixels.T)
    judged = fill.copy() if usable is None else fill | ~usable
    order = np.arange(len(levels))
    suspects = np.r_[np.argsort(counts)[-SUSPECT_VALUES:], order[:SUSPECT_VALUES], order[-SUSPECT_VALUES:]]
    for index in np.unique(suspects):
        value, others = levels[index], order != index
        distances = np.abs(levels / 2 - value / 2)
        step = 2 * float(distances[others].min(initial=np.inf))
        reach = max(2 * float(noise.std_at(np.array(value, float))), 1.01 * min(step, noise.gain or 1))
        rival = counts[others & (distances <= reach / 2)].max(initial=0)
        is_spike = counts[index] > SPIKE_RATIO * rival + LEAST_SPIKE_PIXELS
        is_outer = min(index, order[-1] - index) < SUSPECT_VALUES
        if not (is_spike or (is_outer and counts[index] >= SMALL_SQUARE**2)):
            continue
        equal = pixels == pixels.dtype.type(value)
        near = (pixels >= float(value) - reach) & (pixels <= float(value) + reach) & ~equal
        # How often noise gives this value, judged by the pixels next to those of a similar one.
        chance = np.count_nonzero(near[:, :-1] & equal[:, 1:]) / (np.count_nonzero(near) + 1)
        patches = improbable_patches(equal, max(chance, RARE_VALUE_CHANCE))
        is_impulse = impulses and (pixels.dtype.kind == "u" or (step < 100 * reach and not patches.any()))
        is_isolated = not is_outer and counts[index] > rival / RARE_VALUE_CHANCE
        if is_isolated or (chance < RARE_VALUE_CHANCE and not is_impulse and (is_spike or patches.any())):
            # What lies even further out, as a bad pixel's -2 beside a gap's -1, is a flag too.
            patches = equal | (pixels <= value) if index < SUSPECT_VALUES and value < 0 else equal
        fill |= patches
        judged |= equal
    ties = (pixels[:, 1:] == pixels[:, :-1]) & ~judged[:, 1:]
    is_smooth = np.count_nonzero(ties) > SMOOTH_TIE_SHARE * np.count_nonzero(~judged)
    return fill | constant_squares(pixels, LARGE_SQUARE if is_smooth else SMALL_SQUARE) & ~judged


def improbable_patches(equal: Array, chance: float) -> Array:
    """Return the squares and the straight lines that are too large for pixels that are `equal` with this chance."""
    area = math.ceil(math.log(FALSE_FILL_CHANCE) / math.log(min(chance, 0.999)))
    side = math.ceil(math.sqrt(area))
    patches = np.zeros(equal.shape, bool)
    for shape in ((side, side), (1, 2 * area), (2 * area, 1)):
        patches |= dilated(eroded(equal, shape), shape)
    if 0 < np.count_nonzero(equal & ~patches) < MOST_RIM_SHARE * np.count_nonzero(patches):
        return ndimage.binary_propagation(patches, np.ones((3, 3)), equal)
    return patches


def constant_squares(pixels: Array, side: int) -> Array:
    """Tell which pixels lie in a constant square."""
    corner, flat = pixels[:-1, :-1], np.zeros(pixels.shape, bool)
    flat[:-1, :-1] = (corner == pixels[1:, :-1]) & (corner == pixels[:-1, 1:]) & (corner == pixels[1:, 1:])
    return dilated(eroded(flat, (side - 1, side - 1)), (side, side))


def eroded(mask: Array, shape: tuple[int, int]) -> Array:
    """Return the top left corners of the rectangles that the mask fills."""
    mask = mask.copy()
    for lines, length in zip((mask, mask.T), shape, strict=True):
        for shift in doublings(length):
            lines[:-shift] &= lines[shift:]
            lines[-shift:] = False
    return mask


def dilated(starts: Array, shape: tuple[int, int]) -> Array:
    """Widen such corners to their rectangles, in place."""
    for lines, length in zip((starts, starts.T), shape, strict=True):
        for shift in doublings(length) if starts.any() else ():
            lines[shift:] |= lines[:-shift]
    return starts


def doublings(length: int) -> list[int]:
    """Return the shifts 1, 2, 4, ... by which a pixel grows to this length."""
    return [min(2**power, length - 2**power) for power in range((length - 1).bit_length())]


def is_drawn(planes: Iterable[Array]) -> bool:
    """Tell a label image, a mask or a drawing: apart from its background, it consists of constant areas."""
    flat = foreground = 0
    for pixels in planes:
        pixels = pixels[np.ix_(*lines)] if (lines := original_pixels(pixels)) else pixels
        levels, counts = histogram(pixels, None)
        shown = (pixels != levels[counts.argmax()]) & (pixels == pixels)
        flat += int(np.count_nonzero(shown & constant_squares(pixels, 2)))
        foreground += int(np.count_nonzero(shown))
    return bool(flat > DRAWING_FLAT_SHARE * foreground)
