"""A result as a notebook shows it: the sentence, the table and the map."""

import base64
from html import escape

from noiseest.field.noisemap import MapPanel
from noiseest.plots.canvas import render
from noiseest.plots.noisemap import map_figure
from noiseest.records.record import Record
from noiseest.records.wording import COLUMNS, figures, printable, sentence, signal_in_words

# A volume's further slices are left out of the table.
MOST_TABLE_ROWS = 8
NOTEBOOK_DPI = 80


def as_html(record: Record, doubts: list[str], maps: list[MapPanel]) -> str:
    """Return the HTML for a result's record, its doubts in words, and the maps of its channels."""
    entries = record.get("pooled") or record["channels"]
    parts = [element("p", f"{sentence(record)} {signal_in_words(record)}")]
    parts += [element("p", f"Doubt: {message}") for message in doubts]
    rows = [row("th", ["channel", *COLUMNS])]
    rows += [row("td", [entry["name"], *figures(entry)]) for entry in entries[:MOST_TABLE_ROWS]]
    parts.append(f"<table>{''.join(rows)}</table>")
    if len(entries) > MOST_TABLE_ROWS:
        parts.append(element("p", f"There are {len(entries) - MOST_TABLE_ROWS} more in result.channels."))
    if maps:
        picture = base64.b64encode(render(map_figure(maps, ""), dpi=NOTEBOOK_DPI)).decode()
        parts.append(f'<img alt="The map of the local noise" src="data:image/png;base64,{picture}">')
    return "\n".join(parts)


def element(tag: str, text: str) -> str:
    return f"<{tag}>{escape(printable(text))}</{tag}>"


def row(tag: str, cells: list[str]) -> str:
    return f"<tr>{''.join(element(tag, cell) for cell in cells)}</tr>"
