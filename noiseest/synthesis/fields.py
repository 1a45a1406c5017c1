"""The random fields of a profile's noise, drawn strip after strip, so that a large image needs little memory."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from noiseest.arrays import Array
from noiseest.profile.channel import ChannelProfile
from noiseest.profile.colours import ColourMixing

# The filter that gives white noise a profile's spectrum reaches no further than this many pixels.
FILTER_RADIUS = 32


class GaussianFields:
    """Gaussian noise of variance 1 for planes of one shape, each with its own spectrum.

    `colours` is the correlation between the planes. Successive strips join without a seam, since each is filtered
    together with the white noise of the rows around it.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        profiles: Sequence[ChannelProfile | None],
        colours: Array,
        mixing: ColourMixing | None,
        random: np.random.Generator,
    ) -> None:
        self.shape, self.profiles, self.mixing, self.random = shape, profiles, mixing, random
        self.root = np.linalg.cholesky(colours).astype(np.float32)
        self.overlap = np.zeros((len(profiles), 0, shape[1]), np.float32)
        self.filters: dict[tuple[int, int], tuple[Array, Array | None]] = {}

    def strip(self, rows: int) -> Array:
        """Return the next rows, as (planes, rows, columns)."""
        margin = 0 if rows == self.shape[0] else FILTER_RADIUS
        shape = rows + 2 * margin, self.shape[1]
        fresh = self.random.standard_normal((len(self.root), shape[0] - self.overlap.shape[1], shape[1]))
        white = np.hstack([self.overlap, np.tensordot(self.root, fresh.astype(np.float32), 1)])
        self.overlap = white[:, rows:].copy()
        responses, gains = self.filter(shape)
        waves = fft.rfft2(white)
        if gains is not None:
            mean = waves.mean(axis=0)
            waves = (waves - mean) * gains[0] + mean * gains[1]
        return fft.irfft2(waves * responses, shape)[:, margin : margin + rows].astype(float)

    def filter(self, shape: tuple[int, int]) -> tuple[Array, Array | None]:
        """Return each plane's response on a real FFT's grid, and the gains of the colours' differences and mean."""
        if shape not in self.filters:
            half = np.s_[..., : shape[1] // 2 + 1]
            powers = [one.pixel_spectrum.on_grid(shape) if one else np.ones(shape) for one in self.profiles]
            responses = np.sqrt([power[half] for power in powers], dtype=np.float32)
            gains = None
            if mixing := self.mixing:
                responses *= mixing.scales[:, None, None]
                gains = np.array([mixing.difference_gain(shape), mixing.mean_gain(shape)], np.float32)[half]
            self.filters = {shape: (responses, gains)}
        return self.filters[shape]


class StripesAndRipples:
    """The noise that reaches across a plane: stripes, and ripples at a random phase."""

    def __init__(self, shape: tuple[int, ...], profile: ChannelProfile, random: np.random.Generator) -> None:
        rows, columns = (profile.overall * math.sqrt(share) for share in profile.stripe_shares)
        self.rows, self.columns = random.normal(0, rows, (shape[0], 1)), random.normal(0, columns, shape[1])
        self.waves = []
        for ripple in profile.spectrum.ripples:
            down, across = ripple.wave(shape)
            amplitude = profile.overall * math.sqrt(2 * ripple.share) * np.exp(2j * np.pi * random.random())
            self.waves.append((amplitude * down, across))

    def strip(self, rows: slice) -> Array:
        return sum(
            ((down[rows] * across).real for down, across in self.waves), self.rows[rows] + self.columns
        )
