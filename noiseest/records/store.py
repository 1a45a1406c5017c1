"""The file of records: what it may replace, its lock, and the writing of each record."""

import json
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from noiseest.errors import Remedy, WriteError
from noiseest.images.listing import format_at
from noiseest.images.outputs import is_special, writing
from noiseest.records import csv, jsonl, text
from noiseest.records.record import Record
from noiseest.records.resume import StoredRecords
from noiseest.version import SCHEMA

# How a JSON record starts, without its spaces and its version.
JSON_OPENING = f'{{"schema":{SCHEMA},"version":"","file":'


def unless_records(path: Path) -> str | None:
    """Object to replacing any file but other records, and so to `-o *.raw`."""
    with open(path, "rb") as stream:
        head = stream.read(2**12)
    if starts_as_records(head.decode(json.detect_encoding(head), "replace")):
        return None
    cause = "is an image" if format_at(path) else "holds no records"
    return f"{cause}. Give -o a name of its own, such as noise.jsonl, or move that file away"


def starts_as_records(head: str) -> bool:
    """Tell whether a file begins as our formats do, even if a spreadsheet has saved it or a crash has torn it."""
    start = head.lstrip("\ufeff \t\r\n")
    line, torn = start.partition("\n")[0], start.rstrip("\0")
    keys = set(re.findall(r'"(\w+)"\s*:', start))  # another program may have sorted them
    if start.startswith("{") and ({"schema", "file"} <= keys or {"arithmetic", "block_size"} <= keys):
        return True
    if {"file", "channel"} <= set(re.split(r'[\s,;"]+', line)) or line.split() == text.TEXT_HEADER.split():
        return True
    stripped = re.sub(r'"version":"[^"]*"?', '"version":""', torn.replace(" ", ""))
    openings = JSON_OPENING, csv.CSV_HEADER, text.TEXT_HEADER.replace(" ", "")
    return not head.startswith("\0") and any(opening.startswith(stripped) for opening in openings)


@contextmanager
def sole_writer(output: str) -> Iterator[None]:
    """Keep a second run away from this file, by a lock on a hidden one beside it. The lock ends with the process."""
    if output == "-" or is_special(Path(output)):
        yield
        return
    from filelock import FileLock, Timeout

    target = Path(os.path.realpath(output))
    lock = FileLock(target.with_name(f".noiseest-{zlib.crc32(os.fsencode(target.name)):08x}.lock"))
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise WriteError(
            f"Another run of noiseest is writing to {output}. Use another -o file.",
            Remedy("Or wait until that run ends, and add {resume}."),
        ) from None
    except OSError:
        pass  # on a file system without locks, a run must still be possible
    try:
        yield
    finally:
        with suppress(OSError):
            os.unlink(lock.lock_file)
        lock.release()


@contextmanager
def record_writer(
    path: str, style: str, stored: StoredRecords | None, means: bool = False
) -> Iterator[Callable[[Record], None]]:
    """Yield a function that writes one record and flushes it. A file is not touched before the first.

    `means` lets the text show the two means over the constant regions, which the JSON always has.
    """
    name = "standard output" if path == "-" else path
    table = stored.table if stored else csv.CsvTable()
    stream: BinaryIO | None = None

    def write(record: Record) -> None:
        nonlocal stream
        with writing(name):
            first = stream is None
            if stream is None:
                if stored:
                    stored.mend()
                stream = sys.stdout.buffer if path == "-" else open(path, "ab" if stored else "wb")  # noqa: SIM115
            if style == "csv":
                lines = table.render(record)
            elif style == "text":
                lines = text.TEXT_HEADER * first + text.render(record, means)
            else:
                lines = jsonl.render(record, 2 if stream.isatty() else None)
            stream.write(lines.replace("\n", stored.newline if stored else "\n").encode())
            stream.flush()

    try:
        yield write
        if stored and stream is None:
            stored.mend()
    finally:
        if stream and path != "-":
            with suppress(OSError):  # all that could be written was flushed, and any failure reported
                stream.close()
