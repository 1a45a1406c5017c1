"""Checking every output of `noiseest estimate` before the work starts."""

import json
import os
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path

from noiseest.cli.job import EXTENSIONS, Job
from noiseest.errors import WriteError
from noiseest.images.listing import format_at
from noiseest.images.marks import objection_to
from noiseest.images.outputs import (
    check_replaceable,
    check_separate,
    check_writable,
    identity,
    is_special,
    writing,
)
from noiseest.images.series import files_of
from noiseest.images.writing import suffix_of
from noiseest.records.store import starts_as_records


def check_destinations(
    job: Job, output: str, index: Path | None, inputs: Iterable[str], other_inputs: list[str], resume: bool
) -> None:
    """Check the records' file, the index and the pictures, and make the pictures' folders.

    `inputs` is read several times.
    """
    regions = job.each_region()
    single = [pair for one in regions for pair in one.picture_paths("").items() if pair[0] not in job.folders]
    single += [("report", index)] if index else []
    records = [Path(output)] if output not in ("", "-") else []
    files = records + [path for _, path in single]
    places = [identity(path) or os.path.realpath(path) for path in files if not is_special(path)]
    if len(set(places)) < len(places):
        raise WriteError("Two outputs have the same path. Give each its own.")

    def all_pictures() -> Iterator[tuple[str, Path, str | None]]:
        """Yield each kind and path, and the input after which noiseest has named it."""
        yield from ((kind, path, None) for kind, path in single)
        for name in islice(inputs, 1 if job.command == "repeats" else None) if job.folders else ():
            for kind, path in (pair for one in regions for pair in one.picture_paths(name).items()):
                yield kind, path, name if kind in job.folders else None

    check_separate(
        chain(records, (path for _, path, _ in all_pictures())),
        chain(chain.from_iterable(map(files_of, inputs)), other_inputs),
    )
    for path in records:
        check_replaceable(path, unless_records, "-o")
    for kind, path, name in () if job.overwrite else all_pictures():
        # --resume passes over an input that has changed, until the user deletes its record to have it done again.
        origin = partial(job.origin, name) if name and name != "-" and not resume else None
        check_replaceable(path, partial(objection_to, origin=origin), f"--{kind}")
    for kind, path in job.pictures.items():
        if kind not in job.folders:
            if path.suffix and not path.name.lower().endswith(EXTENSIONS[kind]):
                raise WriteError(
                    f"--{kind} cannot write {suffix_of(path)}. Use one of {', '.join(EXTENSIONS[kind])}."
                )
        elif os.path.isfile(path):
            raise WriteError(f"With several inputs --{kind} names a folder, but {path} is a file.")
        else:
            with writing(path):
                path.mkdir(parents=True, exist_ok=True)
            check_writable(path / "probe")
    for path in files:
        check_writable(path)


def unless_records(path: Path) -> str | None:
    """Object to replacing any file but other records, and so to `-o *.raw`."""
    with open(path, "rb") as stream:
        head = stream.read(2**12)
    if starts_as_records(head.decode(json.detect_encoding(head), "replace")):
        return None
    cause = "is an image" if format_at(path) else "holds no records"
    return f"{cause}. Give -o a name of its own, such as noise.jsonl, or move that file away"
