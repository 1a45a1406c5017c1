"""Saving what a command makes of each input: checked before the work starts, and written after it."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from noiseest.cli.targets import Target
from noiseest.errors import InputError, WriteError
from noiseest.images import outputs, room, writing
from noiseest.images.draft import Content, Draft, FrameType, LazyFrames, draft_of, header_for, span_of
from noiseest.images.marks import objection_to, origin_of
from noiseest.images.outputs import check_replaceable
from noiseest.images.raster import Frame, Raster
from noiseest.images.series import files_of
from noiseest.settings import Settings
from noiseest.version import __version__

Open = Callable[[str], AbstractContextManager[Raster]]


@dataclass(frozen=True)
class Saver:
    """One of a command's outputs: OUTPUT itself, or that of --removed."""

    targets: dict[str, Target]  # by the input's file
    content: Content
    command: str
    recipe: str  # a digest of the command's options
    settings: Settings
    as_float: bool
    overwrite: bool

    def only_for(self, name: str) -> "Saver":
        return replace(self, targets={file: self.targets[file] for file in files_of(name)})

    def origin(self, file: str) -> str:
        return origin_of(f"{self.command} {self.settings.layer}", [file] if file != "-" else [])

    def check_replaceable(self, file: str, path: str) -> None:
        if path != "-" and not self.overwrite:
            origin = None if self.targets[file].is_typed else partial(self.origin, file)
            check_replaceable(Path(path), partial(objection_to, origin=origin))

    def foresee(self, name: str, raster: Raster) -> dict[str, int]:
        """Refuse now what would fail after minutes of work. Return the bytes that go to each path."""
        first = raster.load(0)
        form = FrameType.of(first)
        if form.dtype.kind != "c":
            form = form._replace(dtype=np.dtype("f4" if self.as_float else raster.rounded_to or form.dtype))
        draft = Draft([first], [form] * raster.count, raster, header_for(raster, self.content), self.content)
        if not self.targets[name].is_typed and len(files := files_of(name)) > 1:
            if not raster.arrangement().leading or raster.arrangement().leading[0] != 0:
                raise InputError("These --axes cut across the files of the series. Name one file as OUTPUT.")
            return {self.targets[file].usual: draft.nbytes // len(files) for file in files}
        kind, path = self.targets[name].choice_for(draft)
        if path != self.targets[name].usual:
            self.check_other_choice(name, path)
        if not writing.writer_of(kind).is_streamed:
            room.check_memory(2 * draft.nbytes, f"This {kind.name} file", "Write a .tif file.")
        return {path: draft.nbytes}

    def check_other_choice(self, file: str, path: str) -> None:
        """The usual path was checked before any work. A file in the way of another fails only its own image."""
        try:
            self.check_replaceable(file, path)
        except WriteError as error:
            raise InputError(str(error)) from None

    def save(
        self, name: str, raster: Raster, frames: Sequence[Frame], note: str, open_file: Open
    ) -> Iterator[str]:
        """Write the frames, to as many files as the input has unless one was named. Yield any warnings."""
        files = files_of(name)
        if self.targets[name].is_typed or len(files) == 1:
            yield from self.save_file(name, raster, frames, note)
            return
        each = len(frames) // len(files)
        span = cache(
            lambda: span_of(draft_of(frames, raster, self.content, self.settings.nodata or ()).frames)
        )
        for number, file in enumerate(files):
            with open_file(file) as member:
                part = LazyFrames(range(number * each, (number + 1) * each), frames.__getitem__)
                yield from self.save_file(file, member, part, note, span)

    def save_file(
        self,
        file: str,
        raster: Raster,
        frames: Sequence[Frame],
        note: str,
        span: Callable[[], tuple[float, float]] | None = None,
    ) -> Iterator[str]:
        history = f"noiseest {__version__} {self.command}"
        draft = draft_of(
            frames,
            raster,
            self.content,
            self.settings.nodata or (),
            history=history,
            recipe=self.recipe,
            span=span,
        )
        kind, path = self.targets[file].choice_for(draft)
        if path != self.targets[file].usual:
            self.check_other_choice(file, path)
        writing.write(path, kind, draft, self.origin(file), note)
        yield from writing.warnings_for(kind, draft, path)


def check_targets(savers: Sequence[Saver], inputs: Sequence[str]) -> None:
    """Check every output's path, and make the folders for those whose names noiseest chose."""
    paths = [
        {path for target in saver.targets.values() for path in target.paths.values()} for saver in savers
    ]
    places = [outputs.identity(path) or os.path.realpath(path) for own in paths for path in own]
    if len(set(places)) < len(places):
        raise WriteError("Two outputs have the same path. Give each its own.")
    outputs.check_separate((Path(path) for own in paths for path in own - {"-"}), inputs)
    for saver in savers:
        for file, target in saver.targets.items():
            saver.check_replaceable(file, target.usual)
    for target in (target for saver in savers for target in saver.targets.values() if target.usual != "-"):
        path = Path(target.usual)
        if not target.is_typed:
            with outputs.writing(path.parent):
                path.parent.mkdir(parents=True, exist_ok=True)
        outputs.check_writable(path)
