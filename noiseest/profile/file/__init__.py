"""A profile's file: JSON that `profile.schema.json` describes. Both ways deal in the fields of `NoiseProfile`."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from noiseest.errors import ReadError
from noiseest.images.outputs import check_replaceable, check_writable, write_whole
from noiseest.profile.file.decoding import decoded
from noiseest.profile.file.encoding import FORMAT, FORMAT_VERSION, encoded
from noiseest.profile.file.validation import DamageError, check_consistency, check_schema, parsed

# So much of a file tells what it is.
HEAD_BYTES = 2**12
MAKE_ONE = "Make one with `noiseest profile`."


def as_text(data: bytes) -> str:
    return data.decode(json.detect_encoding(data), "replace")


def is_json(path: str | Path) -> bool:
    """Tell a file that is meant as a profile from an image."""
    try:
        if os.fspath(path).lower().endswith(".json") or not os.path.isfile(path):
            return os.fspath(path).lower().endswith(".json")
        with open(path, "rb") as stream:
            return as_text(stream.read(HEAD_BYTES)).lstrip().startswith("{")
    except OSError:
        return False


def text_of(path: Path) -> str:
    """Return the text of a file that starts as a JSON object, and only the start of any other."""
    with open(path, "rb") as stream:
        head = stream.read(HEAD_BYTES)
        return as_text(head + stream.read() if as_text(head).lstrip().startswith("{") else head).strip()


def profiles_in(folder: Path) -> list[Path]:
    """Return a folder's profiles, whole or damaged. Other JSON files, such as a photograph's sidecars, are none."""
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".json" and path.is_file())
        return [path for path in paths if not path.name.startswith(".") and f'"{FORMAT}"' in text_of(path)]
    except OSError as error:
        raise ReadError(f"Cannot read the profiles in {folder}: {error.strerror}.") from None


def read(path: Path) -> dict[str, Any]:
    """Return the fields of the profile in a file, or say what is wrong with it."""
    try:
        text = text_of(path)
    except OSError as error:
        raise ReadError(f"Cannot read the profile {path}: {error.strerror}. Check the path.") from None
    if not text:
        raise ReadError(f"The profile {path} is empty. {MAKE_ONE}")
    if FORMAT not in text:
        is_record = text.startswith(('{"schema"', "schema,", "file,"))
        raise ReadError(f"{path} {'holds records, and ' * is_record}is no noise profile. {MAKE_ONE}")
    try:
        document = parsed(text)
        if not isinstance(document, dict) or document.get("format", FORMAT) != FORMAT:
            raise ReadError(f"{path} is no noise profile. {MAKE_ONE}")
        if isinstance(version := document.get("format_version"), float) and version > FORMAT_VERSION:
            raise ReadError(
                f"The profile {path} has format {version:g}, and this noiseest reads up to format {FORMAT_VERSION}. "
                "Upgrade noiseest."
            )
        check_schema(document)
        check_consistency(document)
    except DamageError as error:
        raise ReadError(
            f"The profile {path} is damaged: {error}. Restore it from a copy, or measure it again."
        ) from None
    return decoded(document)


def unless_profile(path: Path) -> str | None:
    """Object to replacing any file but another profile."""
    if not (text := text_of(path)) or (text.startswith("{") and f'"{FORMAT}"' in text):
        return None
    return "is no profile. Give it a name of its own, such as camera.json, or move that file away"


def check_destination(path: Path) -> None:
    check_writable(path)
    check_replaceable(path, unless_profile, "The profile")


def write(path: Path, fields: Mapping[str, Any]) -> None:
    check_destination(path)
    write_whole(path, [encoded(fields)])
