"""CSV: a row for each channel of each image."""

import csv
import io
import json
from collections.abc import Iterator

from noiseest.images.metadata import KEYS as METADATA
from noiseest.images.metadata import stated
from noiseest.records.codes import DOUBT, kind_of
from noiseest.records.lines import CannotResumeError, StoredLines
from noiseest.records.record import Record, band_name, channel_of, codes, roi_of
from noiseest.records.wording import limits_missed, printable

# The columns, in the order in which releases have added them.
ESTIMATE_KEYS = ("distribution", "sigma", "sigma_low", "sigma_high", "nu", "nu_low", "nu_high", "std")
DETAIL_KEYS = (
    "noise",
    "clipped_fraction",
    "curve_model",
    "curve_c0",
    "curve_c1",
    "curve_c2",
    "warnings",
    "error",
)
IMAGE_KEYS = ("sigma", "sigma_low", "sigma_high", "nu", "std", "status")
FIRST_FIELDS = (
    "file",
    "channel",
    "status",
    *ESTIMATE_KEYS,
    *DETAIL_KEYS,
    *(f"image_{key}" for key in IMAGE_KEYS),
    "rows",
    "schema",
    "settings",
)
ADDED_KEYS = ("std_low", "std_high", "snr", "fixed_pattern_std", "method")
POOLED_KEYS = ("name", "sigma", "nu", "std", "std_low", "std_high")
CURVE_KEYS = ("gain", "gain_low", "gain_high", "looks", "read_noise")
STACK_KEYS = ("plane_correlation", "std_max")
SENSOR_KEYS = ("dsnu", "prnu", "saturation_capacity", "linearity_error", "snr_max", "dynamic_range")
ROI_KEYS = ("roi_x", "roi_y", "roi_width", "roi_height")
FIELDS = (
    *FIRST_FIELDS,
    "doubts",
    *ADDED_KEYS,
    *(f"image_{key}" for key in ADDED_KEYS),
    *(f"pooled_{key}" for key in POOLED_KEYS),
    "row_std",
    "column_std",
    *(f"curve_{key}" for key in CURVE_KEYS),
    "channel_correlation",
    "pixel_height",
    "pixel_width",
    "file_state",
    "version",
    *STACK_KEYS,
    "band_name",
    "mean",
    "image_mean",
    *METADATA,
    *ROI_KEYS,
    "limits_missed",
    *(f"sensor_{key}" for key in SENSOR_KEYS),
    "axes",  # the last is quoted text, so that a row that is torn within it shows
)
# The columns that have been the last, and whether a failed image has text in them too.
LAST_COLUMNS = {"settings": True, "image_method": False, "version": True, "axes": False}
CSV_HEADER = ",".join(FIELDS) + "\n"
# The columns without which a file cannot be resumed.
RESUME_COLUMNS = ("file", "channel", "image_status", "rows", "schema", "settings")
RecordKey = tuple[str, tuple[int, ...] | None]  # of a record: its file and its region


def guarded(text: str) -> str:
    """Return text that no spreadsheet takes for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@", "'")) else text


def spellings(name: str) -> list[str]:
    """Return how a name may be stored: by us, by format 1's first release, and after a spreadsheet saved it."""
    escaped = "".join(
        letter if letter.isprintable() else letter.encode("unicode_escape").decode() for letter in name
    )
    return [guarded(printable(name)), guarded(escaped), printable(name)]


def flatten(entry: Record) -> Record:
    """Give the intervals, the curve and the sensor of a record or a channel a key for each number."""
    flat = dict(entry)
    for key in ("sigma", "nu", "std"):
        flat[f"{key}_low"], flat[f"{key}_high"] = entry.get(f"{key}_ci") or (None, None)
    if curve := entry.get("curve"):
        flat |= {"curve_model": curve["model"]} | {f"curve_c{i}": c for i, c in enumerate(curve["variance"])}
        ends = dict(zip(("gain_low", "gain_high"), curve.get("gain_ci") or (), strict=False))
        flat |= {f"curve_{key}": (curve | ends).get(key) for key in CURVE_KEYS}
    return flat | {f"sensor_{key}": (entry.get("sensor") or {}).get(key) for key in SENSOR_KEYS}


def pooled_cells(record: Record, channel: Record) -> Record:
    pooled = flatten(channel_of(record, channel))
    return {f"pooled_{key}": pooled.get(key) for key in POOLED_KEYS}


def rows_of(record: Record) -> Iterator[Record]:
    """Yield the cells of each channel by their columns. An input that failed has one row."""
    channels, image = record.get("channels") or [record], flatten(record)
    shared = {f"image_{key}": image.get(key) for key in (*IMAGE_KEYS, *ADDED_KEYS, "mean")}
    shared |= record.get("metadata", {}) | dict(zip(ROI_KEYS, roi_of(record) or (), strict=False))
    shared["limits_missed"] = " ".join(limits_missed(record))
    shared |= {"file": record["file"], "schema": record["schema"], "rows": len(channels)}
    shared["settings"] = json.dumps(record["settings"], separators=(",", ":"))
    shared |= {key: record.get(key) for key in ("file_state", "version", "axes", *STACK_KEYS)}
    shared["pixel_height"], shared["pixel_width"] = record.get("pixel_size") or (None, None)
    if matrix := record.get("channel_correlation"):
        shared["channel_correlation"] = json.dumps(matrix, separators=(",", ":"))
    of_the_file = [code for code in codes(record) if not any(code in codes(channel) for channel in channels)]
    for channel in channels:
        found = codes(channel) + of_the_file
        doubts = " ".join(code for code in found if kind_of(code) == DOUBT)
        yield (
            flatten(channel)
            | shared
            | pooled_cells(record, channel)
            | {"channel": channel.get("name"), "warnings": " ".join(found), "doubts": doubts}
            | {"band_name": band_name(record.get("band_names"), channel.get("name", ""))}
        )


