"""The difference of two exposures, without what is no noise: a shift, flicker, drift and things that moved."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from noiseest.arrays import Array
from noiseest.errors import InputError
from noiseest.field.level import between
from noiseest.survey.basis import PLANE, basis
from noiseest.survey.blocks import MOST_MISSING, SIZE, row_means

# Frames are compared, and flicker is fitted, on at most about this many pixels.
MOST_COMPARED = 2**16
# Frames show different scenes if this share of the spread of their blocks' medians is not common to both.
MOST_UNSHARED = 0.4
# A shift counts if it adds this share to the variance of the difference.
LEAST_SHIFT = 0.01
# The user is told of a shift of this many pixels.
NOTABLE_SHIFT = 0.1
# Noise alone correlates the means of neighbouring blocks by less than this, even if it reaches over 2 pixels.
DRIFT_CORRELATION = 0.3
# Noise gives a block's plane this many times the power of the next patterns once in a hundred times.
STEEP = 10.0
# A block has changed if one of its statistics lies this many standard deviations above their median.
CHANGED = 4.5
# Noise seldom has this many times the amplitude of other blocks of its brightness.
LOUD = 2.0


@dataclass(frozen=True, eq=False)
class Pair:
    """Blocks in a grid of `shape`. `noise` is the difference over sqrt(2), and 0 where a pixel is missing."""

    shape: tuple[int, int]
    noise: Array
    present: Array
    still: Array  # which blocks hold only noise
    shift: tuple[float, float] | None  # of the second frame, down and right
    fraction: float  # the part of it that is no whole pixel, and that is corrected only to first order
    drifted: bool


def as_blocks(plane: Array) -> Array:
    rows, columns = (length // SIZE for length in plane.shape)
    return (
        plane[: rows * SIZE, : columns * SIZE]
        .reshape(rows, SIZE, columns, SIZE)
        .swapaxes(1, 2)
        .reshape(-1, SIZE**2)
    )


def robust_scale(values: Array) -> float:
    """Return about the standard deviation of the bulk, even if most of the values are 0."""
    sizes = np.abs(values)
    return float(np.mean(np.minimum(sizes, 3 * np.median(sizes[sizes > 0])))) * 1.25 if sizes.any() else 0.0


def regress(values: Array, terms: list[Array], usable: Array) -> list[float]:
    """Return the coefficients of a robust linear fit on a sample of the usable pixels."""
    sample = np.flatnonzero(usable.ravel()[:: usable.size // MOST_COMPARED | 1]) * (
        usable.size // MOST_COMPARED | 1
    )
    y, x = (
        values.ravel()[sample].astype(float),
        np.array([np.broadcast_to(term, values.shape).flat[sample] for term in terms], float),
    )
    residual, fitted = y - np.median(y), np.zeros(len(terms))
    for _ in range(5):
        weighted = x / (1 + np.square(residual / (3 * robust_scale(residual) + 1e-30)))
        fitted = np.linalg.lstsq(weighted @ x.T, weighted @ y)[0]
        residual = y - fitted @ x
    return fitted.tolist()


def improves(before: Array, after: Array) -> bool:
    """Tell whether a correction lessens a difference by more than chance would, outliers aside."""
    old, new = (
        values.ravel()[:: values.size // MOST_COMPARED | 1].astype(float) for values in (before, after)
    )
    reach = 10 * robust_scale(old)
    was, now = (np.square(values.clip(-reach, reach)).sum() for values in (old, new))
    return bool(now < (1 - LEAST_SHIFT - 3 / math.sqrt(max(old.size, 1))) * was)


def whole_shift(first: Array, second: Array) -> tuple[int, int]:
    """Return by how many whole pixels the second frame is displaced, if that clearly matches better than none."""
    part = tuple(slice(max(length // 2 - 192, 0), length // 2 + 192) for length in first.shape)
    window: Array = np.outer(*(np.hanning(length).astype(np.float32) for length in first[part].shape))
    spectra = [fft.rfft2((frame[part] - frame[part].mean()) * window) for frame in (first, second)]
    frequency = np.square(fft.fftfreq(len(window)))[:, None] + np.square(fft.rfftfreq(window.shape[1]))
    # The band between shading and the pixels' own fixed pattern, neither of which moves with the scene.
    match = fft.irfft2(spectra[1] * spectra[0].conj() * frequency * np.exp(-frequency / 0.02), window.shape)
    peak = np.unravel_index(match.argmax(), match.shape)
    if (
        match[peak] - match[0, 0] < 0.03 * match[peak]
        or match[peak] < 8 * 1.48 * np.median(np.abs(match))
        or match[peak] < 1.3 * -match.min()
    ):
        return 0, 0
    down, right = (
        int((index + length // 2) % length - length // 2)
        for index, length in zip(peak, match.shape, strict=True)
    )
    # Outliers, or one bright thing that moved, can make a peak too. A true shift matches most of the pixels better.
    before, after = (
        first[part] - frame for frame in (second[part], np.roll(second[part], (-down, -right), (0, 1)))
    )
    return (down, right) if improves(before - np.median(before), after - np.median(after)) else (0, 0)


def check_same_scene(first: Array, second: Array, usable: Array) -> None:
    """Compare the blocks' medians, once a gain and an offset are allowed for."""
    whole = as_blocks(usable).all(axis=1)
    if whole.sum() < 16:
        return
    ordered = [
        np.sort(as_blocks(frame)[whole][:: whole.sum() // 2048 + 1], axis=1) for frame in (first, second)
    ]
    medians = [values[:, SIZE**2 // 2] for values in ordered]
    within = min(float(np.median(values[:, -SIZE] - values[:, SIZE])) for values in ordered) / 2
    for own, other in (medians, medians[::-1]):
        offset, gain = regress(own, [np.ones(1), other], np.ones(len(own), bool))
        # Only a scene makes the blocks differ by more than their own pixels do.
        if (
            robust_scale(own - offset - gain * other)
            > max(MOST_UNSHARED * robust_scale(own - np.median(own)), within)
            and within
        ):
            raise InputError(
                "show different scenes. Give exposures of one scene, or measure each with `noiseest estimate`."
            )


def smooth_part(plane: Array, usable: Array) -> tuple[Array, float]:
    """Return the drift of a plane of noise, or 0 if it has none, and the share of white noise that goes with it."""
    shape = plane.shape[0] // SIZE, plane.shape[1] // SIZE
    present = row_means(as_blocks(usable))
    blocks, known = as_blocks(plane), as_blocks(usable)
    medians = np.sort(blocks, axis=1)[:, SIZE**2 // 2, None]
    reach = 4 * robust_scale((blocks - medians)[:: len(blocks) // 1024 + 1])
    means = (
        row_means(blocks.clip(medians - reach, medians + reach) * known) / np.maximum(present, 1e-9)
    ).reshape(shape)
    signs = np.sign(means - np.median(means)) * (present > 0).reshape(shape)
    alike = (signs[1:] * signs[:-1]).sum() + (signs[:, 1:] * signs[:, :-1]).sum()
    if math.sin(math.pi / 2 * alike / max(2 * np.count_nonzero(signs), 1)) < DRIFT_CORRELATION:
        return np.zeros((1, 1), np.float32), 0.0
    # What moved is no drift: the median of the surroundings stands in for it.
    typical = ndimage.median_filter(means, 5, mode="nearest")
    reach = 6 * robust_scale(means - typical)
    weight = present.reshape(shape) + 1e-6
    drift = ndimage.gaussian_filter(
        weight * np.where(np.abs(means - typical) > reach, typical, means), 0.8
    ) / ndimage.gaussian_filter(weight, 0.8)
    for axis in (1, 0):
        before, after, share = between(
            (np.arange(plane.shape[axis]) + 0.5) / (SIZE * shape[axis]), shape[axis]
        )
        share = np.expand_dims(share, 1 - axis)
        drift = (drift.take(before, axis) * (1 - share) + drift.take(after, axis) * share).astype(np.float32)
    return drift, 0.3 / SIZE**2


def changed_blocks(noise: Array, slopes: list[Array], mean: Array, shape: tuple[int, int]) -> Array:
    """Test each block for what noise lacks, whatever its level and law: a low pattern, or the scene's own edges.

    Each statistic is a sum over the root of its terms' squares. Noise is as likely to have either sign, so that
    is near a standard Gaussian.
    """
    tamed = np.arcsinh(noise / (row_means(np.abs(noise))[:, None] + 1e-20).astype(np.float32))
    squares = tamed * tamed

    def standard(terms: Array) -> Array:
        return row_means(terms) * SIZE / np.sqrt(row_means(terms * terms) + 1e-20)

    low = basis(SIZE).patterns[: 3 * PLANE]
    cells = tamed.reshape(-1, SIZE, SIZE)
    products = np.concatenate(
        [cells[:, 1:] * cells[:, :-1], (cells[..., 1:] * cells[..., :-1]).swapaxes(1, 2)], 1
    )
    statistics = [
        np.sqrt((np.square(tamed @ low.T) / (squares @ np.square(low.T) + 1e-20)).sum(axis=1)),
        np.hypot(*(standard(tamed * slope) for slope in slopes)),
        standard(products.reshape(len(noise), -1)),
    ]
    changed, live = np.zeros(len(noise), bool), noise.any(axis=1)
    if not live.any():
        return changed
    # A block that is far louder than others of its brightness needs less proof.
    amplitude = np.square(row_means(np.sqrt(np.abs(noise))))
    loud = np.zeros(len(noise), bool)
    for members in np.array_split(np.argsort(mean), min(8, len(mean))):
        low_end, middle = np.quantile(amplitude[members], [0.16, 0.5]) + 1e-30
        loud[members] = amplitude[members] > middle * max(LOUD, min(middle / low_end, 1e6) ** 3)
    around = ndimage.uniform_filter(statistics[-1].reshape(shape), 3).ravel() * 3
    for values in (*statistics, around):
        low_end, middle = np.quantile(values[live], [0.16, 0.5])
        changed |= values > middle + np.where(loud, CHANGED / 3, CHANGED) * max(middle - low_end, 0.5)
    return changed


def surroundings(mean: Array) -> Array:
    """Return the scene at each pixel as the rows above and below show it, without their outliers.

    If one frame is noisier, a pixel's own mean goes with its difference, and that would pass for flicker.
    """
    wide = np.pad(mean, [(2, 2), (1, 1)], "reflect")
    left, right = wide[:, :-2], wide[:, 2:]
    median = wide[:, 1:-1].clip(np.minimum(left, right), np.maximum(left, right))
    return ndimage.uniform_filter1d((median[:-4] + median[1:-3] + median[3:-1] + median[4:]) / 4, 3)


def compare(first: Array, second: Array, usable: Array) -> Pair:
    """The frames are in single precision, near 0, and finite even where they are not `usable`."""
    shift = whole_shift(first, second)
    if any(shift):
        inside = np.zeros_like(usable)
        inside[
            tuple(
                slice(max(-step, 0), length - max(step, 0))
                for step, length in zip(shift, usable.shape, strict=True)
            )
        ] = True
        second, usable = (
            np.roll(second, np.negative(shift), (0, 1)),
            usable & inside & np.roll(usable, np.negative(shift), (0, 1)),
        )
    check_same_scene(first, second, usable)
    mean, difference = (first + second) / 2, second - first
    slopes = list(np.gradient(mean))
    offset, gain, down, right = regress(difference, [np.ones(1), surroundings(mean), *slopes], usable)
    difference -= offset + gain * mean
    corrected = difference - down * slopes[0] - right * slopes[1]
    if improves(difference[usable], corrected[usable]):
        difference = corrected
    else:
        down = right = 0.0
    drift, lost = smooth_part(difference, usable)
    present = as_blocks(usable)
    noise = as_blocks((difference - drift) * usable) * (1 / math.sqrt(2 * (1 - lost)))
    if lost:
        # Drift that is steeper than its smooth fit remains in a block's plane. There the noise is taken to be as
        # strong as in the patterns next to it.
        low = basis(SIZE).patterns[: 3 * PLANE]
        parts = noise @ low.T
        plane, beside = (
            np.square(part).mean(axis=1, keepdims=True) for part in np.split(parts, [PLANE], axis=1)
        )
        steep = plane > STEEP * beside
        noise -= (steep * (1 - np.sqrt(beside / (plane + 1e-30))) * parts[:, :PLANE]) @ low[:PLANE] * present
    shape = first.shape[0] // SIZE, first.shape[1] // SIZE
    changed = changed_blocks(
        noise, [as_blocks(slope) for slope in slopes], row_means(as_blocks(mean)), shape
    ).reshape(shape)
    # A change seldom ends at a block's edge. A lone flag may be chance, and condemns no neighbour.
    grouped = changed & (ndimage.uniform_filter(changed.astype(np.float32), 3) > 0.2)
    still = ~(changed | ndimage.binary_dilation(grouped)).ravel() & (row_means(present) >= 1 - MOST_MISSING)
    total = shift[0] - down, shift[1] - right
    return Pair(
        shape,
        noise,
        present,
        still,
        total if math.hypot(*total) > NOTABLE_SHIFT else None,
        math.hypot(down, right),
        bool(lost),
    )
