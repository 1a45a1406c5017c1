"""`estimate` and `repeats`: check every output, then write the records, the pictures and the index."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import click

from noiseest.cli.job import check_distinct
from noiseest.cli.measuring.job import EstimateJob
from noiseest.cli.measuring.pictures import Picture
from noiseest.cli.measuring.run import MeasuringRun
from noiseest.cli.messages import as_usage, note
from noiseest.cli.options import MEANS_HEADING, take_fields
from noiseest.errors import InputError
from noiseest.images.listing import Inputs, is_folder_of_images
from noiseest.images.outputs import check_replaceable, check_separate, check_writable, is_special, writing
from noiseest.images.series import files_of
from noiseest.records.record import Record
from noiseest.records.resume import StoredRecords
from noiseest.records.store import record_writer, sole_writer, unless_records

FAILED, MISSED_LIMIT = 1, 3  # exit statuses


def run_estimate(chosen: dict[str, Any]) -> int:
    """Write all records and pictures, and return the exit status. That counts the records of an earlier run too."""
    output, resume, given_style = chosen["output"], chosen.get("resume", False), chosen["style"]
    is_for_the_eye = not given_style and output == "-" and sys.stdout.isatty()
    style = given_style or ("text" if is_for_the_eye else "json")
    means = shows_means(is_for_the_eye)
    with ExitStack() as held:
        with as_usage():
            if resume and (output == "-" or style == "text"):
                raise InputError("--resume needs -o FILE, in the format json or csv.")
            run = MeasuringRun(**take_fields(chosen, MeasuringRun))
            job = EstimateJob.from_options(chosen, run.has_several)
            job = replace(job, notes_state=output != "-" and not run.together)
            inputs = held.enter_context(closing(run.inputs(job)))
            check_outputs(run, job, inputs, output, resume)
            held.enter_context(sole_writer(output))
            stored = StoredRecords(output, style) if resume else None
            if stored:
                stored.load([one.settings for one in job.each_region()], job.limits.are_missed)
        if not given_style and output.lower().endswith(".csv"):
            note(f"{output} gets JSON lines. For CSV, add --format csv.")
        index = None
        if reports := indexed_reports(run, job):
            from noiseest.cli.measuring.index import BatchIndex

            index = BatchIndex(job, reports, stored.records() if stored else ())
        misses_limit = bool(stored and stored.missed_limit)

        def take(record: Record) -> None:
            nonlocal misses_limit
            write(record)
            misses_limit |= job.limits.are_missed(record)
            if index:
                index.add(record)

        progress = run.progress(job, inputs)
        progress.outcomes.update(stored.outcomes if stored else ())
        if failed := progress.outcomes["failed"]:
            note(f"{output} already holds {failed} failed record(s). To try them again, delete their lines.")
        if misses_limit:
            note(f"{output} already holds a record that misses a limit.")
        with record_writer(output, style, stored, means) as write:
            progress.follow(run.records(job, inputs, progress, stored), take)
        if index:
            index.write()
    if is_for_the_eye and progress.outcomes["failed"] < progress.total:
        click.echo("For every figure, add --format json.")
    return FAILED if progress.outcomes["failed"] else MISSED_LIMIT if misses_limit else 0


def shows_means(by_default: bool) -> bool:
    """Tell whether the text has the two means over the constant regions. Giving any of their options asks for them."""
    context = click.get_current_context()
    sources = {
        context.get_parameter_source(str(option.name))
        for option in context.command.params
        if getattr(option, "group", None) == MEANS_HEADING
    }
    is_asked = click.core.ParameterSource.COMMANDLINE in sources
    return is_asked or bool(by_default and sources and not context.params["quick"])


def indexed_reports(run: MeasuringRun, job: EstimateJob) -> Picture | None:
    """Return the folder of reports, if there may be several and it therefore gets an index."""
    folders = (picture for picture in job.pictures if picture.kind == "report" and picture.is_folder)
    return next(folders, None) if run.has_several or len(job.rois) > 1 else None


def is_there(name: str) -> bool:
    """Tell an input from a mistyped name, and from a folder in which no image was found."""
    return name == "-" or any(
        os.path.exists(file) and not is_folder_of_images(file) for file in files_of(name)
    )


def check_outputs(run: MeasuringRun, job: EstimateJob, inputs: Inputs, output: str, resume: bool) -> None:
    """Refuse, before any work, an output that cannot be written or would cost a file. Make the pictures' folders."""
    regions, folders = job.each_region(), [picture for picture in job.pictures if picture.is_folder]
    named = [
        (one, region.path_of(one, "")) for region in regions for one in job.pictures if not one.is_folder
    ]
    if named and inputs.count > 1 and not run.together:
        raise InputError(
            f"The inputs make {inputs.count} series or images, so --{named[0][0].kind} must name a folder."
        )
    if reports := indexed_reports(run, job):
        named.append((reports, reports.index_path))
    records = [] if output == "-" else [Path(output)]
    files = records + [path for _, path in named]

    def in_folders() -> Iterator[tuple[Picture, Path, str]]:
        """Yield the pictures that are named after an input, with that input. They may be too many for a list."""
        for name in islice(inputs, 1 if run.together else None) if folders else ():
            yield from ((one, region.path_of(one, name), name) for region in regions for one in folders)

    check_distinct(path for path in files if not is_special(path))
    check_separate(chain(files, (path for _, path, _ in in_folders())), run.files_read(job, inputs))
    for path in records:
        check_replaceable(path, unless_records, "-o")
        if not resume and path.is_file() and path.stat().st_size and not any(map(is_there, inputs)):
            first = next(iter(inputs))
            raise InputError(f"There is no image at {first}, so {path} keeps its records. Check the name.")
    if not job.overwrite:
        for picture, path in named:
            picture.check_replaceable(path, None)
        for picture, path, name in in_folders():
            # --resume passes over a changed input, until the user deletes its record to have it done again.
            picture.check_replaceable(path, None if resume or name == "-" else partial(job.origin, name))
    for picture in job.pictures:
        picture.check_path()
    for picture in folders:
        with writing(picture.path):
            os.makedirs(picture.path, exist_ok=True)
        check_writable(picture.path / "probe")
    for path in files:
        check_writable(path)
