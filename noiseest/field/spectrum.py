"""The noise's power at each frequency of a block, and the correlation that follows from it."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from noiseest.arrays import Array
from noiseest.field.ripples import Ripple
from noiseest.survey.basis import basis, cosines

# Below this correlation of neighbours the noise is called white.
LEAST_CORRELATION = 0.05
# More rounds than this would sharpen the chance scatter of the patterns' powers, and not the spectrum.
DECONVOLUTION_ROUNDS = 8
# Bands of frequency, in cycles per pixel. Little of a scene reaches the first, and next to nothing the others.
FINE_BAND_EDGES = (0.25, 0.42, 0.52, math.inf)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """How the noise is shared: by neighbouring pixels, by whole lines, and by the colours."""

    size: int
    power: Array  # in each pattern of a block of this size, with a mean of 1. It includes the stripes
    correlated: bool = False  # whether neighbours share enough to be told of, apart from stripes
    # The shares of the variance that whole rows and whole columns have in common. None if the scene hides them.
    stripes: tuple[float, float] | None = (0.0, 0.0)
    colours: Array | None = None  # (3, 3): the correlation between the noise of red, green and blue
    chroma: Array | None = None  # the spectrum of their differences, as `chroma_spectrum` gives it
    # How much more is shared along one diagonal, as `covariance.slant_of` gives it.
    slant: Array | None = None
    ripples: tuple[Ripple, ...] = ()  # `power` is that of the noise without them
    # Whether the noise is white, and `power` departs from that only by chance and the scene.
    by_chance: bool = False

    @staticmethod
    def white(size: int) -> "Spectrum":
        return Spectrum(size, np.ones(size * size))

    def without_stripes(self, rows: float, columns: float) -> "Spectrum":
        """Take out the shares of the variance that whole rows and whole columns have in common."""
        patterns = basis(self.size)
        stripes = self.size * (rows * (patterns.horizontal == 0) + columns * (patterns.vertical == 0))
        # The patterns on the axes keep at least half of what their next neighbours have.
        grid = self.as_square(self.power)
        beside = grid[patterns.vertical.clip(1), patterns.horizontal.clip(1)]
        power = np.maximum(self.power - stripes, np.minimum(self.power, beside / 2))
        return replace(self, power=power / power.mean(), stripes=(0.0, 0.0))

    def with_stripes(self, rows: float, columns: float) -> "Spectrum":
        """Give whole rows and whole columns these shares of the variance of noise that has no stripes."""
        patterns = basis(self.size)
        stripes = self.size * (rows * (patterns.horizontal == 0) + columns * (patterns.vertical == 0))
        return replace(self, power=(1 - rows - columns) * self.power + stripes, stripes=(rows, columns))

    def with_slant(self, slant: Array | None) -> "Spectrum":
        if slant is None:
            return self
        is_clear = bool(2 * np.abs(slant).max() > LEAST_CORRELATION)
        return replace(self, slant=slant, correlated=self.correlated or is_clear, by_chance=False)

    def with_ripples(self, ripples: tuple[Ripple, ...]) -> "Spectrum":
        """Add ripples to noise that was measured without them."""
        if not ripples:
            return self
        rest = 1 - sum(ripple.share for ripple in ripples)
        power = np.ones(len(self.power)) if self.by_chance else self.power
        stripes = self.stripes and (rest * self.stripes[0], rest * self.stripes[1])
        return replace(self, power=power, stripes=stripes, ripples=ripples, by_chance=False)

    def as_square(self, values: Array) -> Array:
        """Lay out a value for each pattern by its vertical and its horizontal frequency."""
        square = np.empty((self.size, self.size))
        square[basis(self.size).vertical, basis(self.size).horizontal] = values
        return square

    def on_grid(self, shape: tuple[int, int]) -> Array:
        """Return the power at the frequencies of an FFT of this shape, zero first, with a mean of 1.

        Each pattern of a block responds to a band of frequencies, so its power is a blurred view of the spectrum.
        With that response R, some rounds of Richardson-Lucy deconvolution, P <- P * R^T (seen / R P), undo the blur
        and keep the power positive.
        """
        frequencies = np.linspace(0, 0.5, 2 * self.size + 1)
        waves = np.exp(2j * np.pi * np.outer(np.arange(self.size), frequencies))
        response = np.abs(cosines(self.size) @ waves) ** 2
        response[:, [0, -1]] /= 2  # the two ends stand for half a step
        response /= response.sum(axis=1, keepdims=True)
        seen, back = self.as_square(self.power) + 1e-9, (response / response.sum(axis=0)).T
        power = back @ seen @ back.T
        for _ in range(DECONVOLUTION_ROUNDS):
            power *= back @ (seen / (response @ power @ response.T)) @ back.T
        down, across = (
            np.maximum(1 - np.abs(np.abs(np.fft.fftfreq(length))[:, None] - frequencies) / frequencies[1], 0)
            for length in shape
        )
        grid = down @ power @ across.T
        if self.slant is not None:
            # A covariance c at (y, x) and -c at (y, -x) add -4 c sin(2 pi y u) sin(2 pi x v) at the frequency (u, v).
            lags = np.arange(1, len(self.slant) + 1)
            down, across = (np.sin(2 * np.pi * np.outer(np.fft.fftfreq(length), lags)) for length in shape)
            grid = grid + (-4 * grid.mean() * down @ self.slant @ across.T).clip(-0.98 * grid, 0.98 * grid)
        return grid / grid.mean()

    def correlation(self) -> tuple[float, float]:
        """Return the correlation of horizontal and of vertical neighbours.

        By the Wiener-Khinchin theorem, it is the mean of the power times the cosine of one pixel's phase.
        """

        def along(frequency: Array) -> float:
            # The cosines mirror a block at its edges, where a pixel is then its own neighbour.
            return float(self.power @ np.cos(np.pi * frequency / self.size) / self.size - 1) / (self.size - 1)

        return along(basis(self.size).horizontal), along(basis(self.size).vertical)

    def sum_of_correlations(self) -> float:
        """Return the sum of a pixel's correlations with all pixels, which is the power at the frequency 0.

        The scene leaks into the low frequencies, so the log power is followed down from the higher ones, as a line
        in sin^2(pi f) along each axis. That is its form under any slight blur.
        """
        patterns, power = basis(self.size), self.without_stripes(*(self.stripes or (0, 0))).power + 1e-9
        sines = (np.sin(np.pi / 2 * own / self.size) ** 2 for own in (patterns.vertical, patterns.horizontal))
        terms = np.column_stack([np.ones(len(power)), *sines])
        weight = np.sqrt(np.minimum(power, 1)) * (patterns.radius > self.size / 3)
        return float(np.exp(np.linalg.lstsq(terms * weight[:, None], np.log(power) * weight)[0][0]))

    def band_powers(self) -> list[float]:
        """Return the mean power in each fine band, among the patterns nearer to the diagonal than to an axis.

        Stripes lie on the axes, and beside them coarse noise leaks into the fine patterns, since a block cuts it off.
        """
        patterns = basis(self.size)
        is_slanted = np.abs(np.arctan2(patterns.vertical, patterns.horizontal) - np.pi / 4) < np.pi / 8
        frequency = patterns.radius / (2 * self.size) * is_slanted
        return [
            float(self.power[(low <= frequency) & (frequency < high)].mean()) + 1e-30
            for low, high in pairwise(FINE_BAND_EDGES)
        ]

    def white_floor(self) -> float:
        """Return the share of std that is surely noise: the stripes, and white noise as strong as the finest band."""
        return 0.95 * math.sqrt(min(self.band_powers()[-1] + sum(self.stripes or ()), 1))

    def is_correlated(self, pixels: int) -> bool:
        """Tell whether neighbours are correlated, and by four standard errors among so many `pixels`."""
        return max(map(abs, self.correlation())) > max(LEAST_CORRELATION, 4 / pixels**0.5)


def as_measured(power: Array, weight: Array, size: int) -> Spectrum:
    """Return the weighted mean of white noise's (blocks, patterns), held level at the lowest frequencies."""
    mean, radius = weight @ power, basis(size).radius
    # The blocks were chosen for having little there.
    mean[radius < 3] = mean[(radius >= 3) & (radius < 4.5)].mean()
    return Spectrum(size, mean / mean.mean(), by_chance=True)


def valid_correlation(covariance: Array) -> Array:
    """Return the correlation matrix, made positive definite so that noise can be drawn from it."""
    deviations = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    matrix = vectors * values.clip(1e-3) @ vectors.T
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
