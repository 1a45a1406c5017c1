"""What happens to an image after its detector. A kind is a function from two exposures and dice to two others."""

import io
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from catalogue import Catalogue
from patterns import COLUMNS, ROWS, SIDE, blotches, bowl, smooth_field, turned
from PIL import Image
from scipy import ndimage
from shots import Shots

from noiseest.arrays import Array
from noiseest.synthesis import filters
from noiseest.synthesis.camera import Dice

Step = Callable[[Shots, Dice], Shots]
STEPS: Catalogue[Step] = Catalogue()
# These leave each pixel's law as it is, so that they suit noise without a variance too.
POINTWISE = ("flat_field", "masked", "defects", "clipped", "overlaid")


def value_range(shots: Shots, spared: float = 0.0) -> tuple[float, float]:
    """Return the lowest value and the span of the first exposure, less a share at either end."""
    low, high = np.quantile(shots.pair[0, :, ::2, ::2], [spared, 1 - spared]).tolist()
    return low, high - low + 1e-9


def each_plane(pair: Array, change: Callable[[Array], Array]) -> Array:
    return np.array([[change(plane) for plane in planes] for planes in pair])


@STEPS.kind(2)
def flat_field(shots: Shots, dice: Dice) -> Shots:
    """Subtract a background, and divide by the response."""
    low, span = value_range(shots, 0.2)
    uneven_background, uneven_response = dice.chance(0.6), dice.chance(0.7)
    background = (low + span * dice.between(0, 1)) * (
        1 + uneven_background * dice.factor(0.01, 0.3) * smooth_field(dice, 3)
    )
    shape = -bowl(dice) if dice.chance(0.7) else smooth_field(dice, 3) / 3
    factor = np.exp(
        uneven_response * dice.factor(0.2, 1) * shape
        + dice.factor(0.002, 0.03) * dice.normal(SIDE, SIDE) * dice.chance(0.3)
    )
    uneven = uneven_response or (uneven_background and shots.by_brightness)
    return replace(
        shots,
        pair=(shots.pair - background * dice.chance(0.8)) * factor,
        variance=None if shots.variance is None else shots.variance * factor**2,
        linear=shots.linear and not uneven,
        counts=False,
        magnitude=False,
        by_position=shots.by_position or uneven,
    )


@STEPS.kind(3)
def toned(shots: Shots, dice: Dice) -> Shots:
    """A gamma, a logarithm, an S-curve or a histogram equalisation."""
    low, span = value_range(shots, dice.factor(1e-4, 0.01) * dice.chance(0.4))
    values, toe, kind = (shots.pair - low) / span, dice.factor(0.003, 0.3), dice.between(0, 1)
    if kind < 0.42:
        values = (values + toe).clip(toe / 8) ** (
            dice.between(0.3, 0.75) if dice.chance(0.85) else dice.between(1.3, 2.4)
        )
    elif kind < 0.7:
        values = np.log((values + toe).clip(toe / 8)) / -math.log(toe / 2) + 1
    elif kind < 0.82:
        values = 0.5 + np.tanh((values - dice.between(0, 0.6)) * dice.factor(1.5, 6)) / 2
    else:
        if dice.chance(0.5):  # equalising whole numbers leaves gaps between the common ones
            levels = max(255, span / shots.std())
            values = np.rint(levels * values) / levels
        shares = np.linspace(0, 1, 256)
        values = np.interp(values, np.quantile(values[0, :, ::2, ::2], shares), shares)
    return replace(shots.processed(255 * values), by_brightness=True, magnitude=False)


@STEPS.kind(3)
def resampled(shots: Shots, dice: Dice) -> Shots:
    """Enlarge, shrink, turn or shift by a part of a pixel."""
    zoom = dice.factor(0.6, 2.6) if dice.chance(0.75) else 1
    angle = dice.factor(0.003, 0.8) * dice.chance(0.55)
    source, shift = math.ceil(SIDE / zoom * (1 + angle)) + 8, dice.between(0, 1)
    cosine, sine = math.cos(angle) / zoom, math.sin(angle) / zoom
    spline, smoothness = dice.chance(0.3), dice.index(3)

    def resample(plane: Array) -> Array:
        wide = np.pad(plane, [(0, max(source - SIDE, 0))] * 2, "reflect")
        if not angle:
            method = Image.Resampling.BILINEAR, Image.Resampling.BICUBIC, Image.Resampling.LANCZOS
            box = shift, shift, shift + SIDE / zoom, shift + SIDE / zoom
            return np.asarray(Image.fromarray(wide).resize((SIDE, SIDE), method[smoothness], box))
        offset = [shift, shift + SIDE * sine]
        return ndimage.affine_transform(
            wide,
            [[cosine, sine], [-sine, cosine]],
            offset,
            (SIDE, SIDE),
            order=3 if spline else 1,
            mode="mirror",
        )

    return replace(shots.processed(each_plane(shots.pair, resample)), tables=None, usable=None)


