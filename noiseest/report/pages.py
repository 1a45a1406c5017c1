"""Self-contained HTML: the report on one image, and the index of many. The templates escape all text."""

import base64
import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from typing import TYPE_CHECKING
from urllib.parse import quote

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from noiseest import __version__
from noiseest.records.record import Record, level_of, outcome
from noiseest.records.wording import COLUMNS, figures, number, printable, remark, sentence

if TYPE_CHECKING:
    from noiseest.report.pictures import Section

# The bars of the index's histogram.
BARS = 24


@dataclass(frozen=True, slots=True)
class Entry:
    """An image's row in the index. `keys` sort its `figures`: the noise, the interval's span and the tail."""

    name: str
    link: str | None
    figures: list[str]
    keys: tuple[float, float, float]
    remark: str
    doubtful: bool


def page(template: str, title: str, **content: object) -> Iterator[bytes]:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    parts = environment.get_template(template).generate(
        title=title, version=__version__, columns=COLUMNS, **content
    )
    return (part.encode() for part in parts)


def report_page(record: Record, sections: list["Section"]) -> Iterator[bytes]:
    helpers: dict[str, object] = {
        "sentence": sentence,
        "figures": figures,
        "base64": lambda data: base64.b64encode(data).decode(),
    }
    return page("report.html", f"Noise in {record['file']}", record=record, sections=sections, **helpers)


def index_entry(record: Record, report: str | None) -> Entry:
    link = report and quote(os.fsencode(os.path.basename(report)))
    low, high = record.get("std_ci") or record.get("sigma_ci") or (1, 1)
    keys = level_of(record), high / low if low and high else 1e9, record.get("nu") or 1e9
    return Entry(record["file"], link, figures(record), keys, remark(record), outcome(record) != "ok")


def spread_of(levels: list[float]) -> dict[str, object] | None:
    if not levels:
        return None
    counts, edges = np.histogram(
        np.log(levels), np.linspace(np.log(min(levels)) - 0.02, np.log(max(levels)) + 0.02, BARS + 1)
    )
    ends = [number(edge) for edge in np.exp(edges)]
    least, low, median, high, most = map(number, np.quantile(levels, [0, 0.25, 0.5, 0.75, 1]))
    bars = [
        {"height": round(100 * count / counts.max(), 1), "label": f"{count} from {start} to {end}"}
        for count, start, end in zip(counts, ends, ends[1:], strict=False)
    ]
    return {"least": least, "median": median, "middle": f"{low} and {high}", "most": most, "bars": bars}


def index_page(entries: list[Entry]) -> Iterator[bytes]:
    script = (files(__package__) / "templates" / "sort.js").read_text()
    return page(
        "index.html",
        f"Noise in {len(entries)} images",
        entries=sorted(entries, key=lambda entry: -entry.keys[0]),
        spread=spread_of([entry.keys[0] for entry in entries if entry.keys[0]]),
        script=Markup(script),
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
