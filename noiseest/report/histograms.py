"""How the regions' parameters spread."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from noiseest.estimation.means import NU_CAP
from noiseest.estimation.results import ChannelEstimate, NoiseEstimate, shown_channels
from noiseest.plots.canvas import BLUE, GREEN, NU, RED, SIGMA, new_figure
from noiseest.report.residuals import draw_residuals
from noiseest.report.shown import titled

LABELS = {"nu": f"degrees of freedom {NU} (capped at {NU_CAP:g})", "sigma": f"scale {SIGMA} (pixel values)"}


def histograms_figure(result: NoiseEstimate, title: str = "") -> Figure:
    """Draw a row for each channel: the regions' nu, their sigma, and the residuals of the result."""
    channels = shown_channels(result)
    columns = 3 if channels[0].evidence else 2
    figure = new_figure(4.1 * columns, 3.3 * len(channels) + 0.3, title)
    for row, channel in zip(figure.subplots(len(channels), columns, squeeze=False), channels, strict=True):
        draw_histogram(row[0], channel, "nu")
        draw_histogram(row[1], channel, "sigma")
        if channel.evidence:
            draw_residuals(row[2], channel)
    return figure


def draw_histogram(axes: Axes, channel: ChannelEstimate, key: str) -> None:
    axes.set(xlabel=LABELS[key], ylabel="regions")
    if not channel.regions:
        axes.text(0.5, 0.5, "no block passed Kendall's test", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    cap = NU_CAP if key == "nu" else np.inf
    values = np.minimum([getattr(region, key) for region in channel.regions], cap)
    low, high = values.min() / 1.02, values.max() * 1.02
    count = int(np.clip(2 * np.sqrt(len(values)), 8, 40))
    wide = high > 10 * low
    edges = np.geomspace(low, high, count) if wide else np.linspace(low, high, count)
    heights, _, _ = axes.hist(values, edges.tolist(), color="#C5CCD3", edgecolor="white")
    if wide:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    marks = [
        ("arithmetic mean", channel.arithmetic, RED, ":"),
        ("geometric mean", channel.geometric, BLUE, "--"),
        *(
            [("result", channel, GREEN, "-")]
            if channel.evidence and (key == "sigma" or channel.nu_ci)
            else []
        ),
    ]
    for label, source, colour, style in marks:
        value = getattr(source, key)
        axes.axvline(min(value, cap), color=colour, linestyle=style, label=f"{label} {value:.4g}")
    titled(axes, channel, f"{channel.n_regions} regions of side {channel.block_size}")
    axes.set_ylim(0, 1.45 * np.max(heights))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(fontsize=8, loc="upper right", framealpha=0.95)
