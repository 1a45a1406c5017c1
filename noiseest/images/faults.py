"""Why a file cannot be read. Readers raise these, and `decoding` turns them and any library's failure into words."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from noiseest.errors import NoiseEstError, ReadError, Remedy

# Decoders that report through logging, which would otherwise reach the terminal.
LOGGING_DECODERS = ("imagecodecs", "tifffile", "pydicom", "PIL", "nibabel", "rsciio", "liffile")


class CutOffError(EOFError):
    """The file ends before its data do."""


class MalformedError(ValueError):
    """The file contradicts its format. The argument says how, as in "it has no pixels"."""


class UnsupportedError(ValueError):
    """The file is sound, but has what the argument names."""


class LoggedErrors(logging.Handler):
    """Keeps the errors that a decoder logs and then carries on from, with part of the image missing."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.thread = threading.get_ident()
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        # TIFF asks its readers to skip a tag of an unknown type, and no pixel is lost by that.
        if record.thread == self.thread and "invalid data type" not in record.getMessage():
            self.messages.append(record.getMessage())


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Let nothing but our own errors out of a decoder. The library's own stays as their `__cause__`."""
    logged = LoggedErrors()
    for name in LOGGING_DECODERS:
        logging.getLogger(name).addHandler(logged)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
        if logged.messages:
            raise ValueError(logged.messages[0])
    except NoiseEstError:
        raise
    except Exception as error:
        smaller = [Remedy("Or measure a part with {roi}.")] if isinstance(error, MemoryError) else []
        raise ReadError(f"The {kind} file {in_words(error)}", *smaller) from error
    finally:
        for name in LOGGING_DECODERS:
            logging.getLogger(name).removeHandler(logged)


def in_words(error: Exception) -> str:
    if isinstance(error, EOFError):
        return "is cut off, or is still being written. Wait for it, or copy it again."
    if isinstance(error, MalformedError):
        return f"is damaged: {error}. Copy it again."
    if isinstance(error, UnsupportedError):
        return f"has {error}, which noiseest does not read. Export it as TIFF."
    if isinstance(error, MemoryError):
        return "needs more memory than there is. Use fewer workers."
    # A library seldom tells these causes apart.
    return (
        "cannot be decoded. If another program opens it, export it as TIFF there. "
        "If not, it is cut off or still being written: wait for it, or copy it again."
    )