@STEPS.kind(1)
def smoothed(shots: Shots, dice: Dice) -> Shots:
    if dice.chance(0.75):
        return shots.processed(filters.blur(shots.pair, dice.factor(0.4, 1.6)))
    return shots.processed(ndimage.uniform_filter(shots.pair, (1, 1, 1 + dice.index(3), 2 + dice.index(2))))


@STEPS.kind(0.8)
def sharpened(shots: Shots, dice: Dice) -> Shots:
    detail = shots.pair - filters.blur(shots.pair, dice.factor(0.6, 3))
    return shots.processed(shots.pair + dice.factor(0.3, 2) * detail)


@STEPS.kind(0.8)
def median_filtered(shots: Shots, dice: Dice) -> Shots:
    size = 3 if dice.chance(0.85) or shots.pair.shape[1] > 1 else 5
    return shots.processed(
        each_plane(shots.pair, lambda plane: ndimage.median_filter(plane, size)), nonlinear=True
    )


@STEPS.kind(0.5)
def denoised(shots: Shots, dice: Dice) -> Shots:
    reach, tolerance = 1 + dice.index(2), shots.std() * dice.factor(0.7, 3)
    return shots.processed(
        each_plane(shots.pair, lambda plane: filters.bilateral(plane, reach, tolerance)), nonlinear=True
    )


@STEPS.kind(0.2)
def interpolated(shots: Shots, dice: Dice) -> Shots:
    """Half of the pixels are the means of their neighbours, as in interlaced video or the green of a mosaic."""
    rows, columns = np.indices((SIDE, SIDE))
    down, across = (filters.neighbours(shots.pair, 1, axis) for axis in (-2, -1))
    if dice.chance(0.4):
        return shots.processed(np.where(rows % 2, down, shots.pair))
    return shots.processed(np.where((rows + columns) % 2, (down + across) / 2, shots.pair))


def through_webp(planes: Array, quality: int) -> Array:
    buffer = io.BytesIO()
    pixels = np.moveaxis(np.rint(planes).clip(0, 255).astype(np.uint8), 0, -1)
    Image.fromarray(pixels if len(planes) == 3 else pixels[..., 0]).save(
        buffer, "WEBP", quality=quality, method=0
    )
    return np.moveaxis(np.asarray(Image.open(buffer), np.float32), -1, 0)[: len(planes)]


@STEPS.kind(3)
def compressed(shots: Shots, dice: Dice) -> Shots:
    """Fit the values into 8 bits, and store them as JPEG or WebP."""
    low, span = value_range(shots, dice.factor(1e-4, 0.01) * dice.chance(0.4))
    margin = dice.between(0, 30)
    pair = (
        shots.pair
        if low > -40 and 60 < low + span < 300
        else margin + (shots.pair - low) * (255 - 2 * margin) / span
    )
    quality, subsampling = 100 - int(dice.factor(2, 55)), dice.index(3)
    tables = filters.jpeg_tables(quality) if dice.chance(0.9) else None
    stored = [
        filters.jpeg(planes, tables, subsampling) if tables else through_webp(planes, quality)
        for planes in pair.reshape(-1, 3 if pair.shape[1] == 3 else 1, SIDE, SIDE)
    ]
    return replace(
        shots.processed(np.reshape(stored, pair.shape), nonlinear=True), tables=tables, finished=True
    )


@STEPS.kind(1.5)
def clipped(shots: Shots, dice: Dice) -> Shots:
    """Saturate the highlights, or cut off what lies below a black level."""
    low = value_range(shots, dice.factor(0.005, 0.45))[0] if dice.chance(0.6) else -math.inf
    high = (
        sum(value_range(shots, dice.factor(0.002, 0.25)))
        if low == -math.inf or dice.chance(0.3)
        else math.inf
    )
    return limited(shots, low, high)


