"""What the network sees: for each block of a lattice, some 90 numbers about it and the window around it.

Powers are logarithms relative to a low quantile of the image's own, so that scaling the image changes none.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.survey.basis import cosines
from noiseest.survey.sensor import Sensor

BLOCK, WINDOW = 16, 32
# More blocks than this change the answer by less than 1 %.
MOST_BLOCKS = 1024
# A block that lacks more of its pixels than this is passed over.
MOST_MISSING = 0.3
# The edges of the rings of frequencies, in half cycles per block.
RINGS = (0.5, 1.2, 2.3, 3.3, 4.6, 6.5, 9, 12, 15.5, 30)
# Orthonormal: brightness, red against blue, and green against both.
OPPONENTS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]], np.float32) / np.sqrt(
    [[3], [2], [6]], dtype=np.float32
)
# The column of the features that holds a block's brightness, from 0 to 1 within its image.
BRIGHTNESS = 0


@dataclass(frozen=True, eq=False)
class Lattice:
    """The blocks that hold data, in reading order."""

    used: Array  # which places of the lattice they are
    y: Array  # their centres, as shares of the plane's sides
    x: Array
    means: Array  # (blocks, channels), in the image's units
    unit: float  # of `values`, and of everything that the network returns
    values: Array  # (blocks, channels, BLOCK, BLOCK), less their means
    features: Array


def lattice_starts(shape: tuple[int, ...], wanted: float) -> list[Array]:
    """Return where the blocks start along each axis. Multiples of 16 keep a JPEG's grid in one phase."""
    counts = [length // BLOCK for length in shape]
    rows = int(np.clip(round(counts[0] * math.sqrt(wanted / math.prod(counts))), 1, min(counts[0], wanted)))
    chosen = rows, int(np.clip(wanted // rows, 1, counts[1]))
    return [
        BLOCK * ((np.arange(n) + 0.5) * count / n).astype(int)
        for n, count in zip(chosen, counts, strict=True)
    ]


def cut_windows(plane: Array, starts: list[Array]) -> Array:
    """Return the window around each block, mirrored at the plane's edges."""
    for axis, first in enumerate(starts):
        last = plane.shape[axis] - 1
        places = np.abs(first[:, None] + np.arange(WINDOW) - (WINDOW - BLOCK) // 2)
        plane = plane.take(np.abs(last - np.abs(last - places)).ravel(), axis)
    return plane.reshape(len(starts[0]), WINDOW, len(starts[1]), WINDOW).swapaxes(1, 2)


def inner(windows: Array) -> Array:
    margin = (WINDOW - BLOCK) // 2
    return windows[..., margin:-margin, margin:-margin]


def fill_holes(windows: Array, present: Array) -> Array:
    """Give each missing pixel the value of the nearest one before it in its row or column, or else after it."""
    for axis in (-1, -2):
        for order in (slice(None), slice(None, None, -1)):
            values, known = (np.moveaxis(array, axis, -1)[..., order] for array in (windows, present))
            source = np.maximum.accumulate(np.where(known, np.arange(WINDOW), 0), axis=-1)
            values[...], known[...] = (
                np.take_along_axis(values, source, -1),
                np.take_along_axis(known, source, -1),
            )
    return windows


def describe(
    planes: list[Array],
    usable: Array | None,
    sensor: Sensor,
    tables: Array | None = None,
    blank: Array | None = None,
    most_blocks: int = MOST_BLOCKS,
) -> Lattice:
    """`planes` are one grey plane or three of colour. `tables` are a JPEG's quantisation steps, (2, 64).

    `blank` is a grid over the plane that marks the parts without noise.
    """
    shape = planes[0].shape
    if min(shape) < BLOCK:
        raise NoEstimateError(f"The image is smaller than one block of {BLOCK}x{BLOCK} pixels.")
    share = 1 if usable is None else max(float(usable[::7, ::7].mean()), 1 / 16)
    starts = lattice_starts(shape, most_blocks / share)
    windows = np.stack([cut_windows(plane, starts) for plane in planes], axis=2)
    used = np.ones(windows.shape[:2], bool)
    if blank is not None:
        cells = [
            (first + BLOCK // 2) * n // length
            for first, n, length in zip(starts, blank.shape, shape, strict=True)
        ]
        used = ~blank[np.ix_(*cells)]
    if usable is not None:
        present = cut_windows(usable, starts)
        used &= inner(present).mean(axis=(2, 3)) >= 1 - MOST_MISSING
        holed = used & ~present.all(axis=(2, 3))
        windows[holed] = fill_holes(windows[holed], present[holed][:, None])
    used &= (inner(windows) != inner(windows)[..., :1, :1]).any(axis=(2, 3, 4))
    if not used.any():
        raise NoEstimateError(f"No {BLOCK}x{BLOCK} block holds enough data. Mask less of the image.")
    windows = windows[used].astype(np.float32 if windows.itemsize < 4 else float)
    clipped = [
        (flags.sum(axis=(1, 2, 3)) / flags[0].size)
        for flags in (inner(windows) <= sensor.low, inner(windows) >= sensor.high)
    ]
    means = (inner(windows) / BLOCK**2).sum(axis=(2, 3))
    windows -= means[..., None, None]
    rough = max(float(np.median(np.abs(windows[:, :, 16]).max(axis=(1, 2)))), sensor.step)
    windows = (windows / rough).clip(-1e7, 1e7).astype(np.float32, copy=False)
    spectral, unit = spectra(windows, sensor.step / rough)
    windows *= 1 / unit
    unit *= rough
    features = [
        *levels(means.astype(float), unit, sensor),
        *clipped,
        *spectral,
        *shapes(windows, sensor.step / unit),
    ]
    features += [np.full(len(means), value) for value in history(windows, unit, sensor.step, tables)]
    y, x = (
        ((first + BLOCK / 2) / length)[index]
        for first, length, index in zip(starts, shape, np.nonzero(used), strict=True)
    )
    return Lattice(used, y, x, means, unit, inner(windows), np.column_stack(features).astype(np.float32))


def transform(blocks: Array) -> Array:
    """Return the DCT of the last two axes, flattened."""
    lines = cosines(blocks.shape[-1])
    return (lines @ (blocks.reshape(-1, len(lines)) @ lines.T).reshape(blocks.shape)).reshape(
        *blocks.shape[:-2], -1
    )


@cache
def rings(size: int, edges: tuple[float, ...]) -> Array:
    """Return the matrix that averages the patterns of a block in each ring."""
    radius = np.hypot(*np.indices((size, size))).ravel()
    members = np.digitize(radius, edges, right=True)[:, None] == np.arange(1, len(edges))
    return (members / members.sum(axis=0)).astype(np.float32)


@cache
def wedges() -> Array:
    """Return the matrix that averages across, down and the diagonal, in the middle and the high frequencies."""
    down, across = np.indices((BLOCK, BLOCK)).reshape(2, -1)
    radius, angle = np.hypot(down, across), np.digitize(np.arctan2(down, across), [0.3, math.pi / 2 - 0.3])
    members = np.array(
        [
            band & (angle == wedge)
            for band in ((radius > 2.3) & (radius <= 8), radius > 8)
            for wedge in range(3)
        ]
    )
    return (members.T / members.sum(axis=1)).astype(np.float32)


def spectra(windows: Array, step: float) -> tuple[list[Array], float]:
    """Return the log powers of the blocks and of their windows, and the unit that they are relative to."""
    count, channels = windows.shape[:2]
    own = transform(inner(windows))
    rows = windows[..., ::2, :] + windows[..., 1::2, :]
    halved = transform((rows[..., ::2] + rows[..., 1::2]) / 2)
    by_channel = np.square(own) @ rings(BLOCK, (2.3, 6.5, 12, 30))
    unit = math.sqrt(float(np.quantile(by_channel[..., :2].mean(axis=(1, 2)), 0.2)) + step**2 / 50 + 1e-12)
    floor = step**2 / 50 + 1e-5 * unit**2

    def log(power: Array) -> Array:
        return np.log((power.reshape(count, -1) + floor) / unit**2) / 3

    if channels == 3:
        own, halved = OPPONENTS @ own, OPPONENTS @ halved
    power = np.square(own)
    by_ring = [
        log(power @ rings(BLOCK, RINGS)),
        log(np.square(halved) @ rings(BLOCK, (1.2, 2.3, 3.3, 4.6, 6.5, 9, 30))),
    ]
    by_ring = [np.pad(part, [(0, 0), (0, part.shape[1] * (3 // channels - 1))]) for part in by_ring]
    by_channel = np.tile(log(by_channel), 3 // channels)
    directions = 3 * log(power[:, 0] @ wedges()).reshape(count, 2, 3)
    along = directions[..., ::2]
    bands = rings(BLOCK, (2.3, 6.5, 12, 30))
    flatness = 3 * (log(power[:, 0]) @ bands - log(power[:, 0] @ bands)) + 1.3
    # A scene's detail is the same in brightness and colour, and noise is not.
    middle = rings(BLOCK, (2.3, 9))
    shared = np.abs((own * own[:, :1]) @ middle) / np.sqrt(
        (power @ middle + floor) * (power[:, :1] @ middle + floor)
    )
    # The window's sixteen 8x8 parts show a flat spot beside an edge.
    grey = windows.sum(axis=1) / math.sqrt(channels)
    parts = transform(grey.reshape(count, 4, 8, 4, 8).swapaxes(2, 3).reshape(count, 16, 8, 8))
    parts = log(np.square(parts) @ rings(8, (1.5, 3.2, 5.7, 11))).reshape(count, 16, 3)
    ordered = np.sort(parts, axis=1)[:, [1, 4, 8, 14]].reshape(count, -1)
    return [
        *by_ring,
        by_channel,
        np.abs(along[..., 0] - along[..., 1]),
        along.max(axis=2) - directions[..., 1],
        flatness,
        3 * np.pad(shared[:, 1:, 0], [(0, 0), (0, 3 - channels)]),
        ordered,
        parts[:, [5, 6, 9, 10]].min(axis=1),
    ], unit


def shapes(windows: Array, step: float) -> list[Array]:
    """Return how peaked and how skewed the differences between pixels are, at two distances."""
    grey, found = windows[:, :, 6:-6, 6:-6].mean(axis=1), []
    for lag in (1, 2):
        centre = grey[:, 2:-2, 2:-2]
        around = sum(
            grey[:, 2 + down : 18 + down, 2 + across : 18 + across]
            for down, across in ((lag, 0), (-lag, 0), (0, lag), (0, -lag))
        )
        difference = (centre - around / 4).reshape(len(grey), -1)
        size = np.abs(difference) + (0.1 * step + 1e-3)
        mean, square, log = (values.mean(axis=1) for values in (size, size * size, np.log(size)))
        skew = (difference * size).mean(axis=1) / square
        found += [2 * np.log(square / mean**2) - 1, 4 * (np.log(mean) - log) - 1.5, log / 1.5, 3 * skew]
    return found


def levels(means: Array, unit: float, sensor: Sensor) -> list[Array]:
    """Return each block's brightness: within its image, against the noise, and as a colour on a display."""
    grey = means.mean(axis=1)
    low, high = np.quantile(grey, [0.01, 0.99])
    rank = np.searchsorted(np.sort(grey), grey) / len(grey)
    brightness = (
        ((grey - low) / (high - low + 4 * unit)).clip(0, 1) + rank * (high - low) / (high - low + 4 * unit)
    ) / 2
    white = 255 * sensor.step if means.max() <= 255.5 * sensor.step else means.max()
    colour = np.tile(means / max(white, unit), 3 // means.shape[1]).clip(-0.2, 1)
    return [
        brightness,
        np.arcsinh((grey - low) / unit) / 3,
        np.arcsinh(grey / unit).clip(-3, 8) / 3,
        3 * colour - 1,
    ]


def history(windows: Array, unit: float, step: float, tables: Array | None) -> list[float]:
    """Return what is the same for all blocks: grey or colour, the rounding, and the signs of a JPEG."""
    corner, seams = windows[:, windows.shape[1] // 2, 8:25, 8:25], 0.0
    for turned in (corner, corner.swapaxes(1, 2)):
        lines = np.abs(np.diff(turned)).mean(axis=1)
        profile = (lines / (lines.mean(axis=1, keepdims=True) + 1e-9)).reshape(-1, 8).mean(axis=0)
        seams += float(profile.max() - np.median(profile))
    steps = np.zeros(4) if tables is None else np.log(tables @ rings(8, (0.5, 3.2, 11)) / unit).ravel() / 2
    return [
        windows.shape[1] == 1,
        math.log(step / unit + 0.03) / 2,
        min(4 * seams, 3),
        tables is not None,
        *steps,
    ]
