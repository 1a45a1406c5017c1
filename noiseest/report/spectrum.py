"""The noise's power against spatial frequency."""

import numpy as np
from matplotlib.axes import Axes

from noiseest.estimation.results import ChannelEstimate
from noiseest.field.spectrum import HIDDEN
from noiseest.report.canvas import BLUE, GREY, titled
from noiseest.survey.basis import basis

# A logarithmic axis cannot show a power of 0.
LEAST_POWER = 1e-6


def draw_spectrum(axes: Axes, channel: ChannelEstimate) -> None:
    assert channel.evidence
    spectrum = channel.evidence.spectrum
    radius = basis(spectrum.size).radius
    rings = np.unique(radius.round(), return_inverse=True)[1]
    where, power = (np.bincount(rings, values) / np.bincount(rings) for values in (radius, spectrum.power))
    # In a single image the scene hides the lowest frequencies. Between repeats it cancels.
    first = 0 if channel.method == "repeats" else int(np.searchsorted(where, HIDDEN))
    frequency, power = where / (2 * spectrum.size), np.maximum(power, LEAST_POWER)
    axes.plot(frequency[first:], power[first:], "o-", color=BLUE, ms=3, label="measured")
    if first and channel.noise == "correlated":
        axes.plot(frequency[: first + 1], power[: first + 1], ":", color=BLUE, label="extrapolated")
    axes.axhline(1, color=GREY, linestyle="--", label="white noise")
    axes.set(xlabel="frequency (cycles per pixel)", ylabel="relative power", yscale="log", xlim=(-0.02, 0.73))
    axes.set_ylim(min(power.min() / 2, 0.1), max(power.max() * 2, 10))
    titled(axes, channel, "noise spectrum")
    axes.legend(fontsize=8, loc="upper right")
