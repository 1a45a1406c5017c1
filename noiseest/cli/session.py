"""One run of `noiseest estimate` or `repeats`: its inputs, its checks, its records and its index page."""

import os
import sys
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from noiseest.arrays import mask_digest
from noiseest.checks import check_amount
from noiseest.cli.destinations import check_destinations
from noiseest.cli.failures import as_usage, options_at_hand
from noiseest.cli.job import EXTENSIONS, Job
from noiseest.cli.options import MEANS
from noiseest.cli.progress import Progress, tell
from noiseest.cli.resuming import pending
from noiseest.errors import InputError, NoiseEstError, ReadError
from noiseest.images.listing import Inputs, expand, is_folder_of_images, listed_names
from noiseest.images.marks import marked
from noiseest.images.outputs import write_whole
from noiseest.images.reading import read_mask
from noiseest.images.series import gathered
from noiseest.records.limits import Requirement
from noiseest.records.lock import sole_writer
from noiseest.records.record import Record
from noiseest.records.store import Earlier, record_writer
from noiseest.settings import Settings

if TYPE_CHECKING:
    from noiseest.cli.index import Index

MISSED_LIMIT = 3


@dataclass(frozen=True)
class Run:
    """The options that concern the run as a whole."""

    images: tuple[str, ...]
    files_from: str | None
    recursive: bool
    output: str
    quiet: bool
    style: str = "json"
    style_given: bool = False
    shows_means: bool = False  # whether the text has the two means over the constant regions
    resume: bool = False
    jobs: int | None = None
    scheduler: str | None = None
    together: bool = False  # whether all inputs are exposures of one scene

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
        listed = len(self.images) != 1 or bool(self.files_from) or is_folder_of_images(self.images[0])
        return (listed or os.path.basename(self.images[0]).upper() == "DICOMDIR") and not self.together

    def inputs(self, job: Job) -> Inputs:
        given = chain(self.images, listed_names(self.files_from) if self.files_from else ())
        names = expand(given, self.recursive, {os.path.realpath(job.pictures[kind]) for kind in job.folders})
        if job.settings.series:
            names = gathered(names, job.settings, job.max_pixels, (lambda _: None) if self.quiet else tell)
        return Inputs(names)

    def execute(self, job: Job) -> int:
        """Write all records and pictures, and return the exit status."""
        index = (
            job.pictures["report"] / "index.html"
            if (self.several or job.rois) and "report" in job.folders
            else None
        )
        with as_usage():
            inputs = self.inputs(job)
        with closing(inputs), ExitStack() as held:
            with as_usage():
                self.check(job, inputs, index)
                held.enter_context(sole_writer(self.output))
                earlier = Earlier(self.output, self.style) if self.resume else None
                if earlier:
                    earlier.load([one.settings for one in job.each_region()], job.misses_limit)
            if self.style == "json" and self.output.lower().endswith(".csv") and not self.style_given:
                tell(f"{self.output} gets JSON lines. For CSV, add --format csv.")
            listing = listing_of(job, earlier) if index else None
            failed, missed_limit = self.write_records(job, inputs, earlier, listing)
        if index and listing:
            write_whole(index, [marked(b"".join(listing.page()), "index")])
        if self.style == "text" and not self.style_given and failed < inputs.count:
            click.echo("For every figure, add --format json.")
        return 1 if failed else MISSED_LIMIT if missed_limit else 0

    def check(self, job: Job, inputs: Inputs, index: Path | None) -> None:
        if not inputs.count:
            raise InputError(f"The list {self.files_from} names no files.")
        if inputs.count > 1 and not self.together and (single := job.pictures.keys() - job.folders):
            raise InputError(
                f"The inputs make {inputs.count} series or images, so --{min(single)} must name a folder."
            )
        other_inputs = [path for path in (job.mask, self.files_from) if path]
        check_destinations(job, self.output, index, inputs, other_inputs, self.resume)

    def write_records(
        self, job: Job, inputs: Inputs, earlier: Earlier | None, listing: "Index | None"
    ) -> tuple[int, bool]:
        """Return how many inputs have failed and whether any misses a limit, those of an earlier run included."""
        total = (1 if self.together else inputs.count) * len(job.each_region())
        progress = Progress(total, self.quiet, earlier.outcomes if earlier else Counter())
        missed_limit = bool(earlier and earlier.missed_limit)
        with (
            record_writer(self.output, self.style, earlier, self.shows_means) as write,
            closing(self.records(job, inputs, progress, earlier)) as records,
            progress.shown(),
        ):
            for record in records:
                with progress.reporting(record):
                    write(record)
                missed_limit |= job.misses_limit(record)
                if listing:
                    listing.add(record)
        return progress.outcomes["failed"], missed_limit

    def records(
        self, job: Job, inputs: Inputs, progress: Progress, earlier: Earlier | None = None
    ) -> Generator[Record, None, None]:
        regions = job.each_region()
        piped = replace(job, piped=sys.stdin.buffer.read()).each_region() if "-" in self.images else regions
        if self.together:
            return (one.repeats(iter(inputs), inputs.count) for one in piped)
        tasks: Iterator[tuple[Job, str]] = (
            (one, name) for name in inputs for one in (piped if name == "-" else regions)
        )
        tasks = pending(tasks, earlier, progress) if earlier else tasks
        if inputs.count == 1 and not self.scheduler:
            return (one(name) for one, name in tasks)
        from noiseest.cli import batch, executors

        if self.scheduler:
            return batch.run_batch(tasks, partial(executors.cluster, self.scheduler))
        workers = min(self.jobs or executors.helpful_workers(), inputs.count)
        return batch.run_batch(tasks, partial(executors.processes, workers))


