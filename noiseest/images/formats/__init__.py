"""A module for each format, with its signature, extensions, reader and writer in `FORMAT`.

Every module here is found by itself. Each imports its library only once it has a file to read.
"""

import os
import re
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import BinaryIO

from noiseest.images.format import Format

# Enough for every signature.
SIGNATURE_BYTES = 2056
# These are tried before any other module is imported, so that a further format does not slow every start.
# DICOM and raw files lead, since they may begin as a TIFF does.
USUAL = ("dicom", "raw", "png", "jpeg", "tiff")


def format_in(module: str) -> Format:
    return import_module(f"{__name__}.{module}").FORMAT


@cache
def formats() -> list[Format]:
    return sorted(
        (format_in(module.name) for module in iter_modules(__path__)), key=lambda kind: -kind.precedence
    )


def format_named(name: str | None) -> Format:
    return next(kind for kind in usual_first() if kind.name == name)


def usual_first() -> Iterator[Format]:
    yield from map(format_in, USUAL)
    yield from formats()


def identify(head: bytes) -> Format | None:
    return next((kind for kind in usual_first() if re.match(kind.signature, head, re.DOTALL)), None)


def identify_further_in(stream: BinaryIO) -> Format | None:
    """Return the format of a file whose signature follows a block of any length."""
    found = next((kind for kind in formats() if kind.lies_further_in(stream)), None)
    stream.seek(0)
    return found


def identify_folder(path: str | os.PathLike[str]) -> Format | None:
    """Return the format of a folder that is one image."""
    for kind in formats() if os.path.isdir(path) else ():
        if any(os.path.isfile(os.path.join(path, name)) for name in kind.markers):
            return kind
    return None
