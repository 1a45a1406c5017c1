"""Self-contained HTML. The templates escape all text."""

import base64
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader, StrictUndefined

from noiseest.records import wording
from noiseest.records.codes import NoiseWarning
from noiseest.records.datasheet import notes_on, sheet_of
from noiseest.records.record import Record
from noiseest.version import __version__

if TYPE_CHECKING:
    from noiseest.report.sections import Sections

# More channels than this have no room in a data sheet.
MOST_SHEETS = 4


def page(template: str, title: str, **content: object) -> Iterator[bytes]:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: wording.printable(value) if type(value) is str else value,
    )
    parts = environment.get_template(template).generate(
        title=title,
        version=__version__,
        columns=wording.COLUMNS,
        base64=lambda data: base64.b64encode(data).decode(),
        **content,
    )
    return (part.encode() for part in parts)


def report_page(record: Record, warnings: Sequence[NoiseWarning], sections: "Sections") -> Iterator[bytes]:
    name = wording.title_of(record, PurePath(record["file"]).name)
    ladders = [channel for channel in record["channels"] if channel["sensor"]][:MOST_SHEETS]
    return page(
        "report.html",
        f"The sensor of {name}" if sections.sensor else f"Noise in {name}",
        record=record,
        warnings=warnings,
        words=wording,
        sensor=sections.sensor,
        front=sections.front,
        sections=sections.others,
        sheets={channel["name"]: sheet_of(channel) for channel in ladders},
        sheet_notes=notes_on(ladders),
    )
