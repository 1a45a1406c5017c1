"""CSV: a row for each channel of each image."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence

from noiseest.io.records import Record
from noiseest.io.wording import codes, printable

ESTIMATE = ("distribution", "sigma", "sigma_low", "sigma_high", "nu", "nu_low", "nu_high", "std")
DETAIL = ("noise", "clipped_fraction", "curve_model", "curve_c0", "curve_c1", "curve_c2", "warnings", "error")
IMAGE = ("sigma", "sigma_low", "sigma_high", "nu", "std", "status")
FIRST_FIELDS = (
    "file",
    "channel",
    "status",
    *ESTIMATE,
    *DETAIL,
    *(f"image_{key}" for key in IMAGE),
    "rows",
    "schema",
    "settings",
)
ADDED = ("std_low", "std_high", "method", "snr")
FIELDS = (*FIRST_FIELDS, *ADDED, *(f"image_{key}" for key in ADDED))
HEADER = ",".join(FIELDS) + "\n"


def stored_name(text: str) -> str:
    """Return text that stays one line, and that no spreadsheet takes for a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@", "'")) else text


def flatten(entry: Record) -> Record:
    flat = dict(entry)
    for key in ("sigma", "nu", "std"):
        flat[f"{key}_low"], flat[f"{key}_high"] = entry.get(f"{key}_ci") or (None, None)
    if curve := entry.get("curve"):
        flat |= {"curve_model": curve["model"]} | {f"curve_c{i}": c for i, c in enumerate(curve["variance"])}
    return flat


def render(record: Record, fields: Sequence[str] = FIELDS) -> str:
    buffer, channels, image = io.StringIO(), record.get("channels") or [record], flatten(record)
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    shared = {f"image_{key}": image.get(key) for key in (*IMAGE, *ADDED)} | {
        "file": record["file"],
        "schema": record["schema"],
    }
    shared |= {"rows": len(channels), "settings": json.dumps(record["settings"], separators=(",", ":"))}
    of_the_file = [code for code in codes(record) if not any(code in codes(channel) for channel in channels)]
    for channel in channels:
        row = flatten(channel) | shared
        row |= {"channel": channel.get("name"), "warnings": " ".join(codes(channel) + of_the_file)}
        writer.writerow(stored_name(cell) if isinstance(cell, str) else cell for cell in map(row.get, fields))
    return buffer.getvalue()


def parse(lines: Iterable[bytes]) -> Iterator[tuple[Record, int]]:
    """Yield the headline of each image whose rows are all there, and where they end."""
    end, rows, fields = 0, [], FIELDS
    for line in lines:
        first, end = end == 0, end + len(line)
        if first:
            fields = tuple(line.decode().rstrip("\n").split(","))
            if not HEADER.encode().startswith(line) and fields != FIRST_FIELDS:
                raise ValueError("another header")
        elif line.endswith(b"\n"):
            rows.append(dict(zip(fields, next(csv.reader([line.decode()])), strict=True)))
            if len(rows) == int(rows[0]["rows"]):
                yield headline(rows), end
                rows = []


def headline(rows: list[dict[str, str]]) -> Record:
    first = rows[0]
    sigma, low, high, nu, std = (
        float(first[f"image_{key}"]) if first[f"image_{key}"] else None for key in IMAGE[:-1]
    )
    return {
        "schema": int(first["schema"]),
        "columns": tuple(first),
        "file": first["file"],
        "status": first["image_status"],
        "sigma": sigma,
        "sigma_ci": None if low is None else [low, high],
        "nu": nu,
        "std": std,
        "warnings": [
            {"code": code} for code in dict.fromkeys(" ".join(row["warnings"] for row in rows).split())
        ],
        "error": first["error"] if sigma is None else None,
        "settings": json.loads(first["settings"]),
    }
