"""A result as a notebook shows it: the sentence, the table and the map."""

import base64
from html import escape

from noiseest.estimation.results import NoiseEstimate
from noiseest.records.wording import COLUMNS, figures, printable, sentence
from noiseest.report.canvas import render, shown_channels
from noiseest.report.noisemap import map_figure

# A volume's further slices are left out of the table.
MOST_ROWS = 8
DPI = 80


def as_html(result: NoiseEstimate) -> str:
    record = result.to_dict()
    entries = record.get("pooled") or record["channels"]
    parts = [element("p", sentence(record))]
    parts += [
        element("p", f"Doubt: {warning.message}") for warning in result.warnings if warning.kind == "doubt"
    ]
    rows = [row("th", ["channel", *COLUMNS])]
    rows += [row("td", [entry["name"], *figures(entry)]) for entry in entries[:MOST_ROWS]]
    parts.append(f"<table>{''.join(rows)}</table>")
    if len(entries) > MOST_ROWS:
        parts.append(element("p", f"There are {len(entries) - MOST_ROWS} more in result.channels."))
    if mapped := [channel for channel in shown_channels(result) if channel.local]:
        picture = base64.b64encode(render(map_figure(mapped, ""), dpi=DPI)).decode()
        parts.append(f'<img alt="The map of the local noise" src="data:image/png;base64,{picture}">')
    return "\n".join(parts)


def element(tag: str, text: str) -> str:
    return f"<{tag}>{escape(printable(text))}</{tag}>"


def row(tag: str, cells: list[str]) -> str:
    return f"<tr>{''.join(element(tag, cell) for cell in cells)}</tr>"
