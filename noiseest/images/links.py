"""Where a file may lead us: to files in its own folder and below, and nowhere else."""

import os
import re

from noiseest.errors import ReadError


def as_copied(folder: str | None, target: str) -> str:
    """Return the bare name of a file that is not where a link says, but in the folder. HDF5 looks there too."""
    name = re.split(r"[/\\]", target)[-1]
    if folder is None or os.path.lexists(os.path.join(folder, target)) or "://" in target:
        return target
    return name if name and os.path.isfile(os.path.join(folder, name)) else target


def inside(folder: str | None, target: str) -> str:
    """Return the path of a file that another one names, if it exists within that one's `folder`."""
    if folder is None:
        raise ReadError(
            f"The file links to {target}, which cannot be found from a pipe or from inside gzip. "
            "Give the path of the unpacked file."
        )
    home, path = os.path.realpath(folder), os.path.realpath(os.path.join(folder, target))
    if "://" in target or not path.startswith(os.path.join(home, "")):
        raise ReadError(
            f"The file links to {target}, outside its own folder, and such a link is never followed. "
            "Move that file into this folder, or measure it itself."
        )
    if not (os.path.isfile(path) or os.path.isdir(path)):
        raise ReadError(f"The file links to {target}, which is missing. Copy it into the same folder.")
    return path
