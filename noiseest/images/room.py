"""Refusing, before the work starts, an image for which the memory or the disk is too small."""

import os
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from noiseest.errors import InputError
from noiseest.images.scratch import LARGEST_SPOOL


def in_words(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.1f} MB"


def process_limit(name: str) -> Iterator[int]:
    if sys.platform != "win32":
        import resource

        if (limit := resource.getrlimit(getattr(resource, name))[0]) != resource.RLIM_INFINITY:
            yield limit


def memory_limits() -> Iterator[tuple[int, str]]:
    """Yield each limit on the memory in bytes, and who sets it."""
    yield from ((limit, "ulimit -v allows") for limit in process_limit("RLIMIT_AS"))
    with suppress(OSError, ValueError):
        yield int(Path("/sys/fs/cgroup/memory.max").read_text()), "this container allows"
    with suppress(AttributeError, OSError, ValueError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "this machine has"


def check_memory(needed: int, what: str, remedy: str) -> None:
    for limit, holder in memory_limits():
        if needed > limit:
            raise InputError(
                f"{what} needs at least {in_words(needed)} of memory, but {holder} {in_words(limit)}. {remedy}"
            )


def check_disk(sizes: dict[str, int]) -> None:
    """Check the room for one image's files, given the bytes of each, and for its frames while they wait."""
    for limit in process_limit("RLIMIT_FSIZE"):
        if max(sizes.values()) > limit:
            raise InputError(
                f"The output needs {in_words(max(sizes.values()))}, but ulimit -f allows {in_words(limit)} "
                "for a file. Raise that limit, or split the stack."
            )
    temporary, needed = tempfile.gettempdir(), Counter[str]()
    for path, size in sizes.items():
        is_file = path != "-" and (os.path.isfile(path) or not os.path.exists(path))
        needed[os.path.dirname(os.path.realpath(path)) if is_file else temporary] += size
    needed[temporary] += max(sum(sizes.values()) - LARGEST_SPOOL, 0)
    disks = {folder: os.stat(folder).st_dev for folder in needed}
    for folder, disk in disks.items():
        total = sum(needed[other] for other in needed if disks[other] == disk)
        usage = shutil.disk_usage(folder)
        if usage.total and total > usage.free:  # some network drives state no size
            remedy = "set TMPDIR to a larger disk" if folder == temporary else "choose another path"
            raise InputError(
                f"The output and its temporary copy need {in_words(total)} on the disk of {folder}, which has "
                f"{in_words(usage.free)} free. Free some space, or {remedy}."
            )
