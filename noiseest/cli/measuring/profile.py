"""`profile`: measure each input, pool them, and say what was saved."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from noiseest.cli.measuring.job import EstimateJob, LoadPlanes
from noiseest.cli.measuring.run import MeasuringRun
from noiseest.cli.messages import Tell, as_usage, say, warn
from noiseest.cli.options import take_fields
from noiseest.errors import InputError, NoiseEstError
from noiseest.estimation.profiles import measured, pooled_by_setting, pooled_profile
from noiseest.estimation.results import NoiseEstimate
from noiseest.images.outputs import check_separate, check_writable, writing
from noiseest.profile.file import check_destination
from noiseest.profile.library import setting_of
from noiseest.profile.pooling import MeasuredImage
from noiseest.profile.profile import NoiseProfile
from noiseest.records.record import Record, new_record
from noiseest.records.rounding import rounded
from noiseest.records.wording import title_of

MOST_CHANNELS_TOLD = 4


class ProfileJob(EstimateJob):
    """Keeps what pooling needs of an image. Its own doubts are not told: those that remain are the profile's."""

    def record(self, name: str, result: NoiseEstimate, planes: LoadPlanes, tell: Tell) -> Record:
        record = new_record(name, status="ok", warnings=[], settings=self.settings.to_dict())
        return record | {"measured": measured(title_of(record), result)}


def run_profile(chosen: dict[str, Any]) -> int:
    """Save the profile, or one for each camera and ISO. The exit status is 1 if some input cannot be read."""
    output, records = chosen["output"], list[Record]()
    with ExitStack() as held:
        with as_usage():
            if chosen["together"] and chosen["noise"] != "auto":
                raise InputError("--repeats measures any kind of noise. Leave out --noise.")
            run = MeasuringRun(**take_fields(chosen, MeasuringRun))
            job = ProfileJob.from_options(chosen, run.has_several)
            inputs = held.enter_context(closing(run.inputs(job)))
            check_output(output, run.files_read(job, inputs))
        progress = run.progress(job, inputs)
        progress.follow(run.records(job, inputs, progress), records.append)
    profiles = pooled([record["measured"] for record in records if "measured" in record], output)
    for path in profiles:
        check_destination(Path(path))
    for path, profile in profiles.items():
        verb = "Replaced" if os.path.isfile(path) and os.path.getsize(path) else "Wrote"
        profile.save(path)
        for doubt in profile.doubts:
            warn(f"{path}: {doubt.code}: {doubt.for_shell(job.options)}")
        warn(f"{verb} {path}" + (f", from {profile.images} images." if profile.images > 1 else "."))
        for line in levels_in_words(profile):
            warn(f"  {line}")
    return int(any(record["status"] == "error" for record in records))


def is_folder(output: str) -> bool:
    return output.endswith(("/", os.sep)) or os.path.isdir(output)


def check_output(output: str, inputs: Iterable[str]) -> None:
    """Find out before the work starts whether the profiles can be written."""
    if output == "-":
        raise InputError("A profile goes to a file. Give -o its name, such as camera.json.")
    check_separate([Path(output)], inputs)
    if is_folder(output):
        with writing(output):
            os.makedirs(output, exist_ok=True)
        check_writable(Path(output, "probe"))
    else:
        check_destination(Path(output))


def pooled(found: list[MeasuredImage], output: str) -> dict[str, NoiseProfile]:
    """Return each profile under its path."""

    def leave_out(name: str, reason: str) -> None:
        say(f"{name}: left out: {reason}")

    if not found:
        raise NoiseEstError("No image has an estimate, so no profile was written.")
    if is_folder(output):
        return {os.path.join(output, name): one for name, one in pooled_by_setting(found, leave_out).items()}
    if len(settings := {setting_of(image.profile.metadata) for image in found} - {""}) > 1:
        warn(
            f"Warning: the images have {len(settings)} settings of camera and ISO. "
            "For a profile of each, give -o a folder, such as camera/."
        )
    return {output: pooled_profile(found, leave_out)}


def levels_in_words(profile: NoiseProfile) -> Iterator[str]:
    """Yield a line for each channel, with its noise at the lowest and at the highest measured intensity."""
    for channel in profile.channels[:MOST_CHANNELS_TOLD]:
        if noise := channel.profile:
            ends = noise.intensities[[0, -1]]
            levels = [
                f"{rounded(level)} at {rounded(end, [end + level], 1)}"
                for level, end in zip(noise.std_at(ends), ends, strict=True)
            ]
            yield f"{channel.name}: {'std' if noise.nu > 2 else 'sigma'} {', '.join(levels)}"
    if len(profile.channels) > MOST_CHANNELS_TOLD:
        yield f"and {len(profile.channels) - MOST_CHANNELS_TOLD} more channels"
