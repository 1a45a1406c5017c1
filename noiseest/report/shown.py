"""Which planes the pictures show, and under which titles."""

from collections.abc import Iterable
from itertools import islice

from matplotlib.axes import Axes

from noiseest.estimation.results import ChannelEstimate, NoiseEstimate, shown_channels
from noiseest.planes import Plane
from noiseest.plots.canvas import BLUE, GREEN, ORANGE, RED, SKY, are_comparable, share_limits
from noiseest.records.wording import planes_in_words

CHANNEL_COLOURS = {"red": RED, "green": GREEN, "green 1": GREEN, "green 2": "#7A9A01", "blue": BLUE}
LINE_COLOURS = BLUE, ORANGE, GREEN, RED, SKY, "0.2"


def shown_planes(result: NoiseEstimate, planes: Iterable[Plane]) -> list[tuple[Plane, ChannelEstimate]]:
    """Pair the channels that are shown with their planes, and load no further frames."""
    shown = {id(channel) for channel in shown_channels(result)}
    pairs = (pair for pair in zip(planes, result.channels, strict=False) if id(pair[1]) in shown)
    return list(islice(pairs, len(shown)))


def heading(result: NoiseEstimate, name: str) -> str:
    """Return a title with the file's name, which says so if channels are left out."""
    name = name if len(name) <= 60 else "..." + name[-57:]
    shown, count = len(shown_channels(result)), len(result.channels)
    kind = "planes" if result.pooled else planes_in_words(result.axes or "")
    return name if shown == count else f"{name} ({shown} of {count} {kind})".strip()


def colours_of(channels: list[ChannelEstimate]) -> list[str]:
    """Return a colour for each channel's line. Channels that are named after a colour keep it."""
    named = [CHANNEL_COLOURS.get(channel.name) for channel in channels]
    return [str(colour) for colour in named] if all(named) else list(LINE_COLOURS[: len(channels)])


def share_scales(panels: list[Axes], channels: list[ChannelEstimate]) -> None:
    """Give the channels' plots the same axes, if their noise is comparable."""
    drawn = [axes for axes in panels if axes.has_data()]
    if len(drawn) > 1 and are_comparable([channel.sigma for channel in channels]):
        share_limits(drawn)


def titled(axes: Axes, channel: ChannelEstimate, text: str) -> None:
    """Set a panel's title, after the channel's name if the image has several."""
    axes.set_title(
        text if channel.name == "gray" else f"{channel.name}: {text}", fontsize=10, parse_math=False
    )
