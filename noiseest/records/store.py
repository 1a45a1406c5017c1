"""Where the records go, and what an earlier run left there."""

import hashlib
import os
import re
import sys
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import BinaryIO

from noiseest.errors import WriteError
from noiseest.images.outputs import writing
from noiseest.records import csv, jsonl, text
from noiseest.records.lines import Lines, UnusableError
from noiseest.records.record import Record, outcome, region_of, roi_of
from noiseest.records.state import FileState
from noiseest.settings import Settings
from noiseest.version import SCHEMA

# The version of a CSV file that has no column for it.
FIRST_VERSION = "0.1.0"
JSON_OPENING = f'{{"schema":{SCHEMA},"version":"","file":'
Roi = tuple[int, ...] | None


class Earlier:
    """The records that a file already holds. Of a whole one, only a digest of its name stays in memory."""

    def __init__(self, path: str, style: str) -> None:
        self.path, self.style = path, style
        self.names: Counter[bytes] = Counter()
        self.outcomes: Counter[str] = Counter()
        self.versions: set[str] = set()
        self.states: dict[bytes, int] = {}  # a checksum of each input's stored state
        self.written = os.path.getmtime(path) if os.path.isfile(path) else 0.0
        self.table = csv.Table()
        self.missed_limit = False
        self.newline = "\n"
        self.torn: int | None = None

    def records(self) -> Iterator[Record]:
        if not os.path.isfile(self.path):
            return
        with writing(self.path), open(self.path, "rb") as stream:
            lines, self.table = Lines(stream), csv.Table()
            try:
                for record in self.table.parse(lines) if self.style == "csv" else jsonl.parse(lines):
                    if not (isinstance(record["file"], str) and isinstance(record["settings"], dict)):
                        raise TypeError
                    if not isinstance(record["schema"], int) or not has_numbers(record):
                        raise TypeError
                    if not isinstance(record.get("metadata", {}), dict):
                        raise TypeError
                    outcome(record), region_of(record)
                    yield record
            except (ValueError, LookupError, TypeError, AttributeError):
                lines.reject(may_be_torn=False)
            self.newline, self.torn = lines.newline, lines.torn

    def load(self, regions: Sequence[Settings], misses_limit: Callable[[Record], bool]) -> None:
        """Read the file without changing it, and refuse one that this run must not add to.

        `regions` are this run's settings, once for each of its regions.
        """
        defaults, by_roi = (
            Settings().to_dict(),
            dict[Roi, Record]((one.roi, one.to_dict()) for one in regions),
        )
        try:
            for record in self.records():
                if record["schema"] > SCHEMA:
                    raise UnusableError("a later version wrote it. Upgrade noiseest")
                stored, roi = defaults | record["settings"], roi_of(record)
                wanted = by_roi.get(roi) or regions[0].to_dict()
                if changed := [
                    f"{key} {value}, not {wanted.get(key)}"
                    for key, value in stored.items()
                    if value != wanted.get(key)
                ]:
                    raise UnusableError(
                        f"it was made with other settings ({'; '.join(changed)}). Use the same options"
                    )
                self.versions.add(str(record.get("version") or FIRST_VERSION))
                if state := record.get("file_state"):
                    self.states[digest(record["file"], roi)] = zlib.crc32(ascii(state).encode())
                if record.get("whole", True):
                    self.names[digest(record["file"], roi)] += 1
                    self.outcomes[outcome(record)] += 1
                    self.missed_limit |= misses_limit(record)
        except UnusableError as error:
            raise WriteError(
                f"Cannot resume {self.path}: {error}, or use another -o file. It was left as it is."
            ) from None

    def keys(self, name: str, roi: Roi) -> Iterator[bytes]:
        return (digest(one, roi) for one in (csv.spellings(name) if self.style == "csv" else [name]))

    def is_outdated(self, name: str, roi: Roi, state: FileState | None) -> bool:
        """Tell whether an input has changed. If its record has no state, the date of the stored file decides."""
        if state is None:
            return False
        stored = next((self.states[key] for key in self.keys(name, roi) if key in self.states), None)
        return (
            state.modified > self.written
            if stored is None
            else stored != zlib.crc32(ascii(str(state)).encode())
        )

    def claim(self, name: str, roi: Roi) -> bool:
        """Tell whether the file has a whole record for this input. Each record serves one mention of it."""
        for key in self.keys(name, roi):
            if self.names[key]:
                self.names[key] -= 1
                return True
        return False

    def mend(self) -> None:
        """Cut off a torn last line, or end a whole one that lacks its newline."""
        if os.path.isfile(self.path):
            with writing(self.path), open(self.path, "r+b") as stream:
                end = stream.seek(0, os.SEEK_END) if self.torn is None else stream.truncate(self.torn)
                stream.seek(max(end - 3, 0))
                if not (last := stream.read()).endswith((b"\n", b"\xef\xbb\xbf")) and last:
                    stream.write(b"\n" if last.endswith(b"\r") else self.newline.encode())


