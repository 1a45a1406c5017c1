"""A table for the eye, in 80 columns, written a record at a time."""

import textwrap
from collections.abc import Sequence

from noiseest.records.record import Record
from noiseest.records.wording import COLUMNS, figures, number, printable, remark

WIDTH, WIDTHS = 80, (9, 20, 6)
# More channels than this are summed up in one line.
MOST_LISTED = 8


def line(cells: Sequence[str], text: str, indent: str = "") -> str:
    start = " ".join(cell.rjust(width) for cell, width in zip(cells, WIDTHS, strict=True)) + "  " + indent
    text = printable(text)
    # What has no room beside the figures goes below them, where a long path stays in one piece.
    return f"{start}{text}\n" if len(start + text) <= WIDTH else f"{start.rstrip()}\n{note(text)}"


def note(text: str) -> str:
    return (
        "\n".join(
            textwrap.wrap(
                text, WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 6, break_on_hyphens=False
            )
        )
        + "\n"
    )


HEADER = line(COLUMNS, "image")


def render(record: Record) -> str:
    channels, told = record.get("channels", []), remark(record)
    text = line(figures(record), f"{record['file']} ({told})" if told else record["file"])
    if told and text.count("\n") > 1:
        text = line(figures(record), record["file"]) + note(printable(f"({told})"))
    for channel in record.get("pooled", []):
        text += line(
            figures(channel), channel["name"] + (" (no estimate)" if "error" in channel else ""), "  "
        )
    if len(channels) > MOST_LISTED:
        levels = [channel["std"] or channel["sigma"] for channel in channels if channel["status"] == "ok"]
        kind = "slices" if "Z" in record["axes"] else "frames" if "F" in record["axes"] else "bands"
        kind = "planes" if "pooled" in record else kind
        text += line(
            3 * [""],
            f"{len(levels)} of {len(channels)} {kind}, from {number(min(levels))} to {number(max(levels))}",
            "  ",
        )
        return text + note("The JSON and the CSV list each.") * any(
            "curve" in c or "regions" in c for c in channels
        )
    for channel in channels:
        if len(channels) > 1:
            text += line(
                figures(channel), channel["name"] + (" (no estimate)" if "error" in channel else ""), "  "
            )
        if curve := channel.get("curve"):
            c0, c1, c2 = map(number, curve["variance"])
            terms = {"constant": c0, "poisson-gaussian": f"{c0} + {c1} I, so the gain is {c1}"}
            formula = terms.get(curve["model"], f"{c0} + {c1} I + {c2} I^2").replace("+ -", "- ")
            text += note(f"{curve['model']}: sigma^2 = {formula}")
        for region in channel.get("regions", []):
            fit = ", ".join(f"{key} {number(region[key], 'inf')}" for key in ("mu", "sigma", "nu"))
            text += note(f"region at x {region['x']}, y {region['y']}, side {region['size']}: {fit}")
    return text
