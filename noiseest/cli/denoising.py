"""What `denoise` does to an image."""

import math
import sys
from dataclasses import dataclass

from tqdm import tqdm

from noiseest.cli.conversion import Conversion, Converted, Tell
from noiseest.denoising.canvas import differences
from noiseest.denoising.denoise import denoise_raster, remembering
from noiseest.errors import NoEstimateError
from noiseest.estimation.matching import other_units_in
from noiseest.estimation.messages import worded
from noiseest.images.inputs import mask_of
from noiseest.images.raster import Raster


@dataclass(frozen=True, kw_only=True)
class Denoising(Conversion):
    strength: float | None
    mask: str | None

    def further_inputs(self) -> list[str]:
        return [*super().further_inputs(), *filter(None, [self.mask])]

    def convert(self, raster: Raster, name: str, tell: Tell) -> Converted:
        raster, dtype = remembering(raster), "float32" if self.as_float else None
        profile = self.like.profile_for(raster, tell, self.strength is not None) if self.like else None
        if profile and (message := other_units_in(raster, profile, self.settings.nodata)):
            tell(f"Warning: {message}")
        strength = 1 if self.strength is None else self.strength
        mask = mask_of(self.mask, self.max_pixels) if self.mask else None
        is_hidden = self.quiet or name != self.source or not sys.stderr.isatty()
        layout = "{bar:24} {percentage:3.0f}%  {remaining} left"
        with tqdm(total=math.prod(raster.shape), bar_format=layout, leave=False, disable=is_hidden) as bar:
            try:
                result = denoise_raster(
                    raster, profile, self.settings, mask, strength, dtype, self.cores, bar.update
                )
            except NoEstimateError as error:
                raise NoEstimateError(f"{error} To use the noise of other images, pass --like.") from None
        for doubt in result.doubts:
            tell(f"{doubt.code}: {doubt.for_shell(self.options)}")
        for remark in worded(*result.findings):
            tell(f"Warning: {remark.for_shell()}")
        removed = differences(raster, result.frames) if self.removed else None
        # A stabilised file keeps its way back.
        return Converted(result.frames, removed, self.note_in(name) or "")
