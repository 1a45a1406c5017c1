"""How the regions' parameters spread."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from noiseest.estimation.means import NU_CAP
from noiseest.estimation.results import ChannelEstimate, NoiseEstimate, shown_channels
from noiseest.plots.canvas import BLUE, GREEN, NU, RED, SIGMA, are_comparable, draw_bars, legend, new_figure
from noiseest.report.residuals import draw_residuals
from noiseest.report.shown import share_scales, titled

AXIS_LABELS = {
    "nu": f"degrees of freedom {NU} (capped at {NU_CAP:g})",
    "sigma": f"scale {SIGMA} (pixel values)",
}


def histograms_figure(result: NoiseEstimate, title: str = "") -> Figure:
    """Draw a row for each channel: the regions' nu, their sigma, and the residuals of the result."""
    channels = shown_channels(result)
    columns = 3 if channels[0].evidence else 2
    figure = new_figure(4.1 * columns, 3.3 * len(channels) + 0.3, title)
    grid = figure.subplots(len(channels), columns, squeeze=False)
    for row, channel in zip(grid, channels, strict=True):
        draw_histogram(row[0], channel, "nu", channels)
        draw_histogram(row[1], channel, "sigma", channels)
        if channel.evidence:
            draw_residuals(row[2], channel)
    for column in grid.T:
        share_scales(list(column), channels)
    return figure


def draw_histogram(axes: Axes, channel: ChannelEstimate, key: str, among: list[ChannelEstimate]) -> None:
    """Draw the regions' nu or sigma with their means, in the bins of all comparable channels `among` the shown."""
    axes.set(xlabel=AXIS_LABELS[key], ylabel="regions")
    if not channel.regions:
        axes.text(0.5, 0.5, "no block passed Kendall's test", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    cap = NU_CAP if key == "nu" else np.inf
    among = among if are_comparable([one.sigma for one in among]) else [channel]
    values, all_values = (
        np.minimum([getattr(region, key) for one in group for region in one.regions], cap)
        for group in ([channel], among)
    )
    draw_bars(axes, values, "#C5CCD3", all_values)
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
        axes.axvline(min(value, cap), color=colour, linestyle=style, label=f"{label} {value:.3g}")
    titled(axes, channel, f"{channel.n_regions} regions of side {channel.block_size}")
    legend(axes, "upper right")
