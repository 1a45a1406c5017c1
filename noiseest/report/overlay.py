"""The image, with the areas that the estimate came from."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch, Rectangle

from noiseest.estimation.results import ChannelEstimate, Evidence
from noiseest.field.noisemap import Placement
from noiseest.planes import Plane
from noiseest.plots.canvas import NU, ORANGE, SIGMA, SKY, frame_axes, image_panels
from noiseest.records.rounding import rounded
from noiseest.records.wording import tails_tested
from noiseest.report.scene import StretchedImage
from noiseest.report.shown import titled

# A veil covers all but the blocks that have at least this share of the largest weight.
VEIL_OPACITY, LEAST_USED_WEIGHT = 0.55, 0.15
# The veil has at most this many cells along a side.
VEIL_SIDE = 1024


def overlay_figure(pairs: list[tuple[Plane, ChannelEstimate]], title: str = "") -> Figure:
    """Draw each channel with its constant regions outlined, and all but the blocks behind the result veiled."""
    figure, panels = image_panels(len(pairs), pairs[0][0].pixels.shape, title)
    for axes, pair in zip(panels, pairs, strict=True):
        draw_channel(axes, [pair[0]], pair[1])
    add_legend(figure, pairs[0][1])
    return figure


def add_legend(figure: Figure | SubFigure, channel: ChannelEstimate) -> None:
    handles = []
    if channel.method != "repeats":
        handles.append(Patch(fill=False, edgecolor=ORANGE, label="constant by Kendall's test"))
    if channel.evidence:
        handles.append(Patch(color=SKY, alpha=VEIL_OPACITY, label="not used, or hardly"))
    figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False, fontsize=8)


def draw_veil(axes: Axes, place: Placement, evidence: Evidence) -> None:
    step = max(place.shape) // VEIL_SIDE + 1
    veil = np.tile(
        np.array(to_rgba(SKY, VEIL_OPACITY), np.float32), (*(-(-side // step) for side in place.shape), 1)
    )
    used = evidence.weights >= LEAST_USED_WEIGHT
    for top, left in zip(evidence.tops[used].clip(0), evidence.lefts[used].clip(0), strict=True):
        veil[
            top // step : -(-(top + evidence.size) // step),
            left // step : -(-(left + evidence.size) // step),
            3,
        ] = 0
    axes.imshow(veil, **frame_axes(axes, place))


def draw_channel(axes: Axes, planes: list[Plane], channel: ChannelEstimate) -> None:
    """Draw the image under its veil and its constant regions. `planes` are the channel's own, or three colours."""
    StretchedImage.of(planes, channel.sigma).draw(axes)
    if channel.evidence:
        draw_veil(axes, planes[0].place, channel.evidence)
    squares = [Rectangle((region.x, region.y), region.size, region.size) for region in channel.regions]
    line = 1.0 if len(squares) < 100 else 0.4
    axes.add_collection(PatchCollection(squares, facecolor="none", edgecolor=ORANGE, linewidth=line))
    nu = f", {NU} = {channel.nu:.2g}" if tails_tested(channel.nu_ci, channel.method) else ""
    titled(axes, channel, f"{SIGMA} = {rounded(channel.sigma, channel.sigma_ci)}{nu}")
