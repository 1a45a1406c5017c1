"""The record of one input, as every output format receives it."""

import re
from collections.abc import Sequence
from typing import Any

from noiseest.records.codes import DOUBT, kind_of
from noiseest.version import SCHEMA, __version__

Record = dict[str, Any]


def codes(entry: Record, kind: str | None = None) -> list[str]:
    return [
        warning["code"] for warning in entry.get("warnings", []) if kind in (None, kind_of(warning["code"]))
    ]


def level_of(entry: Record) -> float:
    """Return the `std`, or the `sigma` of noise that has none, or 0 without an estimate."""
    return float(entry.get("std") or entry.get("sigma") or 0)


def roi_of(record: Record) -> tuple[int, ...] | None:
    roi = record.get("settings", {}).get("roi")
    return tuple(roi) if roi else None


def region_of(record: Record) -> str:
    """Name the rectangle that was measured, or return nothing for a whole image."""
    return "{2}x{3} at ({0}, {1})".format(*roi) if (roi := roi_of(record)) else ""


def band_name(names: Sequence[str] | None, plane: str) -> str:
    """Return what the file calls the band or the channel of the plane with this name, or nothing."""
    found = re.search(r"(?:band|channel) (\d+)", plane)
    return names[int(found[1])] if names and found and int(found[1]) < len(names) else ""


def channel_of(record: Record, plane: Record) -> Record:
    """Return the pooled channel that a plane is part of, or nothing. The plane's name ends in that channel's."""
    owners = (one for one in record.get("pooled", []) if f" {plane['name']}".endswith(f" {one['name']}"))
    return max(owners, key=lambda one: len(one["name"]), default={})


def outcome(record: Record) -> str:
    """Return how a record counts: "ok", "warned" or "failed"."""
    return "failed" if record["status"] != "ok" else "warned" if codes(record, DOUBT) else "ok"


def new_record(name: str, **content: Any) -> Record:
    return {"schema": SCHEMA, "version": __version__, "file": str(name), **content}
