"""Strict JSON: a line for each record, or indented on a terminal."""

import json
import re
from collections.abc import Iterator

from noiseest.records.lines import StoredLines
from noiseest.records.record import Record

RECORD_START = '{"schema": '
# What may follow the place where the parser stopped, if the text was only cut short.
UNFINISHED = re.compile(r'\s*([-+.eE\d]*|[a-z]{1,4}|"([^"\\]|\\.)*\\?|\\?u[\da-f]{0,4}(\\(u[\da-f]{0,4})?)?)')


def render(record: Record, indent: int | None = None) -> str:
    return json.dumps(record, allow_nan=False, indent=indent) + "\n"


def parse(lines: StoredLines) -> Iterator[Record]:
    """Yield the stored records. Only a line that is the beginning of one may count as torn."""
    for line in lines:
        if not line.strip():
            continue
        try:
            record = json.loads(line)
        except json.JSONDecodeError as error:
            ours = line.startswith(RECORD_START) or RECORD_START.startswith(line)
            lines.reject(ours and error.msg != "Extra data" and bool(UNFINISHED.fullmatch(line, error.pos)))
        else:
            yield record
