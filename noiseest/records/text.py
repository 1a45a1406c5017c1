"""A table for the eye, in 80 columns unless a name is long, written a record at a time."""

import textwrap
from collections.abc import Iterator, Sequence

from noiseest.field.stripes import stripes_show
from noiseest.records.codes import DOUBT
from noiseest.records.datasheet import notes_on, sheet_of
from noiseest.records.record import Record, channel_of, codes
from noiseest.records.rounding import rounded
from noiseest.records.wording import (
    COLUMNS,
    curve_in_words,
    figures,
    limits_missed,
    number,
    plane_in_words,
    planes_in_words,
    printable,
    remark,
    snr_of,
    title_of,
    unit_of,
)

LINE_WIDTH, COLUMN_WIDTHS, INDENT = 80, (9, 20, 6), " " * 4
# More channels than this are summed up in one line.
MOST_CHANNELS_LISTED = 8
# A smaller correlation between planes is not worth a line.
NOTABLE_CORRELATION = 0.1


def line(cells: Sequence[str], name: str, indent: str = "") -> str:
    start = " ".join(cell.rjust(width) for cell, width in zip(cells, COLUMN_WIDTHS, strict=True))
    return f"{start}  {indent}{printable(name)}\n"


def note(text: str) -> str:
    lines = textwrap.wrap(
        printable(text),
        LINE_WIDTH,
        initial_indent=INDENT,
        subsequent_indent=INDENT + "  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n".join(lines) + "\n"


TEXT_HEADER = line(COLUMNS, "image")


def render(record: Record, means: bool = False) -> str:
    """Return a record's lines. `means` adds the two means over the constant regions."""
    text, channels = image_line(record), record.get("channels", [])
    text += "".join(note(f"Fails: {message}") for message in limits_missed(record))
    if means and channels:
        text += means_lines(record)
    if (record.get("plane_correlation") or 0) > NOTABLE_CORRELATION:
        text += note(
            f"Neighbouring planes share noise, with a correlation of {record['plane_correlation']:.2f}."
        )
    text += "".join(channel_line(record, channel) for channel in record.get("pooled", []))
    curves = pooled_curves(record)
    if len(channels) > MOST_CHANNELS_LISTED:
        text += summary(record)
    for channel in channels if len(channels) <= MOST_CHANNELS_LISTED else ():
        text += channel_line(record, channel) * (len(channels) > 1)
        text += "".join(map(note, details(channel, with_curve=not curves)))
    return text + "".join(map(note, curves))


def pooled_curves(record: Record) -> list[str]:
    """Return a sentence on the gain of each channel, if the planes have curves and are too many to state each."""
    planes = [plane for plane in record.get("channels", []) if "curve" in plane]
    groups: dict[str, list[Record]] = {}
    for plane in planes:
        is_band = "pooled" not in record and not plane["name"].startswith(("frame", "slice", "volume"))
        owner = plane if is_band else channel_of(record, plane)
        groups.setdefault(plane_in_words(record, owner) if owner else "gray", []).append(plane["curve"])
    if len(groups) == len(planes) <= MOST_CHANNELS_LISTED:
        return []
    sentences = [curve_in_words(typical_curve(curves), name) for name, curves in groups.items()]
    return list(filter(None, sentences)) or [
        "The variance is not clearly a rising line in the brightness, so no gain is given."
    ]


def typical_curve(curves: list[Record]) -> Record:
    """Return the curve with the median gain, or one without a gain if most have none."""
    with_gain = sorted((curve for curve in curves if curve["gain"]), key=lambda curve: curve["gain"])
    if 2 * len(with_gain) >= len(curves):
        return with_gain[len(with_gain) // 2]
    return next(curve for curve in curves if not curve["gain"])


def image_line(record: Record) -> str:
    """Return a record's first line. Its remarks stand beside the name if there is room, and else below."""
    remarks = record.get("error") or "no estimate"
    if record["status"] == "ok":
        parts = [
            unit_of(record) and f"in {unit_of(record)}",
            record.get("snr") and f"SNR {snr_of(record)}",
            remark(record),
            codes(record, DOUBT) and f"doubtful: {', '.join(codes(record, DOUBT))}",
        ]
        remarks = "; ".join(str(part) for part in parts if part)
    cells, name = figures(record), title_of(record)
    together = line(cells, f"{name} ({remarks})" if remarks else name)
    return (
        together
        if len(together) <= LINE_WIDTH + 1 or not remarks
        else line(cells, name) + note(f"({remarks})")
    )


def channel_line(record: Record, channel: Record) -> str:
    return line(
        figures(channel), plane_in_words(record, channel) + " (no estimate)" * ("error" in channel), "  "
    )


def means_lines(record: Record) -> str:
    if not record["geometric"]:
        return note("No region is constant, so there are no means over such regions.")
    count = sum(channel["n_regions"] for channel in record["channels"])
    return "".join(
        note(
            f"{kind} mean of {count} constant regions: sigma {number(mean['sigma'])}, nu {number(mean['nu'], 'inf')}"
        )
        for kind, mean in ((kind, record[kind]) for kind in ("arithmetic", "geometric"))
    )


def summary(record: Record) -> str:
    channels = record["channels"]
    levels = [channel["std"] or channel["sigma"] for channel in channels if channel["status"] == "ok"]
    kind = "planes" if "pooled" in record else planes_in_words(record["axes"])
    summary = (
        f"{len(levels)} of {len(channels)} {kind}, from {rounded(min(levels))} to {rounded(max(levels))}"
    )
    detailed = any("curve" in channel or "regions" in channel for channel in channels)
    return line(3 * [""], summary, "  ") + note("The JSON and the CSV list each.") * detailed


def details(channel: Record, with_curve: bool) -> Iterator[str]:
    """Yield the sentences below a channel: its stripes, its curve, its sensor and its constant regions."""
    if stripes_show(
        channel.get("row_std"), channel.get("column_std"), channel.get("std") or channel.get("sigma")
    ):
        rows, columns = rounded(channel["row_std"], digits=2), rounded(channel["column_std"], digits=2)
        yield f"Rows share noise with a std of {rows}, and columns of {columns}."
    if with_curve and (curve := channel.get("curve")):
        c0, c1, c2 = map(number, curve["variance"])
        terms = {"constant": c0, "poisson-gaussian": f"{c0} + {c1} I"}.get(
            curve["model"], f"{c0} + {c1} I + {c2} I^2"
        )
        yield f"At intensity I, sigma^2 = {terms.replace('+ -', '- ')}."
        yield from filter(None, [curve_in_words(curve)])
    if channel.get("sensor"):
        yield from (f"{name}: {value}" for name, value in list(sheet_of(channel).items())[1:] if value)
        yield from notes_on([channel])
    for region in channel.get("regions", []):
        fit = ", ".join(f"{key} {number(region[key], 'inf')}" for key in ("mu", "sigma", "nu"))
        yield f"region at x {region['x']}, y {region['y']}, side {region['size']}: {fit}"
