"""Keeping a second run from writing to the file of records that a first is still writing."""

import errno
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from noiseest.errors import WriteError
from noiseest.images.outputs import is_special, writing


def acquire(stream: BinaryIO) -> bool:
    """Lock an open file, or return False if another process has. The lock ends with the process."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Any other error comes from a file system without locks, where a run must still be possible.
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


@contextmanager
def sole_writer(output: str) -> Iterator[None]:
    """Hold a lock on a hidden file beside the output, which itself stays untouched."""
    if output == "-" or is_special(Path(output)):
        yield
        return
    target = Path(os.path.realpath(output))
    lock = target.with_name(f".noiseest-{zlib.crc32(os.fsencode(target.name)):08x}.lock")
    with writing(output):
        stream = open(lock, "ab")  # noqa: SIM115
    with stream:
        # A run that has just ended takes its file away, and a lock on that would keep nobody out.
        if not (acquire(stream) and os.fstat(stream.fileno()).st_nlink):
            raise WriteError(
                f"Another run of noiseest is writing to {output}. Wait until it ends and add --resume, "
                "or use another -o file."
            )
        try:
            yield
        finally:
            with suppress(OSError):
                lock.unlink()
