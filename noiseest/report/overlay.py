"""The image, with the areas that the estimate came from."""

from collections.abc import Iterable
from itertools import islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from skimage.measure import block_reduce

from noiseest.estimation.planes import Plane
from noiseest.estimation.results import ChannelEstimate, NoiseEstimate
from noiseest.report.canvas import MAX_CHANNELS, NU, ORANGE, SIGMA, SKY, frame_axes, image_panels

# A larger image is shown by every n-th pixel.
MAX_SIDE = 1600
# The opacity of the blocks with the most weight.
TINT = 0.6


def shown_planes(result: NoiseEstimate, planes: Iterable[Plane]) -> list[tuple[Plane, ChannelEstimate]]:
    """Pair the channels that are shown with their planes, and load no further frames."""
    pairs = (
        (plane, channel) for plane, channel in zip(planes, result.channels, strict=False) if not channel.error
    )
    return list(islice(pairs, MAX_CHANNELS))


def overlay_figure(pairs: list[tuple[Plane, ChannelEstimate]], title: str = "") -> Figure:
    """Draw each channel with its constant regions outlined and the refined estimate's blocks tinted."""
    figure, panels = image_panels(len(pairs), pairs[0][0].pixels.shape, title)
    for axes, pair in zip(panels, pairs, strict=True):
        draw_channel(axes, *pair)
    handles = [Patch(fill=False, edgecolor=ORANGE, label="constant by Kendall's test")]
    if pairs[0][1].evidence:
        handles.append(Patch(color=SKY, alpha=TINT, label="refined estimate, by weight"))
    figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False)
    return figure


def draw_channel(axes: Axes, plane: Plane, channel: ChannelEstimate) -> None:
    height, width = plane.pixels.shape
    skip = -(-max(height, width) // MAX_SIDE)
    shown = plane.pixels[::skip, ::skip].astype(float)
    if plane.usable is not None:
        shown[~plane.usable[::skip, ::skip]] = np.nan
    # Local medians set the grey range, so that neither outliers nor unused bits flatten the picture.
    scene = block_reduce(shown, 3, np.median, cval=np.nan)
    scene = scene if np.isfinite(scene).any() else np.append(shown, plane.pixels[plane.usable][:1])
    low, high = np.nanpercentile(scene, [1, 99])
    low, high = low - channel.sigma, high + channel.sigma
    axes.imshow(shown.clip(low, high), cmap="gray", vmin=low, vmax=high, **frame_axes(axes, plane.place))
    axes.autoscale(False)
    if evidence := channel.evidence:
        places = (
            plane.place.locate(x, y, evidence.size)
            for x, y in zip(evidence.lefts, evidence.tops, strict=True)
        )
        used = [Rectangle((x, y), side, side) for x, y, side in places]
        tints = to_rgba_array(SKY, TINT * evidence.weights)
        axes.add_collection(PatchCollection(used, facecolor=tints, linewidth=0, antialiased=False))
    squares = [Rectangle((region.x, region.y), region.size, region.size) for region in channel.regions]
    line = 1.2 if len(squares) < 100 else 0.5
    axes.add_collection(PatchCollection(squares, facecolor="none", edgecolor=ORANGE, linewidth=line))
    axes.set_title(f"{channel.name}: {SIGMA} = {channel.sigma:.4g}, {NU} = {channel.nu:.3g}", fontsize=10)
