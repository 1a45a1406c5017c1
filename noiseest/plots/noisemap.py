"""The local noise across the image."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from noiseest.field.level import root_mean_square
from noiseest.field.noisemap import MapPanel
from noiseest.plots.canvas import SIGMA, are_comparable, colour_bar, frame_axes, image_panels
from noiseest.records.rounding import rounded

# More pixels along a side than this show nothing more of a map.
MAP_SIDE = 800


def map_figure(channels: list[MapPanel], title: str = "") -> Figure:
    figure, panels = image_panels(len(channels), channels[0].place.shape, title)
    for axes, channel in zip(panels, channels, strict=True):
        draw_map(axes, [channel])
    if are_comparable([channel.overall for channel in channels]):
        top = max(axes.images[0].get_clim()[1] for axes in panels)
        for axes in panels:
            axes.images[0].set_clim(0, top)
    return figure


def draw_map(axes: Axes, group: list[MapPanel]) -> None:
    """Draw the channels' root mean square. The colour bar starts at 0, so that an even noise looks even."""
    channel = group[0]
    shape = tuple(min(length, MAP_SIDE) for length in channel.place.shape)
    values = np.sqrt(np.mean([np.square(one.local.draw(shape), dtype=float) for one in group], axis=0))
    overall = root_mean_square(np.array([one.overall for one in group]))
    top = max(float(np.nanquantile(values, 0.998)), 1.5 * overall)
    axes.set_facecolor("0.85")
    image = axes.imshow(values, cmap="viridis", vmin=0, vmax=top, **frame_axes(axes, channel.place))
    name = "std" if channel.is_std else SIGMA
    colour_bar(axes, image, f"local {name} (pixel values)").ax.axhline(overall, color="white", linewidth=1.5)
    where = f" in {channel.name}" if len(group) == 1 and channel.name != "gray" else ""
    axes.set_title(f"noise map: {name} = {rounded(overall, digits=2)}{where}", fontsize=10, parse_math=False)
