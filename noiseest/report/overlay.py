"""The image, with the areas that the estimate came from."""

from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch, Rectangle

from noiseest.estimation.planes import Plane
from noiseest.estimation.results import ChannelEstimate
from noiseest.plots.canvas import NU, ORANGE, SIGMA, SKY, image_panels
from noiseest.records.wording import tails_tested
from noiseest.report.scene import Scene
from noiseest.report.shown import titled

# The opacity of the blocks with the most weight.
TINT = 0.6


def overlay_figure(pairs: list[tuple[Plane, ChannelEstimate]], title: str = "") -> Figure:
    """Draw each channel with its constant regions outlined, and the blocks behind the result tinted."""
    figure, panels = image_panels(len(pairs), pairs[0][0].pixels.shape, title)
    for axes, pair in zip(panels, pairs, strict=True):
        draw_channel(axes, *pair)
    add_legend(figure, pairs[0][1])
    return figure


def add_legend(figure: Figure | SubFigure, channel: ChannelEstimate) -> None:
    handles = []
    if channel.method != "repeats":
        handles.append(Patch(fill=False, edgecolor=ORANGE, label="constant by Kendall's test"))
    if channel.evidence:
        handles.append(Patch(color=SKY, alpha=TINT, label="blocks used, by weight"))
    figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False, fontsize=8)


def draw_channel(axes: Axes, plane: Plane, channel: ChannelEstimate) -> None:
    Scene.of([plane], channel.sigma).draw(axes)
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
    nu = f", {NU} = {channel.nu:.3g}" if tails_tested(channel.nu_ci, channel.method) else ""
    titled(axes, channel, f"{SIGMA} = {channel.sigma:.4g}{nu}")
