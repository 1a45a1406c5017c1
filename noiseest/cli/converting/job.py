"""What `add-noise`, `denoise` and `stabilize` share: from INPUT to OUTPUT, for one image or a folder of them."""

import math
import os
import sys
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import chain
from typing import Any, ClassVar, Self

from noiseest.cli.batch import default_worker_count, processes, run_batch
from noiseest.cli.converting.destinations import destinations_in
from noiseest.cli.converting.output import ImageOutput, check_outputs
from noiseest.cli.job import Job
from noiseest.cli.messages import Tell, as_usage, note, warn
from noiseest.cli.options import take_fields
from noiseest.cli.progress import Progress
from noiseest.cores import usable_cores
from noiseest.errors import InputError, NoEstimateError, NoiseEstError, ReadError, Remedy
from noiseest.estimation.like import chosen_from, noise_in
from noiseest.estimation.matching import other_units_in
from noiseest.images import room
from noiseest.images.draft import Content
from noiseest.images.listing import expand, images_in, is_folder_of_images
from noiseest.images.marks import note_of, origin_of
from noiseest.images.raster import Frame, Raster
from noiseest.images.series import Series, files_of, gathered
from noiseest.images.writing import CannotHoldError
from noiseest.profile.library import ProfileLibrary
from noiseest.profile.profile import NoiseProfile
from noiseest.records.record import Record, new_record
from noiseest.settings import Settings
from noiseest.version import __version__

# No command needs less memory for each value of a frame: the input, the output and a copy in floats.
LEAST_BYTES_PER_VALUE = 6
# The options that reach the image of --like.
LIKE_OPTIONS = "--layer", "--max-pixels", "--axes", "--channel-axis"


@dataclass(frozen=True)
class ConvertedImage:
    """What a command made of an image. There is a frame for each of the input's, in its order."""

    frames: Sequence[Frame]
    removed: Sequence[Frame] | None = None  # the input less the output, as float32, if it was asked for
    note: str = ""  # what the written file carries for a later command, which reads it with `note_in`


