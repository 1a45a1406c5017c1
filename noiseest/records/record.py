"""The record of one input, as every output format receives it."""

from typing import Any

from noiseest import SCHEMA, __version__

Record = dict[str, Any]


def outcome(record: Record) -> str:
    """Return how a record counts: "ok", "warned" or "failed"."""
    return "failed" if record["status"] != "ok" else "warned" if record["warnings"] else "ok"


def new_record(name: str, **content: Any) -> Record:
    return {"schema": SCHEMA, "version": __version__, "file": name, **content}
