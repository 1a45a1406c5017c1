"""The noise's power against spatial frequency."""

import numpy as np
from matplotlib.axes import Axes

from noiseest.estimation.results import ChannelEstimate
from noiseest.field.spectrum import HIDDEN
from noiseest.report.canvas import BLUE, GREY
from noiseest.survey.basis import basis


def draw_spectrum(axes: Axes, channel: ChannelEstimate) -> None:
    assert channel.evidence
    spectrum = channel.evidence.spectrum
    radius = basis(spectrum.size).radius
    rings = np.unique(radius.round(), return_inverse=True)[1]
    where, power = (np.bincount(rings, values) / np.bincount(rings) for values in (radius, spectrum.power))
    frequency, first = where / (2 * spectrum.size), int(np.searchsorted(where, HIDDEN))
    axes.plot(frequency[first:], power[first:], "o-", color=BLUE, ms=3, label="measured")
    if channel.noise == "correlated":
        axes.plot(frequency[: first + 1], power[: first + 1], ":", color=BLUE, label="extrapolated")
    axes.axhline(1, color=GREY, linestyle="--", label="white noise")
    axes.set(xlabel="frequency (cycles per pixel)", ylabel="relative power", yscale="log", xlim=(0, 0.71))
    axes.set_ylim(min(power.min() / 2, 0.1), max(power.max() * 2, 10))
    axes.set_title(f"{channel.name}: noise spectrum", fontsize=10)
    axes.legend(fontsize=8, loc="upper right")
