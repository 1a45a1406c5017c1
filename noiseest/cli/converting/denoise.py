"""What `denoise` does to an image."""

import math
import sys
from dataclasses import dataclass

from tqdm import tqdm

from noiseest.checks import check_amount
from noiseest.cli.converting.job import ConversionJob, ConvertedImage
from noiseest.cli.job import checked_mask
from noiseest.cli.messages import Tell, is_quiet
from noiseest.denoising.canvas import differences
from noiseest.denoising.denoise import denoise_raster, remembering
from noiseest.estimation.messages import worded
from noiseest.images.raster import Raster


@dataclass(frozen=True, kw_only=True)
class DenoiseJob(ConversionJob):
    """Removes the noise that --like names, or else the image's own."""

    strength: float | None  # if it is given at all, a profile of another ISO is accepted
    mask: str | None

    def check_options(self) -> None:
        if self.strength is not None:
            check_amount("--strength", self.strength)
        if self.mask:
            checked_mask(self.mask, self.max_pixels)

    def other_inputs(self) -> list[str]:
        return [path for path in (self.like, self.mask) if path]

    def convert(self, raster: Raster, name: str, tell: Tell) -> ConvertedImage:
        raster, dtype = remembering(raster), "float32" if self.as_float else None
        profile = self.profile_for(raster, tell, any_iso=self.strength is not None)
        self.check_units(raster, profile, tell)
        strength = 1 if self.strength is None else self.strength
        mask = checked_mask(self.mask, self.max_pixels) if self.mask else None
        is_hidden = self.is_batch or is_quiet() or not sys.stderr.isatty()
        layout = "{bar:24} {percentage:3.0f}%  {remaining} left"
        with tqdm(total=math.prod(raster.shape), bar_format=layout, leave=False, disable=is_hidden) as bar:
            result = denoise_raster(
                raster, profile, self.settings, mask, strength, dtype, self.cores, bar.update
            )
        for doubt in result.doubts:
            tell(f"{doubt.code}: {doubt.for_shell(self.options)}")
        for remark in worded(*result.findings):
            tell(f"Warning: {remark.for_shell(self.options)}")
        removed = differences(raster, result.frames) if self.removed else None
        # A stabilised file keeps its way back.
        return ConvertedImage(result.frames, removed, self.note_in(name) or "")
