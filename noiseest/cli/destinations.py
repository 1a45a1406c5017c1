"""Checking every output of `noiseest estimate` before the work starts."""

import os
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from noiseest.cli.job import EXTENSIONS, Job
from noiseest.errors import WriteError
from noiseest.io.outputs import check_separate, check_writable, identity, is_special, writing


def check_destinations(job: Job, files: list[Path], inputs: Iterable[str], other_inputs: list[str]) -> None:
    """Check the pictures and the further `files`, and make the pictures' folders. `inputs` is read twice."""
    files = files + [path for kind, path in job.pictures.items() if kind not in job.folders]
    places = [identity(path) or os.path.realpath(path) for path in files if not is_special(path)]
    if len(set(places)) < len(places):
        raise WriteError("Two outputs have the same path. Give each its own.")

    def all_outputs() -> Iterator[Path]:
        yield from files
        for name in inputs if job.folders else ():
            yield from job.picture_paths(name).values()

    check_separate(all_outputs(), chain(inputs, other_inputs))
    for kind, path in job.pictures.items():
        if kind not in job.folders:
            if path.suffix and path.suffix.lower() not in EXTENSIONS[kind]:
                raise WriteError(
                    f"--{kind} cannot write {path.suffix}. Use one of {', '.join(EXTENSIONS[kind])}."
                )
        elif os.path.isfile(path):
            raise WriteError(f"With several inputs --{kind} names a folder, but {path} is a file.")
        else:
            with writing(path):
                path.mkdir(parents=True, exist_ok=True)
            check_writable(path / "probe")
    for path in files:
        check_writable(path)
