"""What `--resume` skips, and what it says about results that may be out of date."""

from collections.abc import Iterable, Iterator

from noiseest.cli.job import Job
from noiseest.cli.progress import Progress
from noiseest.images.series import files_of
from noiseest.records.state import state_of
from noiseest.records.store import Earlier
from noiseest.version import __version__

# No more changed files than this are named. A copy of an archive changes the dates of all.
MOST_NAMED = 10


def pending(
    tasks: Iterable[tuple[Job, str]], earlier: Earlier, progress: Progress
) -> Iterator[tuple[Job, str]]:
    """Yield the inputs and regions that have no stored record."""
    if others := sorted(earlier.versions - {__version__}):
        progress.note(
            f"{earlier.path} holds results of noiseest {' and '.join(others)}, and this is {__version__}, whose "
            "figures may differ. To measure all alike, use a new -o file."
        )
    changed = 0
    for job, name in tasks:
        if not earlier.claim(name, job.settings.roi):
            yield job, name
            continue
        progress.skip()
        if earlier.is_outdated(name, job.settings.roi, state_of(files_of(name))):
            changed += 1
            if changed <= MOST_NAMED:
                progress.note(
                    f"{name} has changed since it was measured, and is skipped. "
                    f"To measure it again, delete its lines from {earlier.path}."
                )
    if changed > MOST_NAMED:
        progress.note(f"{changed - MOST_NAMED} more of the skipped files have changed.")
