"""One run of `noiseest estimate`: its inputs, its checks, its records and its index page."""

import os
import sys
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

import click

from noiseest.cli.destinations import check_destinations, check_no_image
from noiseest.cli.failures import as_usage
from noiseest.cli.index import Index
from noiseest.cli.job import Job
from noiseest.cli.progress import Progress
from noiseest.errors import InputError
from noiseest.images.listing import Inputs, expand, listed_names
from noiseest.outputs import write_whole
from noiseest.records.record import Record
from noiseest.records.store import Earlier, record_writer


@dataclass(frozen=True)
class Run:
    """The options that concern the run as a whole."""

    images: tuple[str, ...]
    files_from: str | None
    recursive: bool
    output: str
    style: str
    resume: bool
    jobs: int | None
    scheduler: str | None
    quiet: bool
    style_given: bool

    def __post_init__(self) -> None:
        if not self.images and not self.files_from:
            raise InputError("Name an IMAGE, a folder, or - for standard input, or pass --files-from.")
        readers = (*self.images, self.files_from).count("-")
        if readers > 1:
            raise InputError("Standard input can be read only once. Give - once.")
        if readers and sys.stdin.isatty():
            raise InputError("Standard input is a terminal. Name a file, or pipe one in.")
        if self.resume and (self.output == "-" or self.style == "text"):
            raise InputError("--resume needs -o FILE, in the format json or csv.")

    @property
    def several(self) -> bool:
        return len(self.images) != 1 or bool(self.files_from) or os.path.isdir(self.images[0])

    def execute(self, job: Job) -> bool:
        """Write all records and pictures, and return whether every input has an estimate."""
        index = job.pictures["report"] / "index.html" if self.several and "report" in job.pictures else None
        with as_usage():
            names = chain(self.images, listed_names(self.files_from) if self.files_from else ())
            inputs = Inputs(
                expand(names, self.recursive, {os.path.realpath(job.pictures[k]) for k in job.folders})
            )
        with closing(inputs):
            with as_usage():
                if not inputs.count:
                    raise InputError(f"The list {self.files_from} names no files.")
                files = [Path(path) for path in (self.output, index) if path and path != "-"]
                check_destinations(job, files, inputs, [path for path in (job.mask, self.files_from) if path])
                check_no_image(self.output)
                earlier = Earlier(self.output, self.style) if self.resume else None
                if earlier:
                    earlier.load(job.settings)
            if self.style == "json" and self.output.lower().endswith(".csv") and not self.style_given:
                click.echo(f"Note: {self.output} gets JSON lines. For CSV, add --format csv.", err=True)
            listing = Index(job) if index else None
            if listing and earlier:
                for record in earlier.records():
                    listing.add(record)
            progress = Progress(inputs.count, self.quiet, earlier.outcomes if earlier else Counter())
            records = self.records(job, pending(inputs, earlier, progress), inputs.count)
            with (
                record_writer(self.output, self.style, inputs.longest, earlier) as write,
                closing(records),
                progress.shown(),
            ):
                for record in records:
                    with progress.reporting(record):
                        write(record)
                    if listing:
                        listing.add(record)
        if index and listing:
            write_whole(index, listing.page())
        return not progress.outcomes["failed"]

    def records(self, job: Job, names: Iterator[str], count: int) -> Generator[Record, None, None]:
        if count == 1 and not self.scheduler:
            return (job(name) for name in names)
        from noiseest.cli import batch, executors

        if self.scheduler:
            return batch.run_batch(job, names, partial(executors.cluster, self.scheduler))
        workers = min(self.jobs or executors.helpful_workers(), count)
        return batch.run_batch(job, names, partial(executors.processes, workers))


def pending(inputs: Inputs, earlier: Earlier | None, progress: Progress) -> Iterator[str]:
    for name in inputs:
        if earlier and earlier.claim(name):
            progress.skip()
        else:
            yield name
