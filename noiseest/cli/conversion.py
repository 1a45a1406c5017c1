"""What `add-noise`, `denoise` and `stabilize` share: from INPUT to OUTPUT, for one image or a folder of them."""

import math
import os
import secrets
import sys
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, field, fields, replace
from functools import partial
from itertools import chain

import click

from noiseest.cli.batch import run_batch
from noiseest.cli.executors import helpful_workers, processes
from noiseest.cli.failures import as_usage, options_at_hand
from noiseest.cli.job import recorded
from noiseest.cli.like import Like, Tell
from noiseest.cli.progress import Progress
from noiseest.cli.saving import Saver, check_targets
from noiseest.cli.targets import targets_in
from noiseest.cores import usable_cores
from noiseest.errors import InputError
from noiseest.images import room
from noiseest.images.draft import Content
from noiseest.images.listing import images_in, is_folder_of_images
from noiseest.images.marks import note_of, origin_of
from noiseest.images.raster import Frame, Raster
from noiseest.images.reading import open_image
from noiseest.images.series import Series, files_of, gathered, open_series
from noiseest.images.writing import CannotHoldError
from noiseest.records.record import Record, new_record
from noiseest.records.wording import printable
from noiseest.settings import Settings
from noiseest.version import __version__

# No command needs less memory for each value of a frame: the input, the output and a copy in floats.
LEAST_BYTES_PER_VALUE = 6


@dataclass(frozen=True)
class Converted:
    """What a command made of an image. There is a frame for each of the input's, in its order."""

    frames: Sequence[Frame]
    removed: Sequence[Frame] | None = None  # the input less the output, as float32, if it was asked for
    note: str = ""  # what the written file carries for a later command, which reads it with `note_in`


