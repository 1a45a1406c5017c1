"""Which inputs a command measures, and where: in its own process, in workers, or on a cluster."""

import os
import sys
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

from noiseest.cli.measuring.job import EstimateJob
from noiseest.cli.messages import note
from noiseest.cli.progress import Progress
from noiseest.errors import InputError
from noiseest.images.listing import Inputs, expand, is_folder_of_images, listed_names
from noiseest.images.series import files_of, gathered
from noiseest.records.record import Record
from noiseest.records.resume import StoredRecords, state_of
from noiseest.version import __version__

# No more changed files than this are named. A copy of an archive changes the dates of all.
MOST_CHANGES_NAMED = 10

Task = tuple[EstimateJob, str]


@dataclass(frozen=True)
class MeasuringRun:
    """The options that name the inputs of `estimate`, `repeats` or `profile`, and say who works on them."""

    images: tuple[str, ...]
    files_from: str | None
    recursive: bool
    together: bool = False  # whether all inputs are exposures of one scene
    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if not self.images and not self.files_from:
            raise InputError("Name an IMAGE, a folder, or - for standard input, or pass --files-from.")
        readers = (*self.images, self.files_from).count("-")
        if readers > 1:
            raise InputError("Standard input can be read only once. Give - once.")
        if readers and sys.stdin.isatty():
            raise InputError("Standard input is a terminal. Name a file, or pipe one in.")

    @property
    def has_several(self) -> bool:
        """Whether the inputs are named in a way that may give several records, however many they turn out to be."""
        listed = len(self.images) != 1 or bool(self.files_from) or is_folder_of_images(self.images[0])
        return (listed or os.path.basename(self.images[0]).upper() == "DICOMDIR") and not self.together

    def inputs(self, job: EstimateJob) -> Inputs:
        """List the inputs. Subfolders that receive pictures are not searched."""
        given = chain(self.images, listed_names(self.files_from) if self.files_from else ())
        names = expand(given, self.recursive, {os.path.realpath(picture.path) for picture in job.pictures})
        inputs = Inputs(gathered(names, job.settings, job.max_pixels, note) if job.settings.series else names)
        if not inputs.count:
            inputs.close()
            raise InputError(f"The list {self.files_from} names no files.")
        return inputs

    def files_read(self, job: EstimateJob, inputs: Inputs) -> Iterator[str]:
        """Yield every file that the run reads, and that no output may replace."""
        yield from chain.from_iterable(map(files_of, inputs))
        yield from filter(None, (job.mask, self.files_from))

    def progress(self, job: EstimateJob, inputs: Inputs) -> Progress:
        return Progress((1 if self.together else inputs.count) * len(job.each_region()))

    def records(
        self, job: EstimateJob, inputs: Inputs, progress: Progress, stored: StoredRecords | None = None
    ) -> Generator[Record, None, None]:
        """Measure each region of each input, unless its record is `stored` already."""
        regions = job.each_region()
        piped = replace(job, piped=sys.stdin.buffer.read()).each_region() if "-" in self.images else regions
        if self.together:
            return (one.repeats(iter(inputs), inputs.count) for one in piped)
        tasks: Iterable[Task] = (
            (one, name) for name in inputs for one in (piped if name == "-" else regions)
        )
        if stored:
            tasks = still_to_do(tasks, stored, progress)
        if inputs.count == 1 and not self.scheduler:
            return (one(name) for one, name in tasks)
        from noiseest.cli.batch import default_worker_count, processes, run_batch

        if self.scheduler:
            from noiseest.cli.cluster import dask_workers

            return run_batch(tasks, partial(dask_workers, self.scheduler))
        return run_batch(tasks, partial(processes, min(self.jobs or default_worker_count(), inputs.count)))


def still_to_do(tasks: Iterable[Task], stored: StoredRecords, progress: Progress) -> Iterator[Task]:
    """Yield the tasks that have no stored record, and point out stored results that may be out of date."""
    if others := sorted(stored.versions - {__version__}):
        progress.note(
            f"{stored.path} holds results of noiseest {' and '.join(others)}, and this is {__version__}, whose "
            "figures may differ. To measure all alike, use a new -o file."
        )
    changed = 0
    for job, name in tasks:
        if not stored.claim(name, job.settings.roi):
            yield job, name
            continue
        progress.skip()
        if stored.is_outdated(name, job.settings.roi, state_of(files_of(name))):
            changed += 1
            if changed <= MOST_CHANGES_NAMED:
                progress.note(
                    f"{name} has changed since it was measured, and is skipped. "
                    f"To measure it again, delete its lines from {stored.path}."
                )
    if changed > MOST_CHANGES_NAMED:
        progress.note(f"{changed - MOST_CHANGES_NAMED} more of the skipped files have changed.")
