"""The noise along a volume."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from noiseest.arrays import Array
from noiseest.estimation.results import ChannelEstimate, NoiseEstimate, by_label
from noiseest.field.level import root_mean_square
from noiseest.plots.canvas import BLUE, GREEN, ORANGE, RED, SIGMA, SKY

# Channels that are named after a colour keep it.
NAMED, OTHERS = {"red": RED, "green": GREEN, "blue": BLUE}, (BLUE, ORANGE, GREEN, RED, SKY, "0.2")


def has_slices(result: NoiseEstimate) -> bool:
    return len({plane.place.depth for plane in result.channels if plane.place and not plane.error}) > 1


def draw_slices(axes: Axes, result: NoiseEstimate) -> None:
    """Draw a line for each channel, with its 95 % interval as a band."""
    groups = by_label(plane for plane in result.channels if not plane.error)
    key, top = "std" if result.std else "sigma", 0.0
    for colour, (label, planes) in zip(OTHERS, groups.items(), strict=False):
        depths, value, low, high = profile(planes, key)
        colour = NAMED.get(label, colour)
        axes.plot(depths, value, "o-", color=colour, ms=3 if len(depths) < 80 else 0, label=label)
        axes.fill_between(depths, low, high, color=colour, alpha=0.2, linewidth=0)
        top = max(top, high.max(initial=0))
    axes.set(xlabel="slice", ylabel=f"{'std' if result.std else SIGMA} (pixel values)", ylim=(0, 1.3 * top))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_title("noise in each slice", fontsize=10)
    if len(groups) > 1:
        for text in axes.legend(fontsize=8, loc="upper left", ncols=3).get_texts():
            text.set_parse_math(False)


def profile(planes: list[ChannelEstimate], key: str) -> Array:
    """Return rows of the slices' numbers, their noise, and its interval's ends. Several volumes are pooled."""
    found: dict[int, list[Array]] = {}
    for plane in planes:
        if plane.place and (value := getattr(plane, key)):
            figures = np.array([value, *(getattr(plane, f"{key}_ci") or (value, value))])
            found.setdefault(plane.place.depth, []).append(np.where(np.isfinite(figures), figures, value))
    rows = [[depth, *map(root_mean_square, np.transpose(found[depth]))] for depth in sorted(found)]
    return np.reshape(rows, (-1, 4)).T