def limited(shots: Shots, low: float, high: float) -> Shots:
    """For noise that a fit models, the truth is that before clipping. Otherwise it is what is stored."""
    pair = shots.pair.clip(low, high)
    if shots.student or shots.linear or shots.tail > 0:
        return replace(shots, pair=pair, variance=shots.true_variance())
    changed = np.mean(pair[0, :, ::3, ::3] != shots.pair[0, :, ::3, ::3])
    return (
        replace(shots, pair=pair, variance=None, by_brightness=shots.by_brightness or changed > 0.02)
        if changed
        else shots
    )


@STEPS.kind(2)
def masked(shots: Shots, dice: Dice) -> Shots:
    """Zero what lies outside a field of view or an object, or mark it as holding no data."""
    kind = dice.index(4)
    if kind < 2:
        kept = np.hypot(ROWS, COLUMNS * dice.between(1, 1.3)) < dice.between(0.55, 1.2)
    elif kind == 2:
        kept = blotches(dice, 0.3, 0.9) if dice.chance(0.5) else turned(dice)[0] < dice.between(0, 80)
    else:
        signal = filters.blur(shots.pair.mean(axis=(0, 1)), dice.factor(1.5, 5))
        kept = signal > np.quantile(signal[::4, ::4], dice.between(0.1, 0.6))
    if dice.chance(0.25):
        return replace(shots, usable=kept if shots.usable is None else kept & shots.usable)
    lifted = shots.pair + (
        dice.factor(0.5, 20) * shots.std() - min(value_range(shots, 0.001)[0], 0)
    ) * dice.chance(0.4)
    variance = None if shots.variance is None else shots.variance * kept
    return replace(
        shots, pair=lifted * kept, variance=variance, counts=shots.counts and lifted.min() == shots.pair.min()
    )


@STEPS.kind(0.9)
def defects(shots: Shots, dice: Dice) -> Shots:
    """Hot pixels, dead lines, or salt and pepper. They are no noise."""
    low, span = value_range(shots, 1e-3)
    pair, kind = shots.pair.copy(), dice.index(4)
    if kind < 2:
        hot = dice.rng.random((SIDE, SIDE)) < dice.factor(5e-5, 1e-3)
        pair[..., hot] += dice.factor(10, 200) * shots.std() * dice.rng.uniform(0.5, 1.5, hot.sum())
    elif kind == 2:
        lines = np.s_[:: 3 + dice.index(10)] if dice.chance(0.5) else dice.rng.integers(SIDE, size=4)
        (pair if dice.chance(0.5) else pair.swapaxes(2, 3))[..., lines] = low
    else:
        struck = dice.rng.random((SIDE, SIDE)) < dice.factor(0.002, 0.08)
        pair[..., struck] = low + span * dice.rng.choice([-0.3, 1.3], struck.sum())
    return replace(shots, pair=pair, variance=shots.true_variance())


@STEPS.kind(0.4)
def overlaid(shots: Shots, dice: Dice) -> Shots:
    """Bars, a label or a frame that were drawn later, and have little noise or none."""
    low, span = value_range(shots, 0.01)
    drawn = np.abs(turned(dice)[0]) > dice.between(50, 90) if dice.chance(0.6) else blotches(dice, 0.02, 0.3)
    left = dice.factor(0.02, 0.3) * dice.chance(0.5)
    cover = low + span * (
        dice.between(0, 1) + dice.between(0, 0.1) * dice.chance(0.4) * smooth_field(dice, 2)
    )
    pair = np.where(drawn, cover + left * shots.std() * dice.normal(*shots.pair.shape), shots.pair)
    variance = np.where(drawn, (left * shots.std()) ** 2, shots.true_variance())
    return replace(
        shots,
        pair=pair,
        variance=variance,
        by_position=shots.by_position or left > 0,
        linear=False,
        counts=False,
    )


def stored(shots: Shots, dice: Dice) -> Shots:
    """Keep floats, or round to whole numbers: in 8 bits if the values about fit, or with any step.

    The features are blind to an offset, a sign and a scale, so none is simulated.
    """
    low, span = value_range(shots, 0.1)
    if shots.counts or dice.chance(0.27):
        return shots
    if low > -60 and low + span < 300 and shots.std() > 0.4 and dice.chance(0.6):
        shots = limited(shots, 0, 255)
        factor = 1.0
    else:
        factor = max(dice.factor(0.7, 100) / shots.std(), 1) if dice.chance(0.5) or shots.std() < 0.7 else 1.0
    known = shots.true_variance() if shots.student else shots.variance
    rounding = 0 if shots.student else 1 / 12
    return replace(
        shots,
        pair=np.rint(shots.pair * factor),
        variance=None if known is None else known * factor**2 + rounding,
    )
