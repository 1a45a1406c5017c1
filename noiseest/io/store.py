"""Where the records go, and what an earlier run left there."""

import csv
import hashlib
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from noiseest import SCHEMA
from noiseest.errors import WriteError
from noiseest.io.export import jsonl, sheet, table
from noiseest.io.outputs import writing
from noiseest.io.records import Record, outcome
from noiseest.settings import Settings


class Earlier:
    """The records that a file already holds. Only a digest of each name stays in memory."""

    def __init__(self, path: str, style: str) -> None:
        self.path, self.format = path, {"json": jsonl, "csv": sheet}[style]
        self.names: Counter[bytes] = Counter()
        self.outcomes: Counter[str] = Counter()
        self.end = 0
        self.columns: tuple[str, ...] = sheet.FIELDS  # a file keeps the columns that it has

    def records(self) -> Iterator[tuple[Record, int]]:
        if os.path.isfile(self.path):
            with writing(self.path), open(self.path, "rb") as stream:
                yield from self.format.parse(stream)

    def load(self, settings: Settings) -> None:
        """Read the file without changing it, and refuse one that this run must not add to."""
        defaults, wanted = Settings().to_dict(), settings.to_dict()
        try:
            for record, self.end in self.records():  # noqa: B020
                if record["schema"] > SCHEMA:
                    raise WriteError(
                        f"Cannot resume {self.path}: a later version wrote it. Upgrade noiseest."
                    )
                stored = defaults | record["settings"]
                if changed := [
                    f"{key} {value}, not {wanted.get(key)}"
                    for key, value in stored.items()
                    if value != wanted.get(key)
                ]:
                    raise WriteError(
                        f"Cannot resume {self.path}: it was made with other settings ({'; '.join(changed)}). "
                        "Use the same options, or another -o file."
                    )
                self.columns = record.get("columns", self.columns)
                self.names[digest(record["file"])] += 1
                self.outcomes[outcome(record)] += 1
        except (ValueError, KeyError, TypeError, AttributeError, csv.Error):
            raise WriteError(
                f"Cannot resume {self.path}: after {self.names.total()} records it holds something else than "
                "noiseest's output in this --format. Check the format, or use another -o file."
            ) from None

    def claim(self, name: str) -> bool:
        """Tell whether the file has a record for this input. Each record serves one mention of it."""
        key = digest(self.format.stored_name(name))
        if not self.names[key]:
            return False
        self.names[key] -= 1
        return True

    def mend(self) -> None:
        """Cut off what follows the last whole record."""
        if os.path.isfile(self.path):
            with writing(self.path), open(self.path, "r+b") as stream:
                stream.truncate(self.end)
                stream.seek(max(self.end - 1, 0))
                if stream.read(1) not in (b"", b"\n"):
                    stream.write(b"\n")


def digest(name: str) -> bytes:
    return hashlib.blake2b(name.encode(errors="surrogatepass"), digest_size=12).digest()


@contextmanager
def record_writer(
    path: str, style: str, longest: int, earlier: Earlier | None
) -> Iterator[Callable[[Record], None]]:
    """Yield a function that writes one record and flushes it. `path` may be "-"."""
    name = "standard output" if path == "-" else path
    if earlier:
        earlier.mend()
    with writing(name):
        stream = sys.stdout.buffer if path == "-" else open(path, "ab" if earlier else "wb")  # noqa: SIM115

    def write(text: str) -> None:
        with writing(name):
            stream.write(text.encode())
            stream.flush()

    formats: dict[str, tuple[str, Callable[[Record], str]]] = {
        "json": ("", partial(jsonl.render, indent=2 if stream.isatty() else None)),
        "csv": (sheet.HEADER, partial(sheet.render, fields=earlier.columns if earlier else sheet.FIELDS)),
        "text": (table.header(longest), partial(table.render, longest=longest)),
    }
    header, render = formats[style]
    try:
        if not (earlier and earlier.end):
            write(header)
        yield lambda record: write(render(record))
    finally:
        if path != "-":
            with suppress(OSError):  # all that could be written was flushed, and any failure reported
                stream.close()
