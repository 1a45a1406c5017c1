"""One run of `noiseest profile`: each input's measurement, their pooling, and what is told about it."""

import os
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import click

from noiseest.cli.failures import as_usage
from noiseest.cli.job import Job
from noiseest.cli.progress import Progress
from noiseest.cli.session import Run, make_job
from noiseest.errors import InputError, NoiseEstError
from noiseest.estimation.profiles import measured, pooled_by_setting, pooled_profile
from noiseest.estimation.results import NoiseEstimate
from noiseest.images.outputs import check_separate, check_writable, temporary_name, writing
from noiseest.images.series import files_of
from noiseest.planes import Plane
from noiseest.profile.file import check_destination
from noiseest.profile.library import setting_of
from noiseest.profile.pooling import Measured
from noiseest.profile.profile import NoiseProfile
from noiseest.records.record import Record, new_record
from noiseest.records.rounding import rounded
from noiseest.records.wording import printable, title_of


class ProfileJob(Job):
    def record(self, name: str, result: NoiseEstimate, planes: Callable[[], Iterable[Plane]]) -> Record:
        """An image's own doubts are not told: those that remain are the profile's."""
        record = new_record(name, status="ok", warnings=[], settings=self.settings.to_dict())
        return record | {"measured": measured(title_of(record), result)}


@dataclass(frozen=True)
class ProfileRun(Run):
    def execute(self, job: Job) -> int:
        with as_usage():
            inputs = self.inputs(job)
        found: list[Measured] = []
        unread = False
        with closing(inputs):
            with as_usage():
                files = [file for name in inputs for file in files_of(name)]
                self.check_output([*files, *filter(None, (job.mask, self.files_from))])
            progress = Progress(
                (1 if self.together else inputs.count) * len(job.each_region()), self.quiet, Counter()
            )
            with closing(self.records(job, inputs, progress)) as records, progress.shown():
                for record in records:
                    with progress.reporting(record):
                        found += [record["measured"]] if "measured" in record else []
                        unread |= record["status"] == "error"
        if not found:
            raise NoiseEstError("No image has an estimate, so no profile was written.")
        profiles = self.pooled(found)
        for path in profiles:
            check_destination(Path(path))
        for path, profile in profiles.items():
            verb = "Replaced" if os.path.isfile(path) and os.path.getsize(path) else "Wrote"
            profile.save(path)
            if not self.quiet:
                for doubt in profile.doubts:
                    say(f"{path}: {doubt.code}: {doubt.for_shell(job.options)}")
                for line in summary(profile, f"{verb} {path}"):
                    say(line)
        return int(unread)

    @property
    def to_folder(self) -> bool:
        return self.output.endswith(("/", os.sep)) or os.path.isdir(self.output)

    def check_output(self, inputs: list[str]) -> None:
        """Find out before the work starts whether the profiles can be written."""
        path = Path(self.output)
        check_separate([path], inputs)
        if self.to_folder:
            with writing(path):
                path.mkdir(parents=True, exist_ok=True)
            check_writable(temporary_name(path / "profile"))
        else:
            check_destination(path)

    def pooled(self, found: list[Measured]) -> dict[str, NoiseProfile]:
        """Return each profile under its path."""

        def leave_out(name: str, reason: str) -> None:
            say(f"{name}: left out: {reason}")

        if self.to_folder:
            profiles = pooled_by_setting(found, leave_out)
            return {os.path.join(self.output, name): profile for name, profile in profiles.items()}
        if len(settings := {setting_of(image.profile.metadata) for image in found} - {""}) > 1:
            say(
                f"Warning: the images have {len(settings)} settings of camera and ISO. "
                "For a profile of each, give -o a folder, such as camera/."
            )
        return {self.output: pooled_profile(found, leave_out)}


def say(message: str) -> None:
    click.echo(printable(message), err=True)


def summary(profile: NoiseProfile, done: str) -> Iterable[str]:
    yield done + (f", from {profile.images} images." if profile.images > 1 else ".")
    for channel in profile.channels[:4]:
        if noise := channel.profile:
            ends = noise.intensities[[0, -1]]
            levels = [
                f"{rounded(level)} at {rounded(end, [end + level], 1)}"
                for level, end in zip(noise.std_at(ends), ends, strict=True)
            ]
            yield f"  {channel.name}: {'std' if noise.nu > 2 else 'sigma'} {', '.join(levels)}"
    if len(profile.channels) > 4:
        yield f"  and {len(profile.channels) - 4} more channels"


def start(chosen: dict[str, Any]) -> tuple[Run, Job]:
    if chosen["output"] == "-":
        raise InputError("A profile goes to a file. Give -o its name, such as camera.json.")
    if chosen["together"] and chosen["noise"] != "auto":
        raise InputError("--repeats measures any kind of noise. Leave out --noise.")
    own = {field.name: chosen.pop(field.name) for field in fields(Run) if field.name in chosen}
    return ProfileRun(**own), ProfileJob(**vars(make_job(chosen, several=True)))
