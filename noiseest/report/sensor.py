"""A sensor's data sheet: its figures, and its curves of photon transfer, SNR and linearity."""

import numpy as np
from matplotlib.axes import Axes

from noiseest.arrays import Array
from noiseest.estimation.results import ChannelEstimate
from noiseest.plots.canvas import GREY, label_plainly, legend
from noiseest.report.shown import colours_of

SQUARED = "\N{SUPERSCRIPT TWO}"


def steps_of(channel: ChannelEstimate) -> tuple[Array, Array]:
    """Return each exposure's mean above that of the dark frames, if there are any, and its std."""
    assert channel.sensor
    mean, std = np.transpose([(step.mean, step.std) for step in channel.sensor.steps])
    return mean - (channel.sensor.dark_mean or 0), std


def signal_label(channel: ChannelEstimate) -> str:
    is_known = channel.sensor and channel.sensor.dark_mean is not None
    return "signal above dark (pixel values)" if is_known else "mean (pixel values)"


def draw_photon_transfer(axes: Axes, channels: list[ChannelEstimate]) -> None:
    for channel, colour in zip(channels, colours_of(channels), strict=True):
        signal, std = steps_of(channel)
        axes.plot(signal, np.square(std), "o", color=colour, ms=3.5, label=channel.name)
        if channel.evidence and channel.curve and channel.curve.gain and channel.std and channel.sensor:
            ends = np.array([signal[0], signal[std.argmax()]])
            scales = channel.evidence.curve.scale(ends + (channel.sensor.dark_mean or 0))
            axes.plot(ends, np.square(scales * channel.std / channel.sigma), color=colour, lw=1)
    axes.set(
        xlabel=signal_label(channels[0]), ylabel=f"temporal variance (pixel values{SQUARED})", ylim=(0, None)
    )
    axes.locator_params(nbins=5)
    add_title(axes, "photon transfer", len(channels) > 1)


def draw_snr(axes: Axes, channels: list[ChannelEstimate]) -> None:
    """Draw the SNR up to saturation, beside the root of the electrons, which no sensor exceeds."""
    ends = []
    for channel, colour in zip(channels, colours_of(channels), strict=True):
        assert channel.curve and channel.curve.gain
        signal, std = steps_of(channel)
        shown = (np.arange(len(std)) <= std.argmax()) & (signal > 0)
        electrons = signal[shown] / channel.curve.gain
        label = channel.name if len(channels) > 1 else "measured"
        axes.loglog(electrons, signal[shown] / std[shown], "o", color=colour, ms=3.5, label=label)
        ends += electrons.tolist()
    ideal = np.array([min(ends, default=1) / 2, max(ends, default=1) * 1.5])
    axes.loglog(ideal, np.sqrt(ideal), "--", color=GREY, label="photon noise alone")
    axes.set(xlabel="signal (electrons)", ylabel="SNR")
    for axis in (axes.xaxis, axes.yaxis):
        label_plainly(axis)
    add_title(axes, "signal-to-noise ratio", True)


def draw_linearity(axes: Axes, channels: list[ChannelEstimate]) -> None:
    for channel, colour in zip(channels, colours_of(channels), strict=True):
        assert channel.sensor
        deviations = np.array([step.deviation for step in channel.sensor.steps], float)
        known = np.isfinite(deviations)
        axes.plot(
            steps_of(channel)[0][known],
            100 * deviations[known],
            "o-",
            color=colour,
            ms=3.5,
            lw=0.8,
            label=channel.name,
        )
    axes.axhline(0, color=GREY, lw=0.8)
    limit = max(1.15 * np.abs(axes.get_ylim()).max(), 0.5)
    axes.set(xlabel=signal_label(channels[0]), ylabel="deviation from a line (%)", ylim=(-limit, limit))
    axes.locator_params(nbins=5)
    add_title(axes, "linearity", len(channels) > 1)


def add_title(axes: Axes, title: str, with_legend: bool) -> None:
    axes.set_title(title, fontsize=10)
    if with_legend:
        legend(axes, "upper left")
