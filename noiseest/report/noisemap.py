"""The local noise across the image."""

import numpy as np
from matplotlib.figure import Figure

from noiseest.estimation.results import ChannelEstimate
from noiseest.field.level import root_mean_square
from noiseest.report.canvas import SIGMA, frame_axes, image_panels

# More pixels along a side than this show nothing more of a map.
MAX_SIDE = 800


def map_figure(groups: list[list[ChannelEstimate]], title: str = "", side: float | None = None) -> Figure:
    """Draw each group's root mean square. The colour bar starts at 0, so that an even noise looks even."""
    assert groups[0][0].place
    figure, panels = image_panels(len(groups), groups[0][0].place.shape, title, side)
    for axes, group in zip(panels, groups, strict=True):
        channel = group[0]
        assert channel.place
        shape = tuple(min(length, MAX_SIDE) for length in channel.place.shape)
        values = np.sqrt(
            np.mean([np.square(one.local.draw(shape), dtype=float) for one in group if one.local], axis=0)
        )
        headline = root_mean_square(np.array([one.std or one.sigma for one in group]))
        top = max(float(np.nanquantile(values, 0.998)), 1.5 * headline)
        axes.set_facecolor("0.85")
        image = axes.imshow(values, cmap="viridis", vmin=0, vmax=top, **frame_axes(axes, channel.place))
        name = "std" if channel.std else SIGMA
        bar = figure.colorbar(
            image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=f"local {name} (pixel values)"
        )
        bar.ax.axhline(headline, color="white", linewidth=1.5)
        axes.set_title(
            f"noise map: {name} = {headline:.4g}"
            + f" in {channel.name}" * (len(group) == 1 and channel.name != "gray"),
            fontsize=10,
        )
    return figure
