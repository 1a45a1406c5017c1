"""From images to a profile."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from noiseest.arrays import Array
from noiseest.errors import InputError, NoEstimateError, NoiseEstError, ReadError
from noiseest.estimation.messages import as_sentences, worded
from noiseest.estimation.pipeline import estimate
from noiseest.estimation.repeats import estimate_repeats
from noiseest.estimation.results import NoiseEstimate, by_label
from noiseest.field.finding import Finding
from noiseest.images.listing import expand
from noiseest.profile.library import camera_of, file_name, setting_of
from noiseest.profile.pooling import MeasuredImage, pool, sampled_planes
from noiseest.profile.profile import NoiseProfile
from noiseest.profile.strangers import fits_most_planes, strangers_among

Like = NoiseProfile | NoiseEstimate | Array | str | os.PathLike[str]


def measure_profile(images: Any, *, repeats: bool = False, **options: Any) -> NoiseProfile:
    """Measure one profile from any number of images of one instrument at one setting.

    Each image adds the intensities that it shows, and counts by its precision. One that has no estimate, or whose
    noise differs from that of the others, is left out and named in a warning.

    Parameters
    ----------
    images : array, path, or iterable of arrays, paths or results
        A path may be a folder. One array is one image or stack.
    repeats : bool
        The images are exposures of one scene or a ladder, as `estimate_repeats` takes them.
    **options
        Those of `estimate`, or of `estimate_repeats`.

    Raises
    ------
    NoEstimateError
        If no image holds evidence of noise.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> flats = [2.0 * rng.poisson(photons, (128, 128)) for photons in (25, 400, 2500)]
    >>> measure_profile(flats).std_at([200, 1800]).round(-1).tolist()
    [20.0, 60.0]
    """
    if repeats:
        return estimate_repeats(images, **options).to_profile()
    found, left_out = measured_each(images, options)
    profile = pooled_profile(found, lambda *reason: left_out.append(reason))
    warn_of(left_out)
    return profile


def measure_profiles(images: Any, **options: Any) -> dict[str, NoiseProfile]:
    """Measure a profile for each camera and ISO among some files, and return each under the name of its file.

    Save them in one folder, and give that as `like`. An image that states neither its camera nor its ISO is left out
    and named in a warning. `images` and `options` are as in `measure_profile`.
    """
    found, left_out = measured_each(images, options)
    profiles = pooled_by_setting(found, lambda *reason: left_out.append(reason))
    warn_of(left_out)
    return profiles


def warn_of(left_out: list[tuple[str, str]]) -> None:
    for name, reason in left_out:
        warnings.warn(f"{name} is left out. {reason}", stacklevel=3)


def measured_each(images: Any, options: dict[str, Any]) -> tuple[list[MeasuredImage], list[tuple[str, str]]]:
    """Return the images that have an estimate, and the name of each other one with the reason."""
    found: list[MeasuredImage] = []
    errors: dict[str, NoiseEstError] = {}
    for name, image in named(images, bool(options.get("series"))):
        try:
            found.append(
                measured(name, image if isinstance(image, NoiseEstimate) else estimate(image, **options))
            )
        except (NoEstimateError, ReadError) as error:
            errors[name] = error
    if errors and not found:
        name, first = next(iter(errors.items()))
        raise type(first)(f"No image gives a profile. {name}:", *first.args)
    return found, [(name, str(error)) for name, error in errors.items()]


def named(images: Any, series: bool) -> Iterator[tuple[str, Any]]:
    """Yield each image with a name for messages. A folder gives its files, unless it is one `series`."""
    is_one = (
        isinstance(images, str | os.PathLike) or hasattr(images, "ndim") or not isinstance(images, Iterable)
    )
    for number, image in enumerate([images] if is_one else images):
        if isinstance(image, str | os.PathLike):
            names = [os.fspath(image)] if series else expand([os.fspath(image)], False, ())
            yield from ((name, name) for name in names)
        else:
            yield f"Image {number}", image


def measured(name: str, result: NoiseEstimate) -> MeasuredImage:
    """Return what pooling needs of a result, so that the rest can be freed."""
    planes = (sampled_planes(plane.profile for plane in own) for own in by_label(result.channels).values())
    return MeasuredImage(name, result.to_profile(), tuple(planes))


def pooled_profile(images: Sequence[MeasuredImage], leave_out: Callable[[str, str], None]) -> NoiseProfile:
    """Pool those that belong together. `leave_out` is told the name of each other one, and the reason."""
    if not images:
        raise InputError("There are no images. Give at least one.")
    strangers, agree = strangers_among(images)
    kept = [image for image in images if image not in strangers]
    profile = pool(kept)
    for image in images:
        if image in strangers:
            leave_out(image.name, as_sentences(strangers[image], *other_setting(image.profile, profile)))
    if agree and fits_most_planes(profile, kept):
        return profile
    return replace(profile, warnings=(*worded(Finding("inconsistent.images")), *profile.warnings))


def other_setting(own: NoiseProfile, pooled: NoiseProfile) -> Iterator[Finding]:
    """Yield the camera and the ISO of an image that is left out, if they explain that."""
    setting = setting_of(own.metadata)
    if setting and setting != setting_of(pooled.metadata):
        yield Finding("stranger.setting", setting=setting)


def pooled_by_setting(
    images: Sequence[MeasuredImage], leave_out: Callable[[str, str], None]
) -> dict[str, NoiseProfile]:
    """Pool the images of each camera, ISO and kind of file. Return each profile under the name of its file."""
    if not any(setting_of(image.profile.metadata) for image in images):
        raise InputError(
            "No image states its camera or its ISO, so they cannot be sorted. "
            "Measure one profile, in a file such as camera.json."
        )
    groups: dict[str, list[MeasuredImage]] = {}
    for image in images:
        if setting_of(image.profile.metadata):  # some file systems ignore case
            groups.setdefault(file_name(image.profile).casefold(), []).append(image)
        else:
            leave_out(image.name, as_sentences(Finding("stranger.unstated")))
    # Files may divide one camera's name differently between make and model.
    profiles = [
        replace(pooled_profile(group, leave_out), metadata=group[0].profile.metadata)
        for group in groups.values()
    ]
    profiles.sort(key=lambda one: (camera_of(one.metadata), one.metadata.get("iso", 0)))
    return {file_name(profile): profile for profile in profiles}
