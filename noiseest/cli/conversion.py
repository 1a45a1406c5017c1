"""What `add-noise`, `denoise` and `stabilize` share: from INPUT to OUTPUT, for one image or a folder of them."""

import os
import sys
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import ClassVar

import click
import numpy as np

from noiseest.cli.batch import run_batch
from noiseest.cli.executors import helpful_workers, processes
from noiseest.cli.failures import as_usage, options_at_hand
from noiseest.cli.job import recorded
from noiseest.cli.like import Like, Tell
from noiseest.cli.progress import Progress
from noiseest.cli.targets import check_processed, target_of, targets_in
from noiseest.cores import usable_cores
from noiseest.errors import InputError
from noiseest.images import outputs, writing
from noiseest.images.listing import is_folder_of_images
from noiseest.images.marks import PROCESSED, marked, note_of
from noiseest.images.raster import Frame, Raster
from noiseest.images.reading import open_image
from noiseest.records.advice import applicable
from noiseest.records.record import Record, new_record
from noiseest.records.wording import printable
from noiseest.settings import Settings


@dataclass(frozen=True)
class Converted:
    """What a command made of an image. There is a frame for each of the input's, in its order."""

    frames: Sequence[Frame]
    removed: Sequence[Frame] | None = None  # the input less the output, as float32, if it was asked for
    note: str = ""  # what the written file carries for a later command, which reads it with `note_in`


@dataclass(frozen=True, kw_only=True)
class Conversion(ABC):
    """A command's options. Each command says in `convert` what becomes of an image."""

    # Whether the outputs keep their axes and bear our mark, and replace only files that bear it too.
    marks: ClassVar[bool] = True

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
    cores: int = 1  # for one image
    options: frozenset[str] | None = field(default_factory=options_at_hand)

    @abstractmethod
    def convert(self, raster: Raster, name: str, tell: Tell) -> Converted: ...

    def further_inputs(self) -> list[str]:
        """Return the files that are read besides INPUT, and that no output may replace."""
        return [self.like.path] if self.like else []

    def note_in(self, name: str) -> str | None:
        """Return the `Converted.note` with which an input was written, unless it has been changed since."""
        return note_of(self.piped or b"" if name == "-" else name)

    def execute(self) -> int:
        """Check all paths, convert all images, and return the exit status."""
        is_folder = is_folder_of_images(self.source)
        with as_usage():
            self.check_streams(is_folder)
            targets = targets_in(self.source, self.target, self.recursive, self.as_float)
            self.check_targets(targets, is_folder)
        ready = replace(self, like=self.like and self.like.loaded(self.settings, self.max_pixels, self.tell))
        if self.source == "-":
            ready = replace(ready, piped=sys.stdin.buffer.read())
        if is_folder:
            return ready.convert_all(targets)
        replace(ready, cores=self.jobs or usable_cores()).write(self.source, targets[self.source], self.tell)
        return 0

    def tell(self, message: str) -> None:
        if not self.quiet:
            click.echo(printable(message), err=True)

    def check_streams(self, is_folder: bool) -> None:
        if self.source == "-" and sys.stdin.isatty():
            raise InputError("Standard input is a terminal. Name an INPUT file, or pipe an image in.")
        if is_folder and self.target == "-":
            raise InputError(f"{printable(self.source)} is a folder, so OUTPUT must name a folder too.")
        if self.target == "-" and sys.stdout.isatty():
            raise InputError("Standard output is a terminal. Name an OUTPUT file, or pipe the image on.")

    def check_targets(self, targets: dict[str, str], is_folder: bool) -> None:
        paths = [Path(target) for target in targets.values() if target != "-"]
        if self.removed:
            paths += map(Path, targets_in(self.source, self.removed, self.recursive, True).values())
        outputs.check_separate(paths, [*targets, *self.further_inputs()])
        for path in paths:
            writing.format_for(path)
            if self.marks and not self.overwrite:
                check_processed(path)
        for path in paths:
            if is_folder or self.target.endswith(os.sep):
                with outputs.writing(path.parent):
                    path.parent.mkdir(parents=True, exist_ok=True)
            outputs.check_writable(path)

    def write(self, source: str, target: str, tell: Tell) -> None:
        settings, kind = self.settings, writing.format_for(Path(target))
        with open_image(
            self.piped or b"" if source == "-" else source,
            settings.channel_axis,
            self.max_pixels,
            settings.layer,
            settings.axes,
        ) as raster:
            # The work may take minutes, so a format that cannot hold it is refused first.
            if self.marks and kind:
                writing.check_holds(kind, self.corners_of(raster))
            converted = self.convert(raster, source, tell)
            self.save(converted.frames, raster, target, converted.note, tell)
            if self.removed and converted.removed:
                path = targets_in(self.source, self.removed, self.recursive, True)[source]
                self.save(converted.removed, replace(raster, limits=None), path, "", tell)

    def save(self, frames: Sequence[Frame], raster: Raster, target: str, note: str, tell: Tell) -> None:
        kind = writing.format_for(Path(target))
        if self.as_float:
            raster = replace(raster, limits=None)
        kind = kind or writing.fitting_format(frames, raster)
        data = writing.encode(kind, frames, raster, described=self.marks)
        data = marked(data, PROCESSED, note) if self.marks else data
        if target == "-":
            with outputs.writing("standard output"):
                sys.stdout.buffer.write(data)
                sys.stdout.buffer.flush()
        else:
            outputs.write_whole(Path(target), [data])
        if writing.loses(kind, frames):
            tell(f"Warning: {kind.name} is lossy and changes the values. PNG and TIFF keep them.")
        if raster.limits and raster.limits[1] < 255 and kind.name != "PNM":
            tell(f"Warning: the values 0 to {raster.limits[1]} are stored in 8 bits, and look dark.")

    def corners_of(self, raster: Raster) -> list[Frame]:
        """Return frames of one pixel that are otherwise like the output's."""
        first = raster.load(0)
        dtype = "float32" if self.as_float else raster.rounded_to or first.pixels.dtype.name
        return [replace(first, pixels=np.zeros((1, 1, len(first.names)), dtype))] * raster.count

    def convert_all(self, targets: dict[str, str]) -> int:
        """Give each worker process an image at a time. One that fails does not stop the others."""
        cores = self.jobs or helpful_workers()
        workers = min(cores, len(targets))
        job = replace(self, cores=cores // workers)
        progress = Progress(len(targets), self.quiet, Counter())
        with (
            closing(run_batch(((job, name) for name in targets), partial(processes, workers))) as records,
            progress.shown(),
        ):
            for record in records:
                with progress.reporting(record):
                    for note in record.get("notes", ()):
                        self.tell(f"{record['file']}: {note}")
        return int(progress.outcomes["failed"] > 0)

    def __call__(self, name: str) -> Record:
        def work() -> Record:
            notes: list[str] = []
            try:
                self.write(name, target_of(name, self.source, self.target, self.as_float), notes.append)
            except writing.CannotHoldError as error:
                return self.failure(name, f"{error} To name it, give this image alone as INPUT.")
            return new_record(name, status="ok", warnings=[], notes=notes)

        return recorded(work, partial(self.failure, name))

    def failure(self, name: str, error: str, status: str = "error") -> Record:
        return new_record(name, status=status, error=applicable(error, self.options), warnings=[])
