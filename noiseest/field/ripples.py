"""Ripples: plane waves that run across a whole image, as electrical interference leaves them."""

import math
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array, central

# Ripples are looked for in a central window of at most this side.
RIPPLE_WINDOW = 256
# A peak has this many times the power of the frequencies around it. Chance reaches about 15.
PEAK_OVER_BACKGROUND = 40.0
# Those lie up to this many steps away. Waves with fewer than twice as many periods in the window are shading.
BACKGROUND_RADIUS = 6
MOST_RIPPLES = 4


@dataclass(frozen=True)
class Ripple:
    down: float  # cycles per pixel
    across: float
    share: float  # of the noise's variance

    def wave(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Return the complex wave as two factors, a column and a row."""
        down, across = (
            np.exp(2j * np.pi * frequency * np.arange(length))
            for frequency, length in zip((self.down, self.across), shape, strict=True)
        )
        return down[:, None], across[None]


def window_of(plane: Array) -> Array:
    return plane[central(plane.shape, RIPPLE_WINDOW)]


def periodogram(plane: Array) -> Array:
    """Return the power at each frequency, under Hann's window. Its mean is the variance."""
    taper = np.outer(*(np.hanning(side + 2)[1:-1] for side in plane.shape))
    return np.square(np.abs(np.fft.fft2((plane - plane.mean()) * taper))) / np.square(taper).sum()


def find_ripples(power: Array, variance: float, least_share: float) -> tuple[Ripple, ...]:
    """Return the narrow peaks of a periodogram that hold at least this share of the `variance`."""
    steps, (height, width) = np.arange(-BACKGROUND_RADIUS, BACKGROUND_RADIUS + 1), power.shape
    periods = (np.fft.fftfreq(side, 1 / side) for side in power.shape)
    rows, columns = np.meshgrid(*periods, indexing="ij", copy=False)
    # Hann's window spreads a wave over 5x5 frequencies, with a quarter or more in the highest of each of its two peaks.
    loud = (
        (power > least_share * variance * power.size / 10)
        & (rows**2 + columns**2 > (2 * BACKGROUND_RADIUS) ** 2)
        & (columns >= 0)
    )
    found: list[Ripple] = []
    places = np.argwhere(loud)[np.argsort(-power[loud])][: 50 * MOST_RIPPLES]
    lines = (places[..., None] + steps) % [[height], [width]]
    squares = power[lines[:, 0, :, None], lines[:, 1, None, :]]
    is_highest = squares[:, BACKGROUND_RADIUS, BACKGROUND_RADIUS] == squares.max(axis=(1, 2))
    places, squares = places[is_highest], squares[is_highest]
    # Stripes and straight edges raise a whole line of frequencies.
    parts = (
        squares.reshape(-1, len(steps) ** 2),
        squares[:, BACKGROUND_RADIUS],
        squares[:, :, BACKGROUND_RADIUS],
    )
    floors = np.max([np.sort(part)[:, part.shape[1] // 2] for part in parts], axis=0)
    for (row, column), around, floor in zip(places, squares, floors, strict=True):
        mirrored = column == 0 and rows[row, column] < 0
        if mirrored or power[row, column] < PEAK_OVER_BACKGROUND * floor:
            continue
        background = np.median(around) / math.log(2)  # the mean of an exponential law
        peak = (
            around[
                BACKGROUND_RADIUS - 2 : BACKGROUND_RADIUS + 3, BACKGROUND_RADIUS - 2 : BACKGROUND_RADIUS + 3
            ]
            - background
        ).clip(0)
        down = (rows[row, column] + peak.sum(axis=1) @ np.arange(-2, 3) / peak.sum()) / height
        across = (columns[row, column] + peak.sum(axis=0) @ np.arange(-2, 3) / peak.sum()) / width
        share = 2 * float(peak.sum()) / power.size / variance
        if share > least_share:
            found.append(Ripple(float(down), float(across), share))
    return tuple(found[:MOST_RIPPLES])
