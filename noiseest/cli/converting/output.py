"""Saving what a command makes of each input: checked before the work starts, and written after it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from noiseest.cli.converting.destinations import Destination
from noiseest.cli.job import check_distinct
from noiseest.errors import InputError, WriteError
from noiseest.images import outputs, room, writing
from noiseest.images.draft import Content, Draft, FrameType, LazyFrames, draft_of, header_for, span_of
from noiseest.images.format import Format
from noiseest.images.marks import objection_to, origin_of
from noiseest.images.raster import Frame, Raster
from noiseest.images.series import files_of
from noiseest.settings import Settings
from noiseest.version import __version__

OpenFile = Callable[[str], AbstractContextManager[Raster]]


@dataclass(frozen=True)
class ImageOutput:
    """One of a command's outputs, for all its inputs: OUTPUT itself, or that of --removed."""

    destinations: dict[str, Destination]  # by the input's file
    content: Content
    command: str  # as the file's history names it
    recipe: str  # a digest of the command's options
    settings: Settings
    as_float: bool
    overwrite: bool

    def only_for(self, name: str) -> "ImageOutput":
        """Return the part that a worker needs for one input."""
        return replace(self, destinations={file: self.destinations[file] for file in files_of(name)})

    def origin(self, file: str) -> str:
        """Return the digest by which a file knows the command and the input that it was made from."""
        return origin_of(f"{self.command} {self.settings.layer}", [file] if file != "-" else [])

    def check_replaceable(self, file: str, path: str) -> None:
        if path != "-" and not self.overwrite:
            origin = None if self.destinations[file].is_typed else partial(self.origin, file)
            outputs.check_replaceable(Path(path), partial(objection_to, origin=origin))

    def is_split(self, name: str) -> bool:
        """Tell a series that goes to a folder, and so gets a file for each of its own."""
        return len(files_of(name)) > 1 and not self.destinations[name].is_typed

    def choice_for(self, file: str, draft: Draft) -> tuple[Format, str]:
        """Return the format and the path of one file.

        The usual path was checked before any work. A file in the way of another path fails only its own image.
        """
        kind, path = self.destinations[file].choice_for(draft)
        if path != self.destinations[file].usual:
            try:
                self.check_replaceable(file, path)
            except WriteError as error:
                raise InputError(*error.args) from None
        return kind, path

    def sizes(self, name: str, raster: Raster) -> dict[str, int]:
        """Return the bytes that will go to each path, and refuse now what would fail after minutes of work."""
        first = raster.load(0)
        form = FrameType.of(first)
        if form.dtype.kind != "c":
            form = form._replace(dtype=np.dtype("f4" if self.as_float else raster.rounded_to or form.dtype))
        draft = Draft([first], [form] * raster.count, raster, header_for(raster, self.content), self.content)
        if self.is_split(name):
            if not raster.arrangement().leading or raster.arrangement().leading[0] != 0:
                raise InputError("These --axes cut across the files of the series. Name one file as OUTPUT.")
            return {
                self.destinations[file].usual: draft.nbytes // len(files_of(name)) for file in files_of(name)
            }
        kind, path = self.choice_for(name, draft)
        if not writing.writer_of(kind).is_streamed:
            room.check_memory(2 * draft.nbytes, f"This {kind.name} file", "Write a .tif file.")
        return {path: draft.nbytes}

    def save(
        self, name: str, raster: Raster, frames: Sequence[Frame], note: str, open_file: OpenFile
    ) -> list[str]:
        """Write the frames of one input, and return warnings about what their format leaves out."""
        history, nodata = f"noiseest {__version__} {self.command}", self.settings.nodata or ()
        drafted = partial(draft_of, content=self.content, nodata=nodata, history=history, recipe=self.recipe)
        if not self.is_split(name):
            return self.save_file(name, drafted(frames, raster), note)
        each, warnings = len(frames) // len(files_of(name)), []
        span = cache(lambda: span_of(drafted(frames, raster).frames))
        for number, file in enumerate(files_of(name)):
            with open_file(file) as member:
                part = LazyFrames(range(number * each, (number + 1) * each), frames.__getitem__)
                warnings += self.save_file(file, drafted(part, member, span=span), note)
        return warnings

    def save_file(self, file: str, draft: Draft, note: str) -> list[str]:
        kind, path = self.choice_for(file, draft)
        writing.write(path, kind, draft, self.origin(file), note)
        return list(writing.warnings_for(kind, draft, path))


def check_outputs(images: Sequence[ImageOutput], inputs: Sequence[str]) -> None:
    """Check every output's path, and make the folders for those whose names noiseest chose."""
    every = [(image, *pair) for image in images for pair in image.destinations.items()]
    paths = [path for _, _, destination in every for path in set(destination.paths.values())]
    check_distinct(paths)
    outputs.check_separate((Path(path) for path in paths if path != "-"), inputs)
    for image, file, destination in every:
        image.check_replaceable(file, destination.usual)
    for _, _, destination in every:
        path = Path(destination.usual)
        if not destination.is_typed:
            with outputs.writing(path.parent):
                path.parent.mkdir(parents=True, exist_ok=True)
        if destination.usual != "-":
            outputs.check_writable(path)
