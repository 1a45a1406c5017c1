"""What all pictures share: colours, figures without a display, and plain text."""

import io
import warnings
from collections.abc import Iterable
from itertools import islice
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from noiseest.estimation.noisemap import Placement
from noiseest.estimation.planes import Plane
from noiseest.estimation.results import ChannelEstimate, NoiseEstimate

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, SKY, ORANGE, RED, GREEN, GREY = "#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#009E73", "#8A8A8A"
# More rows or panels than this are too small to read.
MAX_CHANNELS = 4
DPI = 200
SIGMA, NU = "\N{GREEK SMALL LETTER SIGMA}", "\N{GREEK SMALL LETTER NU}"


def new_figure(width: float, height: float, title: str) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(title, parse_math=False, fontsize=11)
    return figure


def image_panels(
    count: int, shape: tuple[int, ...], title: str, side: float | None = None
) -> tuple[Figure, list[Axes]]:
    """Return a figure with room for this many pictures of an image."""
    columns = 2 if count == 4 else count
    rows, side = count // columns, side or (6.0 if count == 1 else 4.2)
    figure = new_figure(
        side * columns,
        rows * (0.8 * side * min(max(shape[0] / shape[1], 0.3), 1.5) + 0.6) + 0.4 * bool(title),
        title,
    )
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def frame_axes(axes: Axes, place: Placement) -> dict[str, Any]:
    """Label the axes in the image's pixels, and return the options that make `imshow` fill them."""
    height, width = place.shape
    right, bottom, _ = place.locate(width, height, 0)
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)")
    # A strip is stretched.
    return {
        "extent": (place.left, right, bottom, place.top),
        "aspect": "equal" if 0.1 < height / width < 10 else "auto",
    }


def shown_channels(result: NoiseEstimate) -> list[ChannelEstimate]:
    """Return the first channels that have something to show, or of a volume some slices from all along it."""
    good = [channel for channel in result.channels if not channel.error]
    good = [channel for channel in good if channel.evidence] or good
    if "Z" in (result.axes or "") and len(good) > MAX_CHANNELS:
        return [good[len(good) * quarter // 4] for quarter in (1, 2, 3)]
    return good[:MAX_CHANNELS]


def shown_planes(result: NoiseEstimate, planes: Iterable[Plane]) -> list[tuple[Plane, ChannelEstimate]]:
    """Pair the channels that are shown with their planes, and load no further frames."""
    shown = {id(channel) for channel in shown_channels(result)}
    pairs = (pair for pair in zip(planes, result.channels, strict=False) if id(pair[1]) in shown)
    return list(islice(pairs, len(shown)))


def heading(result: NoiseEstimate, name: str) -> str:
    """Return a title with the file's name, which says so if channels are left out."""
    name = name if len(name) <= 60 else "..." + name[-57:]
    shown, count = len(shown_channels(result)), len(result.channels)
    kind = "slices" if "Z" in (result.axes or "") else "channels"
    return name if shown == count else f"{name} ({shown} of {count} {kind})".strip()


def render(figure: Figure, kind: str = "png", dpi: int = DPI) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a file name in another script
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()
