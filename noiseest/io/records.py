"""The record of one input, as every output format receives it."""

from typing import Any

from noiseest import SCHEMA, __version__

Record = dict[str, Any]


def new_record(name: str, **content: Any) -> Record:
    return {"schema": SCHEMA, "version": __version__, "file": name, **content}
