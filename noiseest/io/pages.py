"""Self-contained HTML: the report on one image, and the index of many. All text goes through `text`."""

import base64
import html
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from urllib.parse import quote

from noiseest import __version__
from noiseest.io.records import Record
from noiseest.io.wording import COLUMNS, codes, figures, printable, sentence

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 62rem;
  margin: 0 auto; padding: 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.4rem; margin-bottom: 0 } h2 { font-size: 1.1rem; margin: 2rem 0 0 }
.lead { font-size: 1.2rem } .note { color: #566070; margin: .2rem 0 .6rem }
.warning { background: #fff6e0; border-left: 4px solid #e69f00; padding: .5rem .8rem }
.scroll { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .3rem .9rem .3rem 0; border-bottom: 1px solid #dde1e6; white-space: nowrap }
td:first-child, td:nth-child(6) { white-space: normal }
td:first-child a { display: inline-block; min-width: min(18rem, 35vw) }
td:nth-child(6) { overflow-wrap: normal }
@media (max-width: 30rem) { table { font-size: .8rem } th, td { padding-right: .5rem } }
.panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(19rem, 100%), 1fr)); gap: .5rem }
img { width: 100%; max-width: 44rem; height: auto }
"""


@dataclass(frozen=True)
class Section:
    title: str
    note: str
    images: Sequence[bytes]  # PNG files


def text(value: object) -> str:
    return html.escape(printable(str(value)))


def page(title: str, body: Iterable[str]) -> Iterator[bytes]:
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    yield (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{text(title)}</title>\n<style>{STYLE}</style>\n<h1>{text(title)}</h1>\n"
    ).encode()
    yield from (f"{part}\n".encode() for part in body)
    yield f'<p class="note">noiseest {__version__}</p>\n</html>\n'.encode()


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    """The rows' cells are HTML already."""
    yield f'<div class="scroll"><table><tr>{"".join(f"<th>{text(cell)}</th>" for cell in header)}</tr>'
    yield from (f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    yield "</table></div>"


def report_page(record: Record, sections: Iterable[Section]) -> Iterator[bytes]:
    def body() -> Iterator[str]:
        yield f'<p class="note">{text(" x ".join(map(str, record["shape"])))}, {text(record["dtype"])}</p>'
        yield f'<p class="lead">{text(sentence(record))}</p>'
        for warning in record["warnings"]:
            yield f'<p class="warning"><b>{text(warning["code"])}</b>: {text(warning["message"])}</p>'
        if not record["warnings"]:
            yield "<p>There are no warnings.</p>"
        rows = ([text(cell) for cell in (entry["name"], *figures(entry))] for entry in record["channels"])
        yield from table(["channel", *COLUMNS], rows)
        for section in sections:
            yield f'<h2>{text(section.title)}</h2><p class="note">{text(section.note)}</p>'
            yield '<div class="panels">' if len(section.images) > 1 else "<div>"
            for image in section.images:
                data = base64.b64encode(image).decode()
                yield f'<img alt="{text(section.title)}" src="data:image/png;base64,{data}">'
            yield "</div>"

    return page(f"Noise in {record['file']}", body())


def index_entry(record: Record) -> tuple[float, list[str]]:
    """Return an image's rank key and its row in the index."""
    name = text(record["file"])
    if report := record.get("pictures", {}).get("report"):
        name = f'<a href="{quote(os.fsencode(os.path.basename(report)))}">{name}</a>'
    remark = record.get("error") or ", ".join(codes(record))
    return -(record.get("sigma") or 0), [name, *map(text, figures(record)), text(remark)]


def index_page(entries: list[tuple[float, list[str]]]) -> Iterator[bytes]:
    rows = (row for _, row in sorted(entries, key=lambda entry: entry[0]))
    note = '<p class="note">The noisiest first. Each sigma is in its own file\'s units.</p>'
    return page(f"Noise in {len(entries)} images", [note, *table(["file", *COLUMNS, "warnings"], rows)])
