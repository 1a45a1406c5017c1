"""Self-contained HTML: the report on one image, and the index of many. The templates escape all text."""

import base64
import hashlib
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib.resources import files
from pathlib import PurePath
from typing import TYPE_CHECKING
from urllib.parse import quote

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from noiseest.records.record import Record, level_of, outcome
from noiseest.records.wording import COLUMNS, figures, number, plane_in_words, printable, remark, sentence
from noiseest.version import __version__

if TYPE_CHECKING:
    from noiseest.report.sections import Section

# The bars of the index's histogram.
BARS = 24
# A report's thumbnail, which lies within this many bytes of its start.
THUMBNAIL = re.compile(rb'<meta name="thumbnail" content="(data:image/jpeg;base64,[A-Za-z0-9+/=]+)">')
HEAD_BYTES = 2**15


@dataclass(frozen=True, slots=True)
class Entry:
    """An image's row in the index. `keys` sort its `figures`: the noise, the interval's span and the tail."""

    name: str
    report: str | None  # the path of its own page
    figures: list[str]
    keys: tuple[float, float, float]
    remark: str
    doubtful: bool

    @property
    def link(self) -> str | None:
        return self.report and quote(os.fsencode(os.path.basename(self.report)))

    @property
    def thumbnail(self) -> str | None:
        """The image's own page holds it, so that the index has those of earlier runs too."""
        if not self.report:
            return None
        with suppress(OSError), open(self.report, "rb") as stream:
            if found := THUMBNAIL.search(stream.read(HEAD_BYTES)):
                return found[1].decode()
        return None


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
        "plane_in_words": plane_in_words,
        "base64": lambda data: base64.b64encode(data).decode(),
    }
    title = f"Noise in {PurePath(record['file']).name or record['file']}"
    return page("report.html", title, record=record, sections=sections, **helpers)


def index_entry(record: Record, report: str | None) -> Entry:
    low, high = record.get("std_ci") or record.get("sigma_ci") or (1, 1)
    keys = level_of(record), high / low if low and high else 1e9, record.get("nu") or 1e9
    return Entry(record["file"], report, figures(record), keys, remark(record), outcome(record) != "ok")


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


def short_names(names: set[str]) -> dict[str, str]:
    """Return the shortest end of each path that tells it from all the others."""
    parts = {name: PurePath(name).parts for name in names}
    endings = Counter(own[start:] for own in parts.values() for start in range(len(own)))
    short = {}
    for name, own in parts.items():
        unique = (own[start:] for start in reversed(range(len(own))) if endings[own[start:]] == 1)
        short[name] = os.path.join(*next(unique, (name,)))
    return short


def index_page(entries: list[Entry]) -> Iterator[bytes]:
    script = (files(__package__) / "templates" / "sort.js").read_text()
    return page(
        "index.html",
        f"Noise in {len(entries)} images",
        entries=sorted(entries, key=lambda entry: -entry.keys[0]),
        short=short_names({entry.name for entry in entries}),
        spread=spread_of([entry.keys[0] for entry in entries if entry.keys[0]]),
        script=Markup(script),
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