@dataclass(frozen=True, kw_only=True)
class ConversionJob(Job):
    """Reads an image, converts it and writes it. Each command adds its own options as fields, and a `convert`."""

    content: ClassVar[Content] = Content.IMAGE  # what OUTPUT holds

    source: str  # INPUT
    target: str  # OUTPUT
    removed: str | None = None  # the path of --removed
    like: str | None
    like_layer: str | None
    as_float: bool
    recursive: bool
    jobs: int | None
    # These are filled in once the options have been checked.
    noise: NoiseProfile | ProfileLibrary | None = None  # that of --like
    outputs: tuple[ImageOutput, ...] = ()  # OUTPUT, and then that of --removed
    cores: int = 1  # for one image
    is_batch: bool = False

    @abstractmethod
    def convert(self, raster: Raster, name: str, tell: Tell) -> ConvertedImage: ...

    def check_options(self) -> None:
        """Refuse a wrong use of the command's own options."""

    def other_inputs(self) -> list[str]:
        """Return what the options name as inputs besides INPUT."""
        return [self.like] if self.like else []

    @classmethod
    def run(cls, chosen: dict[str, Any]) -> int:
        """Check all options and paths, convert all images, and return the exit status."""
        with as_usage():
            own = take_fields(chosen, cls)
            job = cls(settings=Settings(**take_fields(chosen, Settings)), **own)
            job.check_options()
            names = job.inputs()
            job = replace(job, outputs=job.outputs_for(names))
            check_outputs(job.outputs, [*chain.from_iterable(map(files_of, names)), *job.other_files()])
        job = job.with_noise()
        if job.source == "-":
            job = replace(job, piped=sys.stdin.buffer.read())
        if names == [job.source] or (len(names) == 1 and isinstance(names[0], Series)):
            replace(job, cores=job.jobs or usable_cores()).write(names[0], warn)
            return 0
        return job.write_all(names)

    def inputs(self) -> list[str]:
        """List the images of INPUT. Subfolders that receive outputs are not searched."""
        if self.source == "-" and sys.stdin.isatty():
            raise InputError("Standard input is a terminal. Name an INPUT file, or pipe an image in.")
        if not is_folder_of_images(self.source):
            return [self.source]
        written = {os.path.realpath(path) for path in (self.target, self.removed) if path}
        if not (names := list(images_in(self.source, self.recursive, written))):
            raise InputError(
                f"{self.source} holds no images. To search its subfolders too, pass --recursive."
            )
        return list(gathered(names, self.settings, self.max_pixels, note)) if self.settings.series else names

    def other_files(self) -> list[str]:
        """Return the files of the other inputs. With --series, --like may name a folder of images."""
        return list(expand(self.other_inputs(), False, ())) if self.settings.series else self.other_inputs()

    def outputs_for(self, names: list[str]) -> tuple[ImageOutput, ...]:
        """Decide where each of these inputs goes."""
        if "-" in (self.target, self.removed) and sys.stdout.isatty():
            raise InputError("Standard output is a terminal. Name an OUTPUT file, or pipe the image on.")
        recipe = origin_of(f"{__version__} {self.command} {self.choices()}", self.other_inputs())

        def output(path: str, command: str, content: Content, as_float: bool) -> ImageOutput:
            destinations = destinations_in(self.source, names, path, as_float)
            return ImageOutput(
                destinations, content, command, recipe, self.settings, as_float, self.overwrite
            )

        image = output(self.target, self.command, self.content, self.as_float)
        if not self.removed:
            return (image,)
        return image, output(self.removed, f"{self.command} --removed", Content.DIFFERENCE, True)

    def choices(self) -> dict[str, object]:
        """Return the options that decide what becomes of an image. A DICOM series takes its identifier from them."""
        shared = {one.name for one in fields(ConversionJob)} - {"settings", "like_layer", "as_float"}
        return {one.name: getattr(self, one.name) for one in fields(self) if one.name not in shared}

    def with_noise(self) -> Self:
        """Load the profiles that --like names, or measure its image."""
        if not self.like:
            return self
        try:
            noise = noise_in(self.like, self.settings, self.max_pixels, self.like_layer)
        except NoiseEstError as error:
            is_named = isinstance(error, ReadError) and self.like in str(error)
            cause = "" if is_named else f"Cannot take the noise of {self.like}. "
            raise NoiseEstError(cause + error.for_shell(LIKE_OPTIONS, layer="--like-layer")) from None
        if isinstance(noise, NoiseProfile):
            self.tell_doubts(noise, warn)
        return replace(self, noise=noise)

    def profile_for(self, raster: Raster, tell: Tell, any_iso: bool = False) -> NoiseProfile | None:
        """Return the profile of --like that holds for this image. `any_iso` accepts one of another ISO."""
        if self.noise is None:
            return None
        profile = chosen_from(self.noise, raster, any_iso, lambda message: tell(f"Warning: {message}"))
        if isinstance(self.noise, ProfileLibrary):
            self.tell_doubts(profile, tell)
        return profile

    def check_units(self, raster: Raster, profile: NoiseProfile | None, tell: Tell) -> None:
        """Warn of an image whose values are on another scale than those of the profile."""
        if profile and (message := other_units_in(raster, profile, self.settings.nodata)):
            tell(f"Warning: {message}")

    def tell_doubts(self, profile: NoiseProfile, tell: Tell) -> None:
        for doubt in profile.doubts:
            tell(f"{self.like}: {doubt.code}: {doubt.for_shell(LIKE_OPTIONS)}")

    def note_in(self, name: str) -> str | None:
        """Return the note with which an input was written, unless it has been changed since."""
        return note_of(self.source_of(name))

    def write(self, name: str, tell: Tell) -> None:
        """Convert one image and save it. What the memory or the disk cannot hold is refused first."""
        with self.opened(name, tell) as raster:
            frame = math.prod(raster.shape) // raster.count
            remedy = "Cut it into tiles, or use a larger machine. --max-pixels sets a limit of your own."
            room.check_memory(frame * LEAST_BYTES_PER_VALUE, "A frame of this image", remedy)
            room.check_disk(
                {path: size for one in self.outputs for path, size in one.sizes(name, raster).items()}
            )
            try:
                image = self.convert(raster, name, tell)
            except NoEstimateError as error:
                by_profile = Remedy("To use the noise of other images, pass {like}.")
                raise NoEstimateError(*error.args, by_profile) from None
            # The user's axes are those of a whole series, and not of one of its files.
            open_file = replace(self, settings=replace(self.settings, axes=None)).opened
            warnings = self.outputs[0].save(name, raster, image.frames, image.note, open_file)
            if image.removed:
                warnings += self.outputs[1].save(name, raster, image.removed, "", open_file)
        for warning in dict.fromkeys(warnings):
            tell(warning)

    def write_all(self, names: list[str]) -> int:
        """Give each worker an image at a time, and return the exit status. One failure does not stop the others."""
        cores = self.jobs or default_worker_count()
        workers = min(cores, len(names))
        job = replace(self, cores=cores // workers, is_batch=True)
        tasks = (
            (replace(job, outputs=tuple(one.only_for(name) for one in job.outputs)), name) for name in names
        )
        progress = Progress(len(names))
        progress.follow(run_batch(tasks, partial(processes, workers)), lambda record: None)
        return int(progress.outcomes["failed"] > 0)

    def process(self, name: str, tell: Tell) -> Record:
        try:
            self.write(name, tell)
        except CannotHoldError as error:
            return self.failure(name, f"{error} To name it, give this image alone as INPUT.")
        return new_record(name, status="ok", warnings=[])
