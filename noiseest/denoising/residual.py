"""The test of a tile's residual. `restoration` has the filters, and this applies them to the planes and their noise."""

from dataclasses import dataclass, field

import numpy as np

from noiseest.arrays import Array
from noiseest.denoising import outliers, restoration
from noiseest.denoising.group import Group
from noiseest.denoising.outliers import Bounds
from noiseest.images.axes import MAX_COLOURS

# Single photons are too skewed to be tested against less than this share of their law's variance.
LEAST_REAL = 0.4


@dataclass(frozen=True, eq=False)
class ResidualTest:
    """It looks in each plane, and along the `shared` axes, in which faint things add up."""

    group: Group
    even: Array  # the stabilised pixels
    measured: Array
    by_position: Array
    real: Array  # the share of the law's variance that is noise, which is small among single photons
    bounds: Bounds | None
    shared: Array
    known: tuple[dict[int, Array], ...] = field(default_factory=lambda: ({}, {}))  # the finds in either

    def not_noise(self, residual: Array, clean: Array, rescale: bool) -> Array:
        """Return the part of the residual that is no noise. To `rescale` is to restore the surviving detail too."""
        nu, covariance, count = self.group.nu, self.group.covariance, self.shared.shape[1]
        spectra = np.tile(
            covariance.spectra_along(np.eye(count, dtype=np.float32)), (self.group.slices, 1, 1)
        )
        tamed = outliers.winsorised_std(nu) * self.by_position
        level = tamed * np.sqrt(np.maximum(self.real, LEAST_REAL))
        bounded = outliers.winsorised(residual * self.measured, self.bounds)
        given = np.zeros_like(residual)
        if rescale:
            given = restoration.faded_detail(bounded, clean, self.measured, spectra, level)
        departures = (self.even - clean - given) * self.measured / self.by_position
        scores = outliers.normal_scores(departures, nu) * level
        lone = restoration.lone_pixels(scores, spectra, level)
        given[lone] = bounded[lone] = residual[lone]
        given += restoration.significant_part(
            bounded - given, scores, spectra, level, self.group.is_colour, self.known[0]
        )
        if len(self.shared):
            spectra = np.tile(covariance.spectra_along(self.shared), (self.group.slices, 1, 1))
            level = tamed * np.sqrt(np.maximum(self.real.mean(axis=0), LEAST_REAL / count))
            rest = mixed(self.shared, bounded - given)
            found = np.zeros_like(rest)
            if rescale and count > MAX_COLOURS:
                scene = mixed(self.shared, clean)
                found = restoration.faded_detail(rest, scene, self.measured.max(axis=0), spectra, level)
                rest -= found
            found += restoration.significant_part(rest, rest, spectra, level, False, self.known[1])
            given += mixed(self.shared.T, found)
        return given


def shared_axes(principal: Array) -> Array:
    """Return the mixtures of planes that hold most of the scene: the main one, and among many planes their mean."""
    count = len(principal)
    if count <= MAX_COLOURS:
        return principal[: min(count - 1, 1)]
    return np.linalg.qr(np.c_[np.ones(count, np.float32), principal[0]])[0].T


def mixed(axes: Array, planes: Array) -> Array:
    """Return each slice's mixtures of its planes, with the weights in the rows of `axes`."""
    by_slice = planes.reshape(-1, axes.shape[1], planes[0].size)
    return (axes @ by_slice).reshape(-1, *planes.shape[1:])
