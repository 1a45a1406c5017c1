"""Writing files so that nothing is lost: never over an input, and never half a file."""

import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO, cast

from noiseest.errors import WriteError
from noiseest.images.formats import identify_folder

Identity = tuple[int, int]


def identity(path: str | Path) -> Identity | None:
    """Return what is the same for every spelling of a regular file's path, links included."""
    with suppress(OSError, ValueError, AttributeError):
        status = os.fstat(sys.stdin.fileno()) if path == "-" else os.stat(path)
        if stat.S_ISREG(status.st_mode):
            return status.st_dev, status.st_ino
    return None


def is_special(path: Path) -> bool:
    """Tell a device or a pipe, which is written in place."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


@contextmanager
def writing(name: object) -> Iterator[None]:
    """Name the output in any failure to write it. A closed pipe is no failure, and passes through."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise WriteError(
            f"Cannot write {name}: {error.strerror}. Free some space or choose another path."
        ) from None


def temporary_name(path: Path) -> Path:
    return path.with_name(f".noiseest-{secrets.token_hex(6)}.tmp")


def check_writable(path: Path) -> None:
    """Find out before the work starts whether a file can be written, and leave nothing behind."""
    if os.path.isdir(path):
        raise WriteError(f"Cannot write {path}: it is a folder. Name a file.")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise WriteError(f"Cannot write {path}: it is read-only. Choose another path.")
    if is_special(path):
        return
    target = Path(os.path.realpath(path))
    if not os.path.exists(target.parent):
        raise WriteError(f"Cannot write {path}: its folder does not exist. Create it first.")
    with writing(path):
        probe = temporary_name(target)
        probe.touch(exist_ok=False)
        probe.unlink()


def check_replaceable(path: Path, objection: Callable[[Path], str | None], what: str = "The output") -> None:
    """Let an output replace only an empty file, or one to which its kind has no `objection`.

    That is the rest of a sentence: what is wrong with the file, and the remedy.
    """
    with writing(path):
        cause = objection(path) if os.path.isfile(path) and os.path.getsize(path) else None
    if cause:
        raise WriteError(f"{what} would overwrite {path}, which {cause}.")


def check_separate(outputs: Iterable[Path], inputs: Iterable[str]) -> None:
    """Refuse outputs that are inputs, or lie inside an input that is a folder, as a Zarr is."""
    existing: dict[Identity, Path] = {}
    containers: dict[Path, Path] = {}
    for path in outputs:
        if key := identity(path):
            existing[key] = path
        containers |= dict.fromkeys(containers_of(os.path.realpath(path)), path)
    for name in inputs if existing or containers else ():
        if (key := identity(name)) and key in existing:
            raise WriteError(
                f"The output {existing[key]} would overwrite the input {name}. Choose another path."
            )
        if containers and (shared := containers.keys() & containers_of(os.path.realpath(name))):
            raise WriteError(
                f"The output {containers[min(shared)]} would lie inside the input {name}, which is one image. "
                "Choose a path outside it."
            )


def containers_of(path: str) -> set[Path]:
    """Return the folders that are images, among a path and those above it."""
    return {folder for folder in (Path(path), *Path(path).parents) if identify_folder(folder)}


@contextmanager
def whole_file(path: str | Path) -> Iterator[BinaryIO]:
    """Give a file to write and seek in, which takes its name at the end. A failure leaves the old file or none.

    Standard output, named "-", a pipe or a device gets a copy at the end.
    """
    if path == "-" or is_special(Path(path)):
        with writing("standard output" if path == "-" else path), tempfile.TemporaryFile() as file:
            yield cast(BinaryIO, file)
            file.seek(0)
            with nullcontext(sys.stdout.buffer) if path == "-" else open(path, "wb") as device:
                shutil.copyfileobj(file, device)
                device.flush()
        return
    target = Path(os.path.realpath(path))
    scratch = temporary_name(target)
    try:
        with writing(path):
            with open(scratch, "w+b") as stream:
                yield stream
            with suppress(OSError):
                scratch.chmod(stat.S_IMODE(target.stat().st_mode))
            os.replace(scratch, target)
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_whole(path: Path, parts: Iterable[bytes]) -> None:
    with whole_file(path) as stream:
        stream.writelines(parts)
