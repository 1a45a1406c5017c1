"""A module for each format, with its signature, extensions, reader and writer in `FORMAT`.

Every module here is found by itself. Each imports its library only once it has a file to read.
"""

import os
import re
from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from noiseest.images.format import Format

# Enough for every signature.
HEAD = 2056


@cache
def formats() -> list[Format]:
    found = [import_module(f"{__name__}.{module.name}").FORMAT for module in iter_modules(__path__)]
    return sorted(found, key=lambda kind: -kind.precedence)


def identify_folder(path: str | os.PathLike[str]) -> Format | None:
    """Return the format of a folder that is one image."""
    return next(
        (
            kind
            for kind in formats()
            if any(os.path.isfile(os.path.join(path, name)) for name in kind.markers)
        ),
        None,
    )


def identify(head: bytes) -> Format | None:
    return next((kind for kind in formats() if re.match(kind.signature, head, re.DOTALL)), None)
