"""What `stabilize --inverse` does to an image, and where it finds the transform."""

import glob
import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from noiseest.arrays import Array
from noiseest.cli.converting.job import ConversionJob, ConvertedImage
from noiseest.cli.converting.stabilize import tell_precision
from noiseest.cli.messages import Tell
from noiseest.denoising.stabilize import StoredTransform, by_profile, transformed
from noiseest.errors import InputError, NoiseEstError
from noiseest.estimation.matching import with_mosaic_of
from noiseest.images.listing import expand
from noiseest.images.marks import note_of
from noiseest.images.raster import Frame, Raster
from noiseest.images.writing import suffix_of
from noiseest.profile.units import other_units
from noiseest.settings import Settings

NO_TRANSFORM = (
    "The image carries no transform: it was not stabilised, or another program has written it since. "
    "Give --like the stabilised file that this program read, or a folder that has it under the same name."
)
# A denoiser moves the mean by less than the noise, which is 1, plus this share of the image's standard deviation.
MOST_MEAN_SHIFT = 0.25
# The mean is taken from about so many values.
MEAN_SAMPLE_SIZE = 100_000


@dataclass(frozen=True, kw_only=True)
class UnstabilizeJob(ConversionJob):
    """Maps an image back, by its own transform, or else that of its stabilised original, or else that of a profile."""

    command: str = "stabilize --inverse"

    def check_options(self) -> None:
        if not self.like and os.path.isfile(self.source) and not note_of(self.source):
            raise InputError(NO_TRANSFORM)

    def other_files(self) -> list[str]:
        return list(expand(self.other_inputs(), self.recursive, ()))

    def with_noise(self) -> Self:
        """No profile is needed if INPUT carries its transform, or --like names stabilised originals."""
        return self if any(map(note_of, [self.source, *self.other_files()])) else super().with_noise()

    def original_of(self, name: str) -> str | None:
        """Find the stabilised file that an image was made from. In a folder, only its extension may differ."""
        if self.noise or not self.like:
            return None
        if not os.path.isdir(self.like):
            return self.like
        folder = self.source if os.path.isdir(self.source) else os.path.dirname(name)
        path = Path(self.like, os.path.relpath(name, folder or os.curdir))
        candidates = [path] if path.exists() else path.parent.glob(f"{glob.escape(stem_of(path))}.*")
        found = [str(one) for one in candidates if stem_of(one) == stem_of(path) and note_of(str(one))]
        return found[0] if len(found) == 1 else None

    def transform_of(self, name: str) -> tuple[StoredTransform | None, str | None]:
        """Return an image's transform, and the original that it is from, unless the image itself carries it."""
        if own := StoredTransform.of_text(self.note_in(name)):
            return own, None
        original = self.original_of(name)
        return (StoredTransform.of_text(note_of(original)) if original else None), original

    @contextmanager
    def opened(self, name: str, tell: Tell | None = None) -> Iterator[Raster]:
        """Read the layer that was stabilised, along the same axes. Options count only for a rewritten file."""
        transform, original = self.transform_of(name)
        settings = Settings(series=self.settings.series) if transform and not original else self.settings
        with ExitStack() as files:

            def read(settings: Settings) -> Raster:
                return files.enter_context(ConversionJob.opened(replace(self, settings=settings), name))

            raster = None
            if transform and transform.layer and not settings.layer:
                with suppress(NoiseEstError):  # a format without layers holds that one alone
                    raster = read(replace(settings, layer=transform.layer))
                    settings = replace(settings, layer=transform.layer)
            raster = raster or read(settings)
            has_given_axes = settings.axes or settings.channel_axis is not None
            if transform and not has_given_axes and transform.lost_axes(raster):
                with suppress(InputError):  # not all axes have letters
                    raster = read(replace(settings, axes=transform.axes))
            if tell and raster.warning:
                tell(raster.warning)
            yield raster

    def convert(self, raster: Raster, name: str, tell: Tell) -> ConvertedImage:
        transform, original = self.transform_of(name)
        if transform and original:
            with self.opened(original) as before:
                raster = with_holes_of(before, raster)
                frames = transform.undone(raster, self.settings.nodata)
                check_scale(raster, before, self.settings.nodata)
        elif transform:
            frames = transform.undone(raster, None)
        elif profile := self.profile_for(raster, tell):
            raster = with_mosaic_of(profile, raster)
            frames = transformed(
                raster, self.settings, by_profile(profile, raster, is_own=False), inverse=True
            )
            if message := other_units(profile, frames[raster.count // 2].pixels, profile.dtype):
                tell(
                    f"Warning: the result does not fit the profile. Was the image stabilised with it? {message}"
                )
        else:
            raise InputError(NO_TRANSFORM)
        tell_precision(frames, "restored", tell)
        return ConvertedImage(frames)


def stem_of(path: Path) -> str:
    return path.name.removesuffix(suffix_of(path))


def check_scale(raster: Raster, original: Raster, nodata: tuple[float, ...] | None) -> None:
    """Refuse an image that cannot be the stabilised original after denoising, nor a part of that."""
    values, before = sample_of(raster, nodata), sample_of(original, None)
    if not (values.size and before.size):
        return
    if math.prod(raster.shape) == math.prod(original.shape):
        low, high = before.mean() + MOST_MEAN_SHIFT * before.std() * np.array([-1, 1])
    else:
        low, high = before.min(), before.max()
    if not low - 1 <= values.mean() <= high + 1:
        raise InputError(
            f"The image has a mean of {values.mean():.4g}, and the stabilised original one of {before.mean():.4g}. "
            "So it was not made from that file, or it was rescaled. Have the other program save floats, unscaled."
        )


def sample_of(raster: Raster, nodata: tuple[float, ...] | None) -> Array:
    """Return some of the values that are data, from all frames."""
    step = (
        6 * (math.prod(raster.shape) // (6 * MEAN_SAMPLE_SIZE)) + 1
    )  # which meets each of 2, 3 or 4 colours
    parts = [np.ma.compressed(raster.load(index).pixels.flat[::step]).real for index in range(raster.count)]
    values = np.concatenate(parts)
    return values[np.isfinite(values) & ~np.isin(values, nodata or ())].astype(float)


def with_holes_of(original: Raster, raster: Raster) -> Raster:
    """Make the pixels NaN that the original lacks, whatever another program has put there."""

    def load(index: int) -> Frame:
        frame, before = raster.load(index), original.load(index).pixels
        holes = np.ma.getmaskarray(before) | np.isnan(np.asarray(before))
        if holes.shape != frame.pixels.shape or not holes.any():
            return frame
        return replace(frame, pixels=np.where(holes, np.nan, frame.pixels))

    return (
        replace(raster, load=load)
        if (raster.shape, raster.axes) == (original.shape, original.axes)
        else raster
    )