class CsvTable:
    """A CSV file. One that is resumed keeps its own columns, and is given only the rows that it lacks."""

    def __init__(self) -> None:
        self.columns: list[str] = []
        self.partial: dict[RecordKey, list[Record]] = {}  # the rows of each record that lacks some

    def render(self, record: Record) -> str:
        """Return a record's rows, less those that the file holds. A new file gets its header first."""
        buffer = io.StringIO()
        if not self.columns:
            self.columns = list(FIELDS)
            buffer.write(CSV_HEADER)
        keys = [(name, roi_of(record)) for name in spellings(record["file"])]
        stored = next((self.partial.pop(key) for key in keys if key in self.partial), [])
        present = {row["channel"] for row in stored}
        writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        for row in rows_of(record):
            if row["channel"] not in present:
                cells = (row.get(column) if column in FIELDS else None for column in self.columns)
                writer.writerow(guarded(printable(cell)) if isinstance(cell, str) else cell for cell in cells)
        return buffer.getvalue()

    def parse(self, lines: StoredLines) -> Iterator[Record]:
        """Yield the overall figures of each image, wherever its rows are. Those that lack some come last."""
        for row in self.stored_rows(lines):
            key = row["file"], roi_of({"settings": json.loads(row["settings"])})
            rows = self.partial.setdefault(key, [])
            rows.append(row)
            if len(rows) >= (wanted := int(float(row["rows"]))):
                first = {each["channel"]: each for each in reversed(rows)}
                if len(first) >= wanted:
                    yield record_from(list(first.values())[::-1], whole=True)
                    rows[:] = [each for each in rows if each is not first[each["channel"]]]
            if not rows:
                del self.partial[key]
        yield from (record_from(rows, whole=False) for rows in self.partial.values())

    def stored_rows(self, lines: StoredLines) -> Iterator[Record]:
        """Yield the cells of each complete row by their columns. Only an unfinished last row may count as torn."""
        reader = csv.reader(lines, strict=True)
        while True:
            first = lines.number + 1
            try:
                cells = next(reader)
            except StopIteration:
                return
            except csv.Error:
                cells = None
            if cells is not None and not "".join(cells).strip():
                continue
            ended = lines.last.endswith("\n")
            if not self.columns:
                self.read_header(cells or [], lines)
            elif cells and len(cells) == len(self.columns) and (ended or self.is_finished(cells)):
                yield dict(zip(self.columns, cells, strict=True))
            else:
                ours = lines.last.startswith('"') or self.columns[0] != "file"
                lines.reject(ours and lines.number == first and len(cells or []) <= len(self.columns))

    def read_header(self, cells: list[str], lines: StoredLines) -> None:
        """Take a stored file's columns from its first row, or say why it cannot be resumed."""
        if CSV_HEADER.startswith(lines.last) and not lines.last.endswith("\n") and len(cells) <= len(FIELDS):
            lines.reject(may_be_torn=True)
        elif missing := [column for column in RESUME_COLUMNS if column not in cells]:
            for mark, name in ((";", "semicolons"), ("\t", "tabs")):
                if f"{mark}channel" in lines.last.replace('"', ""):
                    raise CannotResumeError(
                        f"its columns are separated by {name}. Save it with commas and decimal points"
                    )
            if len(missing) < len(RESUME_COLUMNS):
                raise CannotResumeError(f"it lacks the column {missing[0]}. Restore it")
            lines.reject(may_be_torn=False)
        else:
            self.columns = cells

    def is_finished(self, cells: list[str]) -> bool:
        """Tell a last row that only lacks its newline from one that was torn just after its last comma."""
        failed = cells[self.columns.index("image_status")] != "ok"
        last = self.columns[-1]
        return bool(cells[-1]) or last not in LAST_COLUMNS or (failed and not LAST_COLUMNS[last])


def record_from(rows: list[Record], whole: bool) -> Record:
    """Rebuild as much of a record as the index and the limits need. `whole` says that no row is missing."""
    first = rows[0]

    def number(key: str) -> float | None:
        return float(cell) if (cell := first.get(key if key in STACK_KEYS else f"image_{key}")) else None

    intervals = {key: [number(f"{key}_low"), number(f"{key}_high")] for key in ("sigma", "std")}
    found = " ".join(row.get("warnings", "") for row in rows).split()
    return {
        "whole": whole,
        "schema": int(float(first["schema"])),
        "file": first["file"],
        **{key: first.get(key) for key in ("version", "file_state")},
        "status": first["image_status"],
        **{
            key: number(key)
            for key in ("sigma", "nu", "std", "mean", "snr", "fixed_pattern_std", *STACK_KEYS)
        },
        "metadata": stated(**{key: first.get(key, "").removeprefix("'") for key in METADATA}),
        **{f"{key}_ci": None if ends[0] is None else ends for key, ends in intervals.items()},
        "nu_ci": [float(first["nu_low"]), None] if first.get("nu_low") else None,
        "method": first.get("image_method"),
        "warnings": [{"code": code} for code in dict.fromkeys(found)],
        "error": None if first["image_status"] == "ok" else first.get("error"),
        "settings": json.loads(first["settings"]),
    }
