"""Opening an image: handing it to its format's reader, and turning every failure into a named error."""

import io
import logging
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from typing import BinaryIO

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoiseEstError, ReadError
from noiseest.io.formats import Request
from noiseest.io.signatures import FORMATS, HEAD, Format, identify
from noiseest.raster import Frame, Raster
from noiseest.settings import MAX_PIXELS

# Decoders that report through logging, which would otherwise reach the terminal.
TALKATIVE = ("imagecodecs", "tifffile", "pydicom", "PIL")


class Complaints(logging.Handler):
    """Keeps the errors that a decoder logs and then carries on from, with part of the image missing."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.thread = threading.get_ident()
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread:
            self.messages.append(record.getMessage())


@contextmanager
def decoding(kind: Format) -> Iterator[None]:
    """Let nothing but our own errors out of a decoder. On damaged data decoders raise anything at all."""
    complaints = Complaints()
    for name in TALKATIVE:
        logging.getLogger(name).addHandler(complaints)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
        if complaints.messages:
            raise ValueError(complaints.messages[0])
    except NoiseEstError:
        raise
    except MemoryError:
        raise ReadError(f"The {kind.name} file is damaged, or too large for the memory.") from None
    except Exception as error:
        detail = re.sub(r"<[^<>]*>", "", " ".join(str(error).split())).strip()[:160] or type(error).__name__
        raise ReadError(
            f"The {kind.name} file is damaged, cut off or of an unsupported kind ({detail}). "
            "Copy it again, or convert it to TIFF."
        ) from None
    finally:
        for name in TALKATIVE:
            logging.getLogger(name).removeHandler(complaints)


def open_stream(source: str | bytes, resources: ExitStack) -> BinaryIO:
    if isinstance(source, bytes):
        return io.BytesIO(source)
    try:
        stream = sys.stdin.buffer if source == "-" else resources.enter_context(open(source, "rb"))  # noqa: SIM115
        return stream if source != "-" and stream.seekable() else io.BytesIO(stream.read())
    except FileNotFoundError:
        advice = "URLs are not fetched: download it first." if "://" in source else "Check its path."
        raise ReadError(f"The file does not exist. {advice}") from None
    except IsADirectoryError:
        raise ReadError(
            "This is a folder, and no images were found in it. --recursive searches its subfolders."
        ) from None
    except (OSError, ValueError) as error:
        raise ReadError(f"The file cannot be opened: {getattr(error, 'strerror', None) or error}.") from None


@contextmanager
def open_image(
    source: str | bytes, channel_axis: int | None = None, max_pixels: int = MAX_PIXELS
) -> Iterator[Raster]:
    """Open a path, "-" for standard input, or a file's bytes. Frames can be loaded while it is open."""
    with ExitStack() as resources:
        stream = open_stream(source, resources)
        try:
            head = stream.read(HEAD)
            stream.seek(0)
        except OSError as error:
            raise ReadError(f"The file cannot be read: {error.strerror}.") from None
        if not head:
            raise ReadError("The input is empty. Check the step that wrote it.")
        kind = identify(head)
        if kind is None and head.startswith(b"\x1f\x8b"):
            raise ReadError(
                "The file is compressed with gzip. Unpack it: gunzip -c FILE | noiseest estimate -"
            )
        if kind is None:
            names = ", ".join(known.name for known in FORMATS)
            raise ReadError(f"The file is cut off, or not an image in a known format ({names}).")
        with decoding(kind):
            reader = import_module(f"noiseest.io.formats.{kind.module}")
            raster = reader.read(Request(stream, resources, channel_axis, max_pixels))

        def load(index: int) -> Frame:
            with decoding(kind):
                return raster.load(index)

        yield replace(raster, load=load, format=raster.format or kind.name)


def read_mask(path: str, max_pixels: int) -> Array:
    """Return where the image at `path` is neither zero, NaN nor transparent."""
    with open_image(path, max_pixels=max_pixels) as raster:
        if raster.count > 1:
            raise ReadError(f"It has {raster.count} frames, and a mask must have one.")
        frame = raster.load(0)
        used = ((frame.pixels != 0) & ~np.isnan(frame.pixels)).any(axis=2)
        return np.asarray(used if frame.alpha is None else used & (frame.alpha != 0))
