"""Strict JSON: a line for each record, or indented on a terminal."""

import json
from collections.abc import Iterable, Iterator

from noiseest.io.records import Record

OPENING = b'{"schema": '


def render(record: Record, indent: int | None = None) -> str:
    return json.dumps(record, allow_nan=False, indent=indent) + "\n"


def stored_name(name: str) -> str:
    return name


def parse(lines: Iterable[bytes]) -> Iterator[tuple[Record, int]]:
    """Yield each whole record and where it ends. A torn last line is passed over, and anything else raises."""
    end = 0
    for line in lines:
        end += len(line)
        if not line.strip():
            continue
        try:
            record = json.loads(line)
        except ValueError:
            torn = line.rstrip(b"\0")  # a crash can leave a file's last block as zeros
            if line.endswith(b"\n") or not (torn.startswith(OPENING) or OPENING.startswith(torn)):
                raise
        else:
            yield record, end
