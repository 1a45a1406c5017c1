"""From what `like` names to the profile that holds for one image."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from noiseest.errors import InputError, NoiseEstError, ReadError, Remedy
from noiseest.estimation.messages import as_sentences
from noiseest.estimation.pipeline import estimate_raster
from noiseest.estimation.profiles import Like
from noiseest.estimation.results import NoiseEstimate
from noiseest.images.inputs import opened
from noiseest.images.listing import is_folder_of_images
from noiseest.images.raster import Raster
from noiseest.profile.file import is_json
from noiseest.profile.library import ProfileLibrary, check_iso, other_camera
from noiseest.profile.profile import NoiseProfile
from noiseest.settings import MAX_PIXELS, Settings


def chosen_from(
    noise: NoiseProfile | ProfileLibrary, raster: Raster, any_iso: bool, warn: Callable[[str], object]
) -> NoiseProfile:
    """Pick the image's profile from a folder, or check that a single one suits its camera and ISO.

    `any_iso` accepts one of another ISO.
    """
    if isinstance(noise, ProfileLibrary):
        return noise.profile_for(raster, any_iso)
    if not any_iso:
        check_iso(noise, raster.metadata)
    if finding := other_camera(noise, raster.metadata):
        warn(as_sentences(finding))
    return noise


def noise_in(
    like: Like, settings: Settings, max_pixels: int = MAX_PIXELS, layer: str | None = None
) -> NoiseProfile | ProfileLibrary:
    """Load a profile or a folder of them, or measure an image. `layer` is that image's own, if the user named it."""
    if isinstance(like, NoiseProfile | NoiseEstimate):
        return like.to_profile() if isinstance(like, NoiseEstimate) else like
    is_series = False
    if isinstance(like, str | os.PathLike):
        path = os.fspath(like)
        if is_series := is_folder_of_images(path):
            if (library := ProfileLibrary.load(path)).profiles:
                return library
            if not settings.series:
                raise ReadError(
                    f"The folder {path} holds no profile.", Remedy("Make some with {measure_profiles}.")
                )
        elif is_json(path):
            return NoiseProfile.load(path)
    elif getattr(like, "ndim", 0) < 2:
        raise InputError(
            f"like must be a profile, the result of `estimate`, an image or a path, not {type(like).__name__}."
        )
    own = Settings(
        nodata=settings.nodata, bayer=settings.bayer, coils=settings.coils, series=is_series, layer=layer
    )
    own = with_layout_of(settings, own, like, max_pixels)
    with opened(like, own, max_pixels) as raster:
        return estimate_raster(raster, own).to_profile()


def with_layout_of(settings: Settings, own: Settings, image: Any, max_pixels: int) -> Settings:
    """Add the input's layer and axes to an image's `own` settings, as far as that image has them.

    It may lack the leading axes, as one exposure of a series does.
    """
    letters = settings.axes or ""
    choices: list[list[dict[str, Any]]] = [
        [{"layer": settings.layer}] if settings.layer and not own.layer else [],
        [{"axes": letters[start:]} for start in range(len(letters) - 1)],
        [] if settings.channel_axis is None else [{"channel_axis": settings.channel_axis}],
    ]
    for alternatives in choices:
        for option in alternatives:
            with suppress(NoiseEstError), opened(image, tried := replace(own, **option), max_pixels):
                own = tried
                break
    return own
