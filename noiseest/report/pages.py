"""Self-contained HTML: the report on one image, and the index of many. The templates escape all text."""

import base64
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from noiseest import __version__
from noiseest.records.record import Record
from noiseest.records.wording import COLUMNS, codes, figures, printable, sentence


@dataclass(frozen=True)
class Section:
    title: str
    note: str
    images: Sequence[bytes]  # PNG files


@dataclass(frozen=True, slots=True)
class Entry:
    """An image's row in the index."""

    rank: float
    name: str
    link: str | None
    figures: list[str]
    remark: str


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


def report_page(record: Record, sections: Iterable[Section]) -> Iterator[bytes]:
    helpers: dict[str, object] = {
        "sentence": sentence,
        "figures": figures,
        "base64": lambda data: base64.b64encode(data).decode(),
    }
    return page("report.html", f"Noise in {record['file']}", record=record, sections=sections, **helpers)


def index_entry(record: Record, report: str | None) -> Entry:
    link = report and quote(os.fsencode(os.path.basename(report)))
    remark = record.get("error") or ", ".join(codes(record))
    return Entry(-(record.get("sigma") or 0), record["file"], link, figures(record), remark)


def index_page(entries: list[Entry]) -> Iterator[bytes]:
    return page(
        "index.html", f"Noise in {len(entries)} images", entries=sorted(entries, key=lambda entry: entry.rank)
    )
