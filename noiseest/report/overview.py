"""The plots of an index: how the noise spreads over a batch, and how it changes with the date and the ISO."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from noiseest.plots.canvas import BLUE, GREEN, ORANGE, RED, SKY, draw_bars, label_plainly, legend, panel
from noiseest.records.limits import Requirement
from noiseest.records.record import Record, level_of, outcome, region_of

REGION_COLOURS = BLUE, ORANGE, GREEN, SKY, "0.2", "#CC79A7"
# With more points than this, their intervals would hide them.
MOST_ERROR_BARS = 200


@dataclass(frozen=True, slots=True)
class BatchPoint:
    """What the plots show of one record: its `std` or `sigma`, the interval of that, and what to plot it against."""

    level: float
    ends: tuple[float, float]
    doubtful: bool
    region: str
    unit: str | None
    iso: float | None
    taken: datetime | None

    @staticmethod
    def of(record: Record) -> "BatchPoint | None":
        if not (level := level_of(record)):
            return None
        low, high = record.get("std_ci" if record.get("std") else "sigma_ci") or (level, level)
        stated, taken = record.get("metadata") or {}, None
        with suppress(KeyError, TypeError, ValueError):
            taken = datetime.fromisoformat(stated["taken"]).replace(tzinfo=None)
        iso = stated.get("iso") if isinstance(stated.get("iso"), int | float) else None
        ends = min(low or 0, level), max(high or level, level)
        return BatchPoint(
            level, ends, outcome(record) == "warned", region_of(record), stated.get("unit"), iso, taken
        )


def overview(points: Sequence[BatchPoint], requirements: Sequence[Requirement]) -> dict[str, bytes]:
    """Return PNG files by what they show. A date or an ISO gets a plot if the files differ in it."""
    if not points:
        return {}
    units = {point.unit for point in points}
    label = f"std ({units.pop() or 'pixel values'})" if len(units) == 1 else "std (each file's own units)"
    limits = [one.limit for one in requirements if one.key == "std" and one.limit > 0]
    shared: dict[str, Any] = {"points": points, "label": label, "limits": limits}
    plots = {"How many images have each level of noise": panel(partial(draw_spread, **shared))}
    for key, name in (("taken", "date"), ("iso", "ISO")):
        if len({getattr(point, key) for point in points} - {None}) > 1:
            plots[f"The noise against the {name}"] = panel(partial(draw_against, key=key, **shared))
    return plots


def draw_spread(axes: Axes, points: Sequence[BatchPoint], label: str, limits: list[float]) -> None:
    draw_bars(axes, np.array([point.level for point in points]), BLUE)
    for limit in limits:
        axes.axvline(limit, color=RED, ls="--", label="limit")
    axes.set_xlabel(label, parse_math=False)
    axes.set_ylabel("records" if any(point.region for point in points) else "images")
    if limits:
        legend(axes, "upper right")


def draw_against(axes: Axes, points: Sequence[BatchPoint], key: str, label: str, limits: list[float]) -> None:
    """Plot the noise against the date or the ISO, in a colour for each region. Doubtful figures are hollow."""
    known = [point for point in points if getattr(point, key)]
    regions = list(dict.fromkeys(point.region for point in known))
    for number, region in enumerate(regions):
        own, colour = (
            [point for point in known if point.region == region],
            REGION_COLOURS[number % len(REGION_COLOURS)],
        )
        places: Any = [getattr(point, key) for point in own]
        if len(known) <= MOST_ERROR_BARS:
            axes.vlines(places, *np.transpose([point.ends for point in own]), color=colour, lw=0.8)
        faces = ["white" if point.doubtful else colour for point in own]
        axes.scatter(
            places, [point.level for point in own], 20, faces, edgecolors=colour, zorder=3, label=region
        )
    for limit in limits:
        axes.axhline(limit, color=RED, ls="--", label="limit")
    top = max([min(point.ends[1], 2 * point.level) for point in known] + limits)
    axes.set_ylim(0, 1.3 * top)
    axes.set_ylabel(label, parse_math=False)
    if key == "iso":
        axes.set(xscale="log", xlabel="ISO")
        label_plainly(axes.xaxis)
        if len(speeds := sorted({point.iso or 0 for point in known})) <= 7:
            axes.set_xticks(speeds)
    else:
        axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        axes.set_xlabel("date")
    axes.yaxis.set_major_locator(MaxNLocator(5))
    if limits or 1 < len(regions) <= len(REGION_COLOURS):
        legend(axes, "upper left", ncols=2)
