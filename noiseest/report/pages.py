"""Self-contained HTML. The templates escape all text."""

import base64
from collections.abc import Sequence
from pathlib import PurePath

from jinja2 import Environment, PackageLoader, StrictUndefined

from noiseest.records import wording
from noiseest.records.codes import NoiseWarning
from noiseest.records.datasheet import notes_on, sheet_of
from noiseest.records.record import Record
from noiseest.report.sections import ReportSections
from noiseest.version import __version__

# More channels than this have no room in a data sheet.
MOST_SHEETS = 4


def page(template: str, title: str, **content: object) -> bytes:
    """Fill a template. Control characters in any text are spelled out."""
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: wording.printable(value) if type(value) is str else value,
    )
    text = environment.get_template(template).render(
        title=title,
        version=__version__,
        columns=wording.COLUMNS,
        base64=lambda data: base64.b64encode(data).decode(),
        **content,
    )
    return text.encode()


def report_page(record: Record, warnings: Sequence[NoiseWarning], sections: ReportSections) -> bytes:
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
