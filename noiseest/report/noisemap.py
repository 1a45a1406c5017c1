"""The local noise across the image."""

import numpy as np
from matplotlib.figure import Figure

from noiseest.estimation.results import ChannelEstimate
from noiseest.report.canvas import SIGMA, frame_axes, image_panels

# More pixels along a side than this show nothing more of a map.
MAX_SIDE = 800


def map_figure(channels: list[ChannelEstimate], title: str = "") -> Figure:
    """Draw each channel's map, with a colour bar from 0, so that an even noise looks even."""
    assert channels[0].place
    figure, panels = image_panels(len(channels), channels[0].place.shape, title)
    for axes, channel in zip(panels, channels, strict=True):
        assert channel.local and channel.place
        values = channel.local.draw(tuple(min(length, MAX_SIDE) for length in channel.place.shape))
        headline = channel.std or channel.sigma
        top = max(float(np.nanquantile(values, 0.998)), 1.5 * headline)
        axes.set_facecolor("0.85")
        image = axes.imshow(values, cmap="viridis", vmin=0, vmax=top, **frame_axes(axes, channel.place))
        name = "std" if channel.std else SIGMA
        bar = figure.colorbar(
            image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=f"local {name} (pixel values)"
        )
        bar.ax.axhline(headline, color="white", linewidth=1.5)
        axes.set_title(f"{channel.name}: {name} = {headline:.4g} over all", fontsize=10)
    return figure
