"""Checking every output of `noiseest estimate` before the work starts."""

import os
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path

from noiseest.cli.job import EXTENSIONS, Job
from noiseest.errors import WriteError
from noiseest.images.encodings import wide_encoding
from noiseest.images.guard import check_replaceable
from noiseest.images.listing import format_at
from noiseest.images.outputs import check_separate, check_writable, identity, is_special, writing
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
    check_holds_records(output)
    for kind, path, name in () if job.overwrite else all_pictures():
        # --resume passes over an input that has changed, until the user deletes its record to have it done again.
        origin = partial(job.origin, name) if name and name != "-" and not resume else None
        check_replaceable(path, origin, f"--{kind}")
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


def check_holds_records(output: str) -> None:
    """Let records replace only an empty file or other records, and so nothing after `-o *.raw`."""
    if output == "-" or not os.path.isfile(output):
        return
    with writing(output), open(output, "rb") as stream:
        head = stream.read(2**12)
    if head and not starts_as_records(head.decode(wide_encoding(head) or "utf-8-sig", "replace")):
        raise WriteError(
            f"-o {output} would overwrite {'an image' if format_at(output) else 'a file that holds no records'}. "
            "Give -o a name of its own, such as noise.jsonl, or move that file away."
        )
