"""The noise power spectrum as a curve: its mean over rings of equal frequency, in physical units where known."""

import csv
import io
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.profile.profile import NoiseProfile
from noiseest.records.csv import guarded
from noiseest.records.wording import printable

# The spectrum is averaged on a grid of this side, in this many rings up to the highest frequency along an axis.
FFT_SIDE, RINGS_TO_NYQUIST = 256, 32


@dataclass(frozen=True, eq=False)
class RadialSpectrum:
    """One channel's noise power against the spatial frequency."""

    channel: str
    frequency: Array
    power: Array  # its integral over the plane of frequencies is the variance
    frequency_unit: str
    power_unit: str


def radial_spectra(noise: NoiseProfile) -> list[RadialSpectrum]:
    spectra = []
    units = ("cycles/mm", "value^2 mm^2") if noise.pixel_size else ("cycles/pixel", "value^2 pixel^2")
    for channel in noise.channels:
        if profile := channel.profile:
            # The planes of a mosaic have only every second pixel.
            height, width = (
                (2 if channel.mosaic_cell else 1) * side for side in noise.pixel_size or (1.0, 1.0)
            )
            down, across = np.fft.fftfreq(FFT_SIDE, height), np.fft.fftfreq(FFT_SIDE, width)
            radius = np.hypot(down[:, None], across).ravel()
            of_nyquist = radius * 2 * max(height, width)
            ring = np.unique((of_nyquist * RINGS_TO_NYQUIST).astype(int), return_inverse=True)[1]
            power = profile.power((FFT_SIDE, FFT_SIDE)).ravel() * (profile.overall**2 * height * width)
            frequency, mean = (np.bincount(ring, values) / np.bincount(ring) for values in (radius, power))
            spectra.append(RadialSpectrum(channel.name, frequency, mean, *units))
    return spectra


def spectrum_table(noise: NoiseProfile) -> bytes:
    """Return each channel's radial spectrum as CSV."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(["channel", "frequency", "power", "frequency_unit", "power_unit", "note"])
    for one in radial_spectra(noise):
        name = guarded(printable(one.channel))
        for frequency, power in zip(one.frequency, one.power, strict=True):
            writer.writerow(
                [name, f"{frequency:.6g}", f"{power:.6g}", one.frequency_unit, one.power_unit, ""]
            )
    return buffer.getvalue().encode()
