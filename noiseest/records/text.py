"""A table for the eye, written a record at a time."""

from collections.abc import Sequence

from noiseest.records.record import Record
from noiseest.records.wording import COLUMNS, codes, figures, number, printable

WIDTHS = (9, 22, 7, 9)
# Room for an indented channel's name, and the most that a long path may push the other rows.
LEAST_NAME, MOST_NAME = 12, 60


def line(name: str, cells: Sequence[str], remark: str, longest: int) -> str:
    padded = "  ".join(cell.rjust(width) for cell, width in zip(cells, WIDTHS, strict=True))
    return (
        f"{printable(name):{min(max(longest, LEAST_NAME), MOST_NAME)}}  {padded}  {printable(remark)}".rstrip()
        + "\n"
    )


def header(longest: int) -> str:
    return line("file", COLUMNS, "warnings", longest)


def render(record: Record, longest: int) -> str:
    def row(name: str, entry: Record) -> str:
        return line(name, figures(entry), entry.get("error") or ", ".join(codes(entry)), longest)

    text, channels = row(record["file"], record), record.get("channels", [])
    for channel in channels:
        if len(channels) > 1:
            text += row(f"  {channel['name']}", channel)
        if curve := channel.get("curve"):
            c0, c1, c2 = map(number, curve["variance"])
            terms = {"constant": c0, "poisson-gaussian": f"{c0} + {c1} I, so the gain is {c1}"}
            formula = terms.get(curve["model"], f"{c0} + {c1} I + {c2} I^2").replace("+ -", "- ")
            text += f"    {curve['model']}: sigma^2 = {formula}\n"
        for region in channel.get("regions", []):
            fit = ", ".join(f"{key} {number(region[key], 'inf')}" for key in ("mu", "sigma", "nu"))
            text += f"    region at x {region['x']}, y {region['y']}, side {region['size']}: {fit}\n"
    return text
