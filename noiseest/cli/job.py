"""What all commands do with an input: open it, and turn its failure into a record."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from noiseest.arrays import Array
from noiseest.cli.messages import Tell, command_name, command_options
from noiseest.errors import NoEstimateError, NoiseEstError, ReadError, Remedy, WriteError
from noiseest.images.outputs import identity
from noiseest.images.raster import Raster
from noiseest.images.reading import open_image, read_mask
from noiseest.images.series import Series, open_series
from noiseest.records.record import Record, new_record
from noiseest.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Job(ABC):
    """A command's work on one input, with the options that all inputs share. Each worker gets a copy."""

    settings: Settings
    max_pixels: int
    overwrite: bool = False
    piped: bytes = b""  # what standard input held
    command: str = field(default_factory=command_name)
    options: frozenset[str] = field(default_factory=command_options)
    home: str = field(default_factory=os.getcwd)  # where relative paths start, on any worker

    @abstractmethod
    def process(self, name: str, tell: Tell) -> Record:
        """Do the work on one input, and return its record."""

    def __call__(self, name: str) -> Record:
        return self.attempt(name, partial(self.process, name))

    def attempt(self, name: str, work: Callable[[Tell], Record]) -> Record:
        """Return the record of some work or of its failure, with all that it told under `notes`.

        Only a failure to write is raised, since it would hit every input.
        """
        notes: list[str] = []
        try:
            record = work(notes.append)
        except (WriteError, BrokenPipeError):
            raise
        except NoiseEstError as error:
            status = "no_estimate" if isinstance(error, NoEstimateError) else "error"
            record = self.failure(name, error.for_shell(self.options), status)
        except MemoryError:
            remedies = Remedy("Use fewer workers with {jobs}."), Remedy("A {roi} needs less.")
            record = self.failure(name, NoiseEstError("Out of memory.", *remedies).for_shell(self.options))
        except Exception as error:  # a fault of ours must not cost the other inputs their results
            record = self.failure(name, f"Internal error, please report it: {type(error).__name__}: {error}")
        return record | {"notes": notes}

    def failure(self, name: str, error: str, status: str = "error") -> Record:
        return new_record(name, status=status, error=error, warnings=[], settings=self.settings.to_dict())

    def resolve(self, path: str | Path) -> str:
        return os.path.join(self.home, path)

    def source_of(self, name: str) -> str | bytes:
        """Return a file's full path, or the bytes of standard input."""
        return self.piped if name == "-" else name and self.resolve(name)

    @contextmanager
    def opened(self, name: str, tell: Tell | None = None) -> Iterator[Raster]:
        """Open an input as the settings say. `tell` hears of what its reader has passed over."""
        settings, limit = self.settings, self.max_pixels
        if isinstance(name, Series):
            image = open_series(name, settings, limit, self.home)
        else:
            source = self.source_of(name)
            image = open_image(
                source, settings.channel_axis, limit, settings.layer, settings.axes, settings.roi
            )
        with image as raster:
            if tell and raster.warning:
                tell(raster.warning)
            yield raster


def checked_mask(path: str, max_pixels: int) -> Array:
    """Read the file of --mask, and name it in any error."""
    try:
        if path == "-":
            raise ReadError("It must be a file.")
        return read_mask(path, max_pixels)
    except NoiseEstError as error:
        raise ReadError(f"Cannot use the mask {path}. {error.for_shell(['--max-pixels'])}") from None


def check_distinct(outputs: Iterable[str | Path]) -> None:
    """Refuse two outputs that are one file, under any spelling or link."""
    places = [identity(path) or os.path.realpath(path) for path in outputs]
    if len(set(places)) < len(places):
        raise WriteError("Two outputs have the same path. Give each its own.")
