"""The covariance of the stabilised noise between the planes of a group, at each spatial frequency."""

from dataclasses import dataclass, field

import numpy as np

from noiseest.arrays import Array
from noiseest.denoising.blocks import pattern_variances

# Spectra are held on an FFT's grid of this side.
SPECTRUM_SIDE = 64
# No mixture of planes, and no frequency, is taken to have less than this share of one plane's noise.
LEAST_VARIANCE_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class PlaneCovariance:
    """The noise's covariance at each frequency f, as C(f) = sum over k of matrices[k] * spectra[k](f)."""

    matrices: Array  # (terms, planes, planes)
    spectra: Array  # (terms, SPECTRUM_SIDE, SPECTRUM_SIDE)
    patterns: dict[int, Array] = field(default_factory=dict)  # the spectra as blocks of each side see them

    @staticmethod
    def of(within: Array, steps: int, correlation: float) -> "PlaneCovariance":
        """Return the covariance of several steps along a stack, whose neighbours have this `correlation`.

        `within` is the covariance of the planes of one step, as (frequencies down, across, planes, planes).
        """
        along = correlation ** np.abs(np.subtract.outer(range(steps), range(steps)))
        pairs = [
            pair for pair in np.ndindex(within.shape[2:]) if pair[0] <= pair[1] and within[..., *pair].any()
        ]
        marks = np.zeros((len(pairs), *within.shape[2:]))
        for mark, (first, second) in zip(marks, pairs, strict=True):
            mark[first, second] = mark[second, first] = 1
        matrices, spectra = [np.kron(along, mark) for mark in marks], [within[..., *pair] for pair in pairs]
        return PlaneCovariance(np.array(matrices, np.float32), np.array(spectra, np.float32))

    def spectra_along(self, axes: Array) -> Array:
        """Return the noise's spectrum in each mixture of the planes. Their weights lie along the last axis."""
        return self.mixed(axes, self.spectra)

    def variances_along(self, axes: Array, side: int) -> Array:
        """Return the variance in each pattern of a block likewise."""
        if side not in self.patterns:
            self.patterns[side] = pattern_variances(self.spectra, side)
        return self.mixed(axes, self.patterns[side])

    def mixed(self, axes: Array, terms: Array) -> Array:
        """Return the sum over k of (a^T matrices[k] a) * terms[k], for each mixture a of the `axes`."""
        shares = np.stack([((axes @ matrix) * axes).sum(axis=-1) for matrix in self.matrices], axis=-1)
        return np.maximum(np.tensordot(shares, terms, 1), LEAST_VARIANCE_SHARE)