@dataclass(frozen=True, kw_only=True)
class Conversion(ABC):
    """A command's options. Each command says in `convert` what becomes of an image."""

    source: str
    target: str
    settings: Settings
    max_pixels: int
    like: Like | None
    as_float: bool
    recursive: bool
    jobs: int | None
    quiet: bool
    overwrite: bool = False
    removed: str | None = None  # the path of --removed
    piped: bytes | None = None  # what standard input held
    savers: tuple[Saver, ...] = ()  # for OUTPUT, and for --removed
    cores: int = 1  # for one image
    command: str = field(default_factory=lambda: str(click.get_current_context().command.name))
    options: frozenset[str] | None = field(default_factory=options_at_hand)

    @abstractmethod
    def convert(self, raster: Raster, name: str, tell: Tell) -> Converted: ...

    def further_inputs(self) -> list[str]:
        """Return the files that are read besides INPUT, and that no output may replace."""
        return [self.like.path] if self.like else []

    def note_in(self, name: str) -> str | None:
        """Return the `Converted.note` with which an input was written, unless it has been changed since."""
        return note_of(self.piped or b"" if name == "-" else name)

    def purpose(self) -> tuple[str, Content]:
        """Return the command as the output's history names it, and what the output holds."""
        return self.command, Content.IMAGE

    def recipe(self) -> str:
        """Return a digest of all that decides what becomes of an image, besides the image itself."""
        shared = {one.name for one in fields(Conversion)} - {"settings", "as_float"}
        chosen = {one.name: getattr(self, one.name) for one in fields(self) if one.name not in shared}
        if chosen.get("seed", 0) is None:
            chosen["seed"] = secrets.token_hex()
        return origin_of(f"{__version__} {self.command} {chosen}", self.further_inputs())

    def execute(self) -> int:
        """Check all paths, convert all images, and return the exit status."""
        with as_usage():
            self.check_streams()
            names = self.inputs()
            savers = self.savers_for(names)
            check_targets(savers, [*chain.from_iterable(map(files_of, names)), *self.further_inputs()])
        like = self.like and self.like.loaded(self.settings, self.max_pixels, self.tell)
        piped = sys.stdin.buffer.read() if self.source == "-" else None
        ready = replace(self, like=like, piped=piped, savers=savers)
        if names != [self.source] and (len(names) > 1 or not isinstance(names[0], Series)):
            return ready.convert_all(names)
        replace(ready, cores=self.jobs or usable_cores()).write(names[0], self.tell)
        return 0

    def tell(self, message: str) -> None:
        if not self.quiet:
            click.echo(printable(message), err=True)

    def check_streams(self) -> None:
        if self.source == "-" and sys.stdin.isatty():
            raise InputError("Standard input is a terminal. Name an INPUT file, or pipe an image in.")
        if "-" in (self.target, self.removed) and sys.stdout.isatty():
            raise InputError("Standard output is a terminal. Name an OUTPUT file, or pipe the image on.")

    def inputs(self) -> list[str]:
        if not is_folder_of_images(self.source):
            return [self.source]
        written = {os.path.realpath(path) for path in (self.target, self.removed) if path}
        names = list(images_in(self.source, self.recursive, written))
        if not names:
            raise InputError(
                f"{self.source} holds no images. To search its subfolders too, pass --recursive."
            )
        return (
            list(gathered(names, self.settings, self.max_pixels, self.tell))
            if self.settings.series
            else names
        )

    def savers_for(self, names: list[str]) -> tuple[Saver, ...]:
        def saver(path: str, command: str, content: Content, as_float: bool) -> Saver:
            targets = targets_in(self.source, names, path, as_float)
            return Saver(targets, content, command, self.recipe(), self.settings, as_float, self.overwrite)

        main = saver(self.target, *self.purpose(), self.as_float)
        if not self.removed:
            return (main,)
        return main, saver(self.removed, f"{self.command} --removed", Content.DIFFERENCE, True)

    def opened(self, name: str) -> AbstractContextManager[Raster]:
        if isinstance(name, Series):
            return open_series(name, self.settings, self.max_pixels)
        return self.opened_file(name, self.settings.axes)

    def opened_file(self, name: str, axes: str | None = None) -> AbstractContextManager[Raster]:
        source = (self.piped or b"") if name == "-" else str(name)
        return open_image(source, self.settings.channel_axis, self.max_pixels, self.settings.layer, axes)

    def write(self, name: str, tell: Tell) -> None:
        with self.opened(name) as raster:
            if raster.warning:
                tell(raster.warning)
            frame = math.prod(raster.shape) // raster.count
            remedy = "Cut it into tiles, or use a larger machine. --max-pixels sets a limit of your own."
            room.check_memory(frame * LEAST_BYTES_PER_VALUE, "A frame of this image", remedy)
            room.check_disk(
                dict(chain.from_iterable(one.foresee(name, raster).items() for one in self.savers))
            )
            converted = self.convert(raster, name, tell)
            told: list[str] = []
            for saver, frames, note in zip(
                self.savers, (converted.frames, converted.removed), (converted.note, ""), strict=False
            ):
                told += saver.save(name, raster, frames, note, self.opened_file) if frames else ()
        for warning in dict.fromkeys(told):
            tell(warning)

    def convert_all(self, names: list[str]) -> int:
        """Give each worker process an image at a time. One that fails does not stop the others."""
        cores = self.jobs or helpful_workers()
        workers = min(cores, len(names))
        job = replace(self, cores=cores // workers)
        tasks = (
            (replace(job, savers=tuple(one.only_for(name) for one in self.savers)), name) for name in names
        )
        progress = Progress(len(names), self.quiet, Counter())
        with closing(run_batch(tasks, partial(processes, workers))) as records, progress.shown():
            for record in records:
                with progress.reporting(record):
                    for note in record.get("notes", ()):
                        self.tell(f"{record['file']}: {note}")
        return int(progress.outcomes["failed"] > 0)

    def __call__(self, name: str) -> Record:
        def work() -> Record:
            notes: list[str] = []
            try:
                self.write(name, notes.append)
            except CannotHoldError as error:
                return self.failure(name, f"{error} To name it, give this image alone as INPUT.")
            return new_record(name, status="ok", warnings=[], notes=notes)

        return recorded(work, partial(self.failure, name), self.options)

    def failure(self, name: str, error: str, status: str = "error") -> Record:
        return new_record(name, status=status, error=error, warnings=[])
