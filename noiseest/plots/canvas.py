"""What all pictures share: colours, figures without a display, and plain text."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from noiseest.arrays import Array
from noiseest.field.noisemap import Placement

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, SKY, ORANGE, RED, GREEN, GREY = "#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#009E73", "#8A8A8A"
FILE_DPI = 200
# A page's plots are sharp on a phone, and small enough to embed. Their width and height are in inches.
PAGE_DPI, PAGE_PANEL = 160, (3.9, 3.0)
# In inches: a single picture's width, and its margins to the left, to the right, below and above.
PANEL_SIDE, PANEL_MARGINS = 3.6, (0.72, 1.0, 0.5, 0.35)
# A picture is at most this many times as high as that width. An image with a side below this share of the
# other is a strip, and is stretched.
TALLEST_RATIO, STRIP_RATIO = 1.1, 0.1
SIGMA, NU = "\N{GREEK SMALL LETTER SIGMA}", "\N{GREEK SMALL LETTER NU}"


def new_figure(width: float, height: float, title: str) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(title, parse_math=False, fontsize=11)
    return figure


def panel(paint: Callable[[Axes], None]) -> bytes:
    """Return one plot of a page, as a PNG file."""
    figure = new_figure(*PAGE_PANEL, "")
    paint(figure.subplots())
    return render(figure, dpi=PAGE_DPI)


def are_comparable(levels: list[float]) -> bool:
    """Tell whether channels can share a scale, or the weakest would not be seen on it."""
    return max(levels) < 10 * min(levels)


def share_limits(panels: list[Axes]) -> None:
    across, up = (np.array([getattr(axes, f"get_{name}lim")() for axes in panels]) for name in "xy")
    for axes in panels:
        axes.set(xlim=(across.min(), across.max()), ylim=(up.min(), up.max()))


def legend(axes: Axes, place: Any, ncols: int = 1) -> None:
    """Name what has a label, once each and as plain text."""
    handles, labels = axes.get_legend_handles_labels()
    named = dict(zip(labels, handles, strict=True))
    for text in axes.legend(named.values(), named, loc=place, ncols=ncols, fontsize=8.5).get_texts():
        text.set_parse_math(False)


def label_plainly(axis: Axis) -> None:
    """Give a logarithmic axis round numbers, and no powers of ten."""
    low, high = axis.get_view_interval()
    multiples = (1.0,) if high > 300 * low else (1.0, 3.0) if high > 30 * low else (1.0, 2.0, 5.0)
    axis.set_major_locator(LogLocator(subs=multiples) if high > 4 * low else MaxNLocator(5))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def draw_bars(axes: Axes, values: Array, colour: str, among: Array | None = None) -> None:
    """Draw a histogram of positive values. Its bins are round, and suit all the values that these are `among`."""
    among = values if among is None else among
    low, high, count = among.min() / 1.02, among.max() * 1.02, int(np.clip(2 * np.sqrt(len(values)), 8, 24))
    is_wide = high > 10 * low
    edges = np.geomspace(low, high, count + 1) if is_wide else MaxNLocator(count).tick_values(low, high)
    heights, _, _ = axes.hist(values, list(edges), color=colour, edgecolor="white")
    axes.set_ylim(0, 1.45 * np.max(heights))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    if is_wide:
        axes.set_xscale("log")
        label_plainly(axes.xaxis)
    else:
        axes.locator_params(axis="x", nbins=6)


def image_panels(count: int, shape: tuple[int, ...], title: str) -> tuple[Figure, list[Axes]]:
    """Return a figure with room for this many pictures of an image."""
    columns = 2 if count == 4 else count
    rows, side = count // columns, 6.0 if count == 1 else 4.2
    figure = new_figure(
        side * columns,
        rows * (0.8 * side * min(max(shape[0] / shape[1], 0.3), 1.5) + 0.6) + 0.4 * bool(title),
        title,
    )
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def single_panel(shape: tuple[int, ...]) -> tuple[Figure, Axes]:
    """Return a figure for one picture and its colour bar. The margins are fixed, so that two such line up."""
    ratio = shape[0] / shape[1]
    width = (
        min(PANEL_SIDE, PANEL_SIDE * TALLEST_RATIO / ratio)
        if STRIP_RATIO < ratio < 1 / STRIP_RATIO
        else PANEL_SIDE
    )
    height = width * ratio if STRIP_RATIO < ratio < 1 / STRIP_RATIO else PANEL_SIDE * min(max(ratio, 0.4), 1)
    left, right, below, above = PANEL_MARGINS
    whole = left + PANEL_SIDE + right, below + max(height, PANEL_SIDE * 0.4) + above
    figure = Figure(figsize=whole)
    corner = left + (PANEL_SIDE - width) / 2, (whole[1] + below - above - height) / 2
    axes = figure.add_axes((corner[0] / whole[0], corner[1] / whole[1], width / whole[0], height / whole[1]))
    return figure, axes


def colour_bar(axes: Axes, colours: ScalarMappable, label: str) -> Colorbar:
    """Draw a bar of a fixed width beside the picture, without taking room from it."""
    inches = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    return axes.figure.colorbar(
        colours, cax=axes.inset_axes((1 + 0.08 / inches, 0, 0.13 / inches, 1)), label=label
    )


def frame_axes(axes: Axes, place: Placement) -> dict[str, Any]:
    """Label the axes in the image's pixels, and return the options that make `imshow` fill them."""
    height, width = place.shape
    right, bottom, _ = place.locate(width, height, 0)
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)")
    # A strip is stretched.
    return {
        "extent": (place.left, right, bottom, place.top),
        "aspect": "equal" if STRIP_RATIO < height / width < 1 / STRIP_RATIO else "auto",
    }


def render(figure: Figure, kind: str = "png", dpi: int = FILE_DPI) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a file name in another script
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()