def starts_as_records(head: str) -> bool:
    """Tell whether a file begins as our formats do, even if a spreadsheet has saved it or a crash has torn it."""
    start = head.lstrip("\ufeff \t\r\n")
    line, torn = start.partition("\n")[0], start.rstrip("\0")
    keys = set(re.findall(r'"(\w+)"\s*:', start))  # another program may have sorted them
    if start.startswith("{") and ({"schema", "file"} <= keys or {"arithmetic", "block_size"} <= keys):
        return True
    if {"file", "channel"} <= set(re.split(r'[\s,;"]+', line)) or line.split() == text.HEADER.split():
        return True
    stripped = re.sub(r'"version":"[^"]*"?', '"version":""', torn.replace(" ", ""))
    openings = JSON_OPENING, csv.HEADER, text.HEADER.replace(" ", "")
    return not head.startswith("\0") and any(opening.startswith(stripped) for opening in openings)


def has_numbers(record: Record) -> bool:
    """Tell whether the figures that a resumed run uses again are numbers or null, and no text."""
    figures = [record.get(key) for key in ("sigma", "std", "nu", "fixed_pattern_std", "mean", "snr")]
    figures += [end for key in ("sigma_ci", "std_ci") for end in record.get(key) or ()]
    return all(isinstance(figure, int | float | None) for figure in figures)


def digest(name: str, roi: Roi) -> bytes:
    return hashlib.blake2b(f"{roi}{name}".encode(errors="surrogatepass"), digest_size=12).digest()


@contextmanager
def record_writer(
    path: str, style: str, earlier: Earlier | None, means: bool = False
) -> Iterator[Callable[[Record], None]]:
    """Yield a function that writes one record and flushes it. A file is not touched before the first.

    `means` lets the text show the two means over the constant regions, which the JSON always has.
    """
    name = "standard output" if path == "-" else path
    table = earlier.table if earlier else csv.Table()
    stream: BinaryIO | None = None

    def write(record: Record) -> None:
        nonlocal stream
        with writing(name):
            first = stream is None
            if stream is None:
                if earlier:
                    earlier.mend()
                stream = sys.stdout.buffer if path == "-" else open(path, "ab" if earlier else "wb")  # noqa: SIM115
            if style == "csv":
                lines = table.render(record)
            elif style == "text":
                lines = text.HEADER * first + text.render(record, means)
            else:
                lines = jsonl.render(record, 2 if stream.isatty() else None)
            stream.write(lines.replace("\n", earlier.newline if earlier else "\n").encode())
            stream.flush()

    try:
        yield write
        if earlier and stream is None:
            earlier.mend()
    finally:
        if stream and path != "-":
            with suppress(OSError):  # all that could be written was flushed, and any failure reported
                stream.close()