def listing_of(job: Job, earlier: Earlier | None) -> "Index":
    from noiseest.cli.index import Index

    listing = Index(job)
    for record in earlier.records() if earlier else ():
        listing.add(record)
    return listing


def start(chosen: dict[str, Any]) -> tuple[Run, Job]:
    """Sort a command's options into those of the run and those of each input."""
    context = click.get_current_context()
    given = {
        name for name in chosen if context.get_parameter_source(name) != click.core.ParameterSource.DEFAULT
    }
    of_means = {option.name for option in context.command.params if getattr(option, "group", None) == MEANS}
    text_by_default = not chosen["style"] and chosen["output"] == "-" and sys.stdout.isatty()
    chosen["style"] = chosen["style"] or ("text" if text_by_default else "json")
    has_means = bool(of_means) and not chosen["quick"]
    run = Run(
        style_given="style" in given,
        shows_means=bool(given & of_means) or (text_by_default and has_means),
        **{field.name: chosen.pop(field.name) for field in fields(Run) if field.name in chosen},
    )
    return run, replace(
        make_job(chosen, run.several), quiet=run.quiet, stored=run.output != "-" and not run.together
    )


def make_job(chosen: dict[str, Any], several: bool) -> Job:
    """Sort the options into the estimate's settings and the rest."""
    overwrite = chosen.pop("overwrite", False)
    pictures = {kind: path for kind in EXTENSIONS if (path := chosen.pop(kind, None))}
    rois = tuple(dict.fromkeys(chosen.pop("roi")))

    def is_folder(kind: str, path: str) -> bool:
        # Many files may make one series, and one image has several regions. Their pictures may be named as files.
        is_named = path.lower().endswith(EXTENSIONS[kind])
        single = chosen["series"] and is_named if several else is_named or len(rois) < 2
        return not single or os.path.isdir(path) or path.endswith(os.sep)

    folders = {kind for kind, path in pictures.items() if is_folder(kind, path)}
    mask, max_pixels, regions = chosen.pop("mask"), chosen.pop("max_pixels"), chosen.pop("regions", False)
    if (limit := chosen.pop("fail_above", None)) is not None:
        check_amount("--fail-above", limit)
    if mask:
        try:
            if mask == "-":
                raise ReadError("It must be a file.")
            chosen["mask"] = mask_digest(read_mask(mask, max_pixels))
        except NoiseEstError as error:
            raise ReadError(f"Cannot use the mask {mask}. {error}") from None
    if pictures.keys() & {"map", "spectrum"} and chosen.get("aggregate", "refined") != "refined":
        raise InputError(
            "The means over constant regions give no map and no spectrum. Use --aggregate refined."
        )
    paths = {kind: Path(path) for kind, path in pictures.items()}
    requirements = tuple(map(Requirement.parse, chosen.pop("require", ())))
    regions_settings = [Settings(roi=roi, **chosen) for roi in rois or [None]]
    return Job(
        regions_settings[0],
        max_pixels,
        mask,
        regions,
        paths,
        frozenset(folders),
        limit,
        requirements,
        rois if len(rois) > 1 else (),
        command=str(click.get_current_context().command.name),
        overwrite=overwrite,
        options=options_at_hand(),
    )
