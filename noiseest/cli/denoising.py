"""What `denoise` does to an image."""

import sys
from dataclasses import dataclass

from tqdm import tqdm

from noiseest.cli.conversion import Conversion, Converted, Tell
from noiseest.denoising.canvas import Canvas
from noiseest.denoising.denoise import denoise_canvas
from noiseest.errors import NoEstimateError
from noiseest.images.raster import Raster
from noiseest.records.advice import applicable


@dataclass(frozen=True, kw_only=True)
class UsingNoise(Conversion):
    """A conversion that measures the image itself, unless it has a profile."""

    def canvas(self, raster: Raster, tell: Tell) -> Canvas:
        profile = self.like.profile_for(raster, tell) if self.like else None
        try:
            canvas = Canvas(raster, profile, self.settings, "float32" if self.as_float else None)
        except NoEstimateError as error:
            raise NoEstimateError(f"{error} To use the noise of other images, pass --like.") from None
        for doubt in () if profile else canvas.profile.doubts:
            tell(f"{doubt.code}: {applicable(doubt.message, self.options)}")
        return canvas


@dataclass(frozen=True, kw_only=True)
class Denoising(UsingNoise):
    strength: float

    def convert(self, raster: Raster, name: str, tell: Tell) -> Converted:
        canvas = self.canvas(raster, tell)
        if message := canvas.other_units():
            tell(f"Warning: {message}")
        is_hidden = self.quiet or name != self.source or not sys.stderr.isatty()
        layout = "{bar:24} {percentage:3.0f}%  {remaining} left"
        with tqdm(total=canvas.pixels, bar_format=layout, leave=False, disable=is_hidden) as bar:
            denoise_canvas(canvas, self.strength, self.cores, bar.update)
        return Converted(canvas.frames)
