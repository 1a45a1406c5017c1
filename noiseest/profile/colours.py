"""How red, green and blue share their noise at each spatial frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from noiseest.arrays import Array
from noiseest.field.chroma import FREQUENCIES, SIDE, in_rings
from noiseest.profile.channel import Channel

# These project three colours on their mean, and on their differences from it.
ON_MEAN = np.full((3, 3), 1 / 3)
ON_DIFFERENCES = np.eye(3) - ON_MEAN
# A chroma spectrum that is everywhere within this factor of the colours' own tells nothing new.
SAME_POWER_FACTOR = 1.3
# However strong the chroma, the brightness keeps this share of its variance.
LEAST_BRIGHTNESS_SHARE = 0.5
# A block sees a blurred spectrum. So many rounds of correcting the gains undo that, and more would sharpen chance.
GAIN_CORRECTIONS = 3


@dataclass(frozen=True, eq=False)
class ColourMixing:
    """Turns noise with the colours' overall correlation and their own spectra into noise with the measured chroma.

    It multiplies the colours' differences by a gain that depends on the frequency. Their mean gives up there what
    they take, so that each colour keeps its own measured spectrum.
    """

    ratio: float  # the variance of the differences over that of the mean, before the mixing
    gains: Array  # at the rings' frequencies
    scales: Array  # for each colour, what restores its variance of 1

    @staticmethod
    def of(
        channels: Sequence[Channel], colours: ArrayLike | None, chroma: Array | None
    ) -> "ColourMixing | None":
        """Fit the mixing to a measured `chroma`, given the `colours`' correlation. Return None if none is needed."""
        profiles = [channel.profile for channel in channels if channel.profile]
        if colours is None or chroma is None or not len(profiles) == len(channels) == 3:
            return None
        correlation = np.asarray(colours, float)
        shape = 4 * SIDE, 4 * SIDE
        spectra = np.array([profile.pixel_spectrum.on_grid(shape) for profile in profiles])
        unmixed = np.trace(ON_DIFFERENCES @ correlation) / 2 * spectra.mean(axis=0)
        if np.abs(np.log(chroma / in_rings(unmixed))).max() < np.log(SAME_POWER_FACTOR):
            return None
        ratio = np.trace(ON_DIFFERENCES @ correlation) / np.trace(ON_MEAN @ correlation)
        mixing = ColourMixing(float(ratio), np.ones(len(chroma)), np.ones(3))
        for _ in range(GAIN_CORRECTIONS):
            seen = in_rings(unmixed * np.square(mixing.difference_gain(shape)))
            mixing = replace(mixing, gains=mixing.gains * np.sqrt(chroma / seen))
        matrices = mixing.matrices(shape)
        variances = (
            np.einsum("yxij,jk,yxik,iyx->i", matrices, correlation, matrices, spectra) / spectra[0].size
        )
        return replace(mixing, scales=variances**-0.5)

    def difference_gain(self, shape: tuple[int, int]) -> Array:
        """Return the gain of the differences at the frequencies of an FFT."""
        radius = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.fftfreq(shape[1]))
        return np.exp(np.interp(radius, FREQUENCIES, np.log(self.gains)))

    def mean_gain(self, shape: tuple[int, int]) -> Array:
        """Return the gain of the colours' mean at those frequencies."""
        power = 1 + self.ratio * (1 - np.square(self.difference_gain(shape)))
        return np.sqrt(np.maximum(power, LEAST_BRIGHTNESS_SHARE))

    def matrices(self, shape: tuple[int, int]) -> Array:
        """Return the whole mixing at those frequencies, as (height, width, 3, 3)."""
        mean, differences = (gain(shape)[..., None, None] for gain in (self.mean_gain, self.difference_gain))
        return self.scales[:, None] * (mean * ON_MEAN + differences * ON_DIFFERENCES)
