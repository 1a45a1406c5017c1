"""Finding what is no noise in a tile's residual, with the matched filters of `restoration`."""

from dataclasses import dataclass, field

import numpy as np

from noiseest.arrays import Array
from noiseest.denoising import outliers, restoration
from noiseest.denoising.group import PlaneGroup
from noiseest.denoising.outliers import HuberBounds
from noiseest.images.axes import MAX_COLOURS

# Single photons are too skewed to be tested against less than this share of their law's variance.
LEAST_NOISE_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class ResidualTest:
    """Tests a tile's residual against its noise: in each plane, and in mixtures of them where faint things add up."""

    group: PlaneGroup
    stabilised: Array  # the noisy pixels
    measured: Array  # which of them are measurements
    by_position: Array  # a factor on the level
    noise_share: Array  # the share of the law's variance that is noise, which is small among single photons
    bounds: HuberBounds | None
    shared: Array  # the weights of those mixtures, one in each row
    # The detections that are beyond doubt so far, in the planes and in the mixtures.
    certain: tuple[dict[int, Array], ...] = field(default_factory=lambda: ({}, {}))

    def not_noise(self, residual: Array, clean: Array, rescale: bool) -> Array:
        """Return the part of the residual that is no noise. To `rescale` is to restore the surviving detail too."""
        nu, covariance, count = self.group.nu, self.group.covariance, self.shared.shape[1]
        spectra = np.tile(
            covariance.spectra_along(np.eye(count, dtype=np.float32)), (self.group.slices, 1, 1)
        )
        full_level = outliers.winsorised_std(nu) * self.by_position
        level = full_level * np.sqrt(np.maximum(self.noise_share, LEAST_NOISE_SHARE))
        bounded = outliers.winsorised(residual * self.measured, self.bounds)
        restored = np.zeros_like(residual)
        if rescale:
            restored = restoration.faded_detail(bounded, clean, self.measured, spectra, level)
        departures = (self.stabilised - clean - restored) * self.measured / self.by_position
        scores = outliers.normal_scores(departures, nu) * level
        lone = restoration.lone_pixels(scores, spectra, level)
        restored[lone] = bounded[lone] = residual[lone]
        restored += restoration.significant_part(
            bounded - restored, scores, spectra, level, self.group.is_colour, self.certain[0]
        )
        if len(self.shared):
            spectra = np.tile(covariance.spectra_along(self.shared), (self.group.slices, 1, 1))
            level = full_level * np.sqrt(np.maximum(self.noise_share.mean(axis=0), LEAST_NOISE_SHARE / count))
            rest = mixed(self.shared, bounded - restored)
            found = np.zeros_like(rest)
            if rescale and count > MAX_COLOURS:
                scene = mixed(self.shared, clean)
                found = restoration.faded_detail(rest, scene, self.measured.max(axis=0), spectra, level)
                rest -= found
            found += restoration.significant_part(rest, rest, spectra, level, False, self.certain[1])
            restored += mixed(self.shared.T, found)
        return restored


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
