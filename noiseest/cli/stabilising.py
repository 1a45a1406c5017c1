"""What `stabilize` does to an image."""

from collections.abc import Sequence
from dataclasses import dataclass

from noiseest.cli.conversion import Conversion, Converted, Tell
from noiseest.denoising.stabilize import StoredTransform, by_profile, transformed
from noiseest.errors import InputError, NoEstimateError
from noiseest.estimation.matching import other_units_in, with_mosaic_of
from noiseest.estimation.pipeline import estimate_raster
from noiseest.images.draft import Content
from noiseest.images.raster import Frame, Raster


@dataclass(frozen=True, kw_only=True)
class Stabilising(Conversion):
    def purpose(self) -> tuple[str, Content]:
        return "stabilize", Content.STABILISED

    def convert(self, raster: Raster, name: str, tell: Tell) -> Converted:
        if StoredTransform.of_text(self.note_in(name)):
            raise InputError("The image is stabilised already. To map it back, pass --inverse.")
        if self.like:
            profile = self.like.profile_for(raster, tell)
            if message := other_units_in(raster, profile, self.settings.nodata):
                tell(f"Warning: {message}")
        else:
            try:
                profile = estimate_raster(raster, self.settings).to_profile()
            except NoEstimateError as error:
                raise NoEstimateError(f"{error} To use the noise of other images, pass --like.") from None
            for doubt in profile.doubts:
                tell(f"{doubt.code}: {doubt.for_shell(self.options)}")
        raster = with_mosaic_of(profile, raster)
        is_mosaic = bool(raster.mosaic or self.settings.bayer)
        transform = StoredTransform(raster.shape, raster.axes, self.settings.layer, is_mosaic)
        lookup = transform.recording(by_profile(profile, raster, is_own=not self.like))
        frames = transformed(raster, self.settings, lookup, inverse=False)
        tell_precision(frames, "stabilised", tell)
        return Converted(frames, note=transform.as_text())


def tell_precision(frames: Sequence[Frame], kind: str, tell: Tell) -> None:
    if frames[0].pixels.real.itemsize > 4:
        tell(f"float32 cannot hold the {kind} image with its noise, so that is written as float64.")
