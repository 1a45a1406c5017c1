"""The noise along a stack: against time, against the slice, or against the band."""

from collections.abc import Callable
from operator import attrgetter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from noiseest.arrays import Array
from noiseest.estimation.results import ChannelEstimate, NoiseEstimate, by_label
from noiseest.field.level import root_mean_square
from noiseest.images.axes import MAX_COLOURS
from noiseest.plots.canvas import SIGMA
from noiseest.records.record import band_name
from noiseest.records.wording import printable
from noiseest.report.shown import CHANNEL_COLOURS, LINE_COLOURS

PLANE_NUMBERS = {"frame": attrgetter("place.time"), "slice": attrgetter("place.depth")}
# More names than this, or longer ones, do not fit below an axis.
MOST_TICK_LABELS, LONGEST_TICK_LABEL = 12, 18


def directions_of(result: NoiseEstimate) -> list[str]:
    """Return which of "frame", "slice" and "band" the image has several of. A few channels are no spectrum."""
    good = [plane for plane in result.channels if not plane.error]
    found = [direction for direction, place in PLANE_NUMBERS.items() if len(set(map(place, good))) > 1]
    return found + ["band"] * (len(by_label(good)) > MAX_COLOURS)


def draw_along(axes: Axes, result: NoiseEstimate, direction: str) -> None:
    """Draw a line for each channel, with its 95 % interval as a band. The other directions are pooled."""
    good = [plane for plane in result.channels if not plane.error]
    groups, place = by_label(good), PLANE_NUMBERS.get(direction)
    names = [name_of(result, label) for label in groups]
    if place is None:
        numbers = {id(plane): number for number, planes in enumerate(groups.values()) for plane in planes}
        draw_lines(axes, {"": good}, lambda plane: numbers[id(plane)], result)
        step = len(names) // MOST_TICK_LABELS + 1
        axes.set_xticks(
            range(0, len(names), step), names[::step], rotation=40, ha="right", fontsize=8, parse_math=False
        )
    else:
        lines = dict(zip(names, groups.values(), strict=True))
        draw_lines(
            axes, lines if len(groups) == len(lines) <= len(LINE_COLOURS) else {"": good}, place, result
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_xlabel(direction)
    axes.set_title(f"noise in each {direction}", fontsize=10)


def name_of(result: NoiseEstimate, label: str) -> str:
    name = printable(band_name(result.band_names, label) or label)
    return (
        name
        if len(name) <= LONGEST_TICK_LABEL
        else name[: LONGEST_TICK_LABEL - 1] + "\N{HORIZONTAL ELLIPSIS}"
    )


def draw_lines(
    axes: Axes,
    lines: dict[str, list[ChannelEstimate]],
    place: Callable[[ChannelEstimate], int],
    result: NoiseEstimate,
) -> None:
    top, drawn = 0.0, []
    for colour, (name, planes) in zip(LINE_COLOURS, lines.items(), strict=False):
        places, value, low, high = pooled_by_place(planes, place, "std" if result.std else "sigma")
        colour = CHANNEL_COLOURS.get(name, colour)
        drawn += axes.plot(places, value, "o-", color=colour, ms=3 if len(places) < 80 else 0)
        axes.fill_between(places, low, high, color=colour, alpha=0.2, linewidth=0)
        top = max(top, np.minimum(high, 2 * value).max(initial=0))
    axes.set(ylabel=f"{'std' if result.std else SIGMA} (pixel values)", ylim=(0, 1.3 * top))
    if len(lines) > 1:
        for text in axes.legend(drawn, list(lines), fontsize=8, loc="upper left", ncols=3).get_texts():
            text.set_parse_math(False)


def pooled_by_place(
    planes: list[ChannelEstimate], place: Callable[[ChannelEstimate], int], key: str
) -> Array:
    """Return rows of the places, the noise there, and its interval's ends."""
    found: dict[int, list[Array]] = {}
    for plane in planes:
        if value := getattr(plane, key):
            figures = np.array([value, *(getattr(plane, f"{key}_ci") or (value, value))])
            found.setdefault(place(plane), []).append(np.where(np.isfinite(figures), figures, value))
    rows = [[number, *map(root_mean_square, np.transpose(found[number]))] for number in sorted(found)]
    return np.reshape(rows, (-1, 4)).T
