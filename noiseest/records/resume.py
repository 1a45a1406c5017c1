"""What an earlier run left in the file of records, for `--resume`."""

import hashlib
import os
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

from noiseest.errors import WriteError
from noiseest.images.formats import identify_folder
from noiseest.images.outputs import writing
from noiseest.records import csv, jsonl
from noiseest.records.lines import CannotResumeError, StoredLines
from noiseest.records.record import Record, outcome, region_of, roi_of
from noiseest.settings import Settings
from noiseest.version import SCHEMA

# The version of a CSV file that has no column for it.
FIRST_VERSION = "0.1.0"
StoredRoi = tuple[int, ...] | None


class FileState(NamedTuple):
    """An input's size in bytes, and the time of its last change. They show that it has changed."""

    size: int
    modified: float

    def __str__(self) -> str:
        return f"{self.size} bytes, {datetime.fromtimestamp(self.modified, UTC).isoformat()}"


def parts_of(path: str) -> Iterator[str]:
    """Yield a file, or all the files of a folder that is one image."""
    if os.path.isfile(path):
        yield path
    elif identify_folder(path):
        yield from (os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names)


def state_of(paths: Iterable[str]) -> FileState | None:
    """Return the total size and the latest change of these files, or None if there are none."""
    with suppress(OSError, ValueError):
        found = [
            (status.st_size, status.st_mtime) for path in paths for status in map(os.stat, parts_of(path))
        ]
        sizes, times = zip(*found, strict=True)
        return FileState(sum(sizes), max(times))
    return None


class StoredRecords:
    """The records that a file already holds. Of a whole one, only a digest of its name stays in memory."""

    def __init__(self, path: str, style: str) -> None:
        self.path, self.style = path, style
        self.names: Counter[bytes] = Counter()
        self.outcomes: Counter[str] = Counter()
        self.versions: set[str] = set()
        self.states: dict[bytes, int] = {}  # a checksum of each input's stored state
        self.written = os.path.getmtime(path) if os.path.isfile(path) else 0.0
        self.table = csv.CsvTable()
        self.missed_limit = False
        self.newline = "\n"
        self.torn: int | None = None  # where a last line starts that a crash has cut short

    def records(self) -> Iterator[Record]:
        """Yield the stored records. Those from CSV have only their overall figures."""
        if not os.path.isfile(self.path):
            return
        with writing(self.path), open(self.path, "rb") as stream:
            lines, self.table = StoredLines(stream), csv.CsvTable()
            try:
                for record in self.table.parse(lines) if self.style == "csv" else jsonl.parse(lines):
                    check_types(record)
                    yield record
            except (ValueError, LookupError, TypeError, AttributeError):
                lines.reject(may_be_torn=False)
            self.newline, self.torn = lines.newline, lines.torn

    def load(self, regions: Sequence[Settings], misses_limit: Callable[[Record], bool]) -> None:
        """Read the file without changing it, and refuse one that this run must not add to.

        `regions` are this run's settings, once for each of its regions.
        """
        defaults = Settings().to_dict()
        wanted = dict[StoredRoi, Record]((one.roi, one.to_dict()) for one in regions)
        try:
            for record in self.records():
                if record["schema"] > SCHEMA:
                    raise CannotResumeError("a later version wrote it. Upgrade noiseest")
                check_settings(
                    defaults | record["settings"], wanted.get(roi_of(record), wanted[regions[0].roi])
                )
                key = digest(record["file"], roi_of(record))
                self.versions.add(str(record.get("version") or FIRST_VERSION))
                if state := record.get("file_state"):
                    self.states[key] = checksum(state)
                if record.get("whole", True):
                    self.names[key] += 1
                    self.outcomes[outcome(record)] += 1
                    self.missed_limit |= misses_limit(record)
        except CannotResumeError as error:
            raise WriteError(
                f"Cannot resume {self.path}: {error}, or use another -o file. It was left as it is."
            ) from None

    def keys(self, name: str, roi: StoredRoi) -> Iterator[bytes]:
        return (digest(one, roi) for one in (csv.spellings(name) if self.style == "csv" else [name]))

    def is_outdated(self, name: str, roi: StoredRoi, state: FileState | None) -> bool:
        """Tell whether an input has changed. If its record has no state, the date of the stored file decides."""
        if state is None:
            return False
        stored = next((self.states[key] for key in self.keys(name, roi) if key in self.states), None)
        return state.modified > self.written if stored is None else stored != checksum(state)

    def claim(self, name: str, roi: StoredRoi) -> bool:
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


def check_types(record: Record) -> None:
    """Raise a built-in error unless all that a resumed run uses again is there, and of the right type."""
    figures = [record.get(key) for key in ("sigma", "std", "nu", "fixed_pattern_std", "mean", "snr")]
    figures += [end for key in ("sigma_ci", "std_ci") for end in record.get(key) or ()]
    if not (
        isinstance(record["file"], str)
        and isinstance(record["schema"], int)
        and isinstance(record["settings"], dict)
        and all(isinstance(record.get(key, {}), dict) for key in ("metadata", "pictures"))
        and all(isinstance(figure, int | float | None) for figure in figures)
    ):
        raise TypeError
    outcome(record), region_of(record)  # these read the status, the warnings and the region


def check_settings(stored: Record, wanted: Record) -> None:
    changed = [
        f"{key} {value}, not {wanted.get(key)}" for key, value in stored.items() if value != wanted.get(key)
    ]
    if changed:
        raise CannotResumeError(
            f"it was made with other settings ({'; '.join(changed)}). Use the same options"
        )


def digest(name: str, roi: StoredRoi) -> bytes:
    return hashlib.blake2b(f"{roi}{name}".encode(errors="surrogatepass"), digest_size=12).digest()


def checksum(state: object) -> int:
    return zlib.crc32(ascii(str(state)).encode())
