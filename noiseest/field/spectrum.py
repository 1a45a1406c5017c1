"""The noise's power at each frequency of a block, and the correlation that follows from it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from noiseest.arrays import Array
from noiseest.survey.basis import basis, cosines

# What to expect of a detector: the correlation of next neighbours, and of second ones.
NEAR_SPREAD, FAR_SPREAD = 0.2, 0.015
# Texture that falls more slowly than 1/f^2 passes for a correlation of up to this share of it.
MIMICKED = 0.2
# Real spectra depart from any such model by this share.
SPECTRUM_SCATTER = 0.01
# Below this correlation of neighbours the noise is called white.
LEAST_CORRELATION = 0.05
# More rounds than this would sharpen the chance scatter of the patterns' powers, and not the spectrum.
DECONVOLUTION_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The noise's power in each pattern of a block, with a mean of 1."""

    size: int
    power: Array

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
        return Spectrum(self.size, power / power.mean())

    def as_square(self, values: Array) -> Array:
        """Lay out a value for each pattern by its vertical and its horizontal frequency."""
        square = np.empty((self.size, self.size))
        square[basis(self.size).vertical, basis(self.size).horizontal] = values
        return square

    def on_grid(self, shape: tuple[int, int]) -> Array:
        """Return the power at the frequencies of an FFT of this shape, zero first, with a mean of 1.

        Each pattern of a block responds to a band of frequencies, so its power is a blurred view of the spectrum.
        Some rounds of Richardson-Lucy deconvolution undo that, and keep the power positive.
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
        return grid / grid.mean()

    def correlation(self) -> tuple[float, float]:
        """Return the correlation of horizontal and of vertical neighbours."""

        def along(frequency: Array) -> float:
            # The cosines mirror a block at its edges, where a pixel is then its own neighbour.
            return float(self.power @ np.cos(np.pi * frequency / self.size) / self.size - 1) / (self.size - 1)

        return along(basis(self.size).horizontal), along(basis(self.size).vertical)

    def is_correlated(self) -> bool:
        return max(map(abs, self.correlation())) > LEAST_CORRELATION


def as_measured(power: Array, weight: Array, size: int) -> Spectrum:
    """Return the weighted spectrum of blocks of white noise, held level at the lowest frequencies."""
    mean, radius = weight @ power, basis(size).radius
    mean[radius < 3] = mean[
        (radius >= 3) & (radius < 4.5)
    ].mean()  # the blocks were chosen for having little there
    return Spectrum(size, mean / mean.mean())


@cache
def lag_responses(size: int) -> Array:
    """Return each pattern's power per unit of correlation, by axis (across, down) and lag (1, 2)."""
    patterns = basis(size).patterns.reshape(-1, size, size).astype(float)
    return np.array(
        [
            [2 * (lines[..., lag:] * lines[..., :-lag]).sum(axis=(1, 2)) for lag in (1, 2)]
            for lines in (patterns, patterns.swapaxes(1, 2))
        ]
    )


def fit_short_range(
    measured: Array, count: float, size: int, texture_spread: float
) -> tuple[Spectrum, float]:
    """Fit the mean power of `count` blocks as a separable correlation over two pixels, plus 1/f^2 texture.

    `texture_spread` is how much texture to expect, as a share of the noise at 0.2 cycles per pixel.
    Return the noise's spectrum, and the standard error of its log in the upper half of the frequencies.
    """
    radius = basis(size).radius
    read = radius > 2
    observed = measured[read] / (measured[radius > size / 2].mean() or 1)
    lags, texture = lag_responses(size), 10 / radius[read] ** 2
    # The unknowns: the variance, the four correlations, and the texture.
    theta, prior = (
        np.array([1.0, 0, 0, 0, 0, 0]),
        np.diag([1e-6, *2 * [NEAR_SPREAD**-2, FAR_SPREAD**-2], texture_spread**-2]),
    )

    def shapes(correlations: Array) -> Array:
        return np.maximum(1 + np.einsum("al,alp->ap", correlations.reshape(2, 2), lags), 0.02)

    for _ in range(5):
        across, down = shapes(theta[1:5])[:, read]
        fitted = np.maximum(theta[0] * across * down + theta[5] * texture, 1e-3)
        slopes = [
            across * down,
            *(theta[0] * down * lags[0][:, read]),
            *(theta[0] * across * lags[1][:, read]),
            texture,
        ]
        jacobian = np.array(slopes) / fitted
        # A pattern far above the fit holds stripes or a grating.
        residual = observed / fitted - 1
        weight = 1 / (2 / count + SPECTRUM_SCATTER**2 + residual.clip(0) ** 2 / 4)
        covariance = np.linalg.inv(jacobian * weight @ jacobian.T + prior)
        theta += covariance @ (jacobian @ (weight * residual.clip(-1, 1)) - prior @ theta)
    # Most detectors have no correlation at all, so what chance explains is dropped.
    correlations, gradient = theta[1:5].reshape(2, 2), lags[..., radius > 0.7 * size].mean(axis=2).ravel()
    evidence = correlations[:, :1] ** 2 / (
        np.diag(covariance)[[1, 3], None] + (MIMICKED * max(theta[5], 0)) ** 2
    )
    power = shapes(correlations * evidence**2 / (evidence**2 + 16)).prod(axis=0)
    error = float(np.sqrt(gradient @ covariance[1:5, 1:5] @ gradient))
    return Spectrum(size, power), error


def valid_correlation(covariance: Array) -> Array:
    """Return the correlation matrix, made positive definite so that noise can be drawn from it."""
    deviations = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    matrix = vectors * values.clip(1e-3) @ vectors.T
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
