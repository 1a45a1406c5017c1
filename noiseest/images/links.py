"""Where a file may lead us: to files in its own folder and below, and nowhere else."""

import os

from noiseest.errors import ReadError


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
            "Measure that file itself."
        )
    if not (os.path.isfile(path) or os.path.isdir(path)):
        raise ReadError(f"The file links to {target}, which is missing. Copy it into the same folder.")
    return path
