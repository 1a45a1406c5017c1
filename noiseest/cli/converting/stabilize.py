"""What `stabilize` does to an image."""

from collections.abc import Sequence

from noiseest.cli.converting.job import ConversionJob, ConvertedImage
from noiseest.cli.messages import Tell
from noiseest.denoising.stabilize import StoredTransform, by_profile, transformed
from noiseest.errors import InputError
from noiseest.estimation.matching import with_mosaic_of
from noiseest.estimation.pipeline import estimate_raster
from noiseest.images.draft import Content
from noiseest.images.raster import Frame, Raster


class StabilizeJob(ConversionJob):
    """Applies the variance-stabilising transform, and notes it in the file for the way back."""

    content = Content.STABILISED

    def convert(self, raster: Raster, name: str, tell: Tell) -> ConvertedImage:
        if StoredTransform.of_text(self.note_in(name)):
            raise InputError("The image is stabilised already. To map it back, pass --inverse.")
        if profile := self.profile_for(raster, tell):
            self.check_units(raster, profile, tell)
        else:
            profile = estimate_raster(raster, self.settings).to_profile()
            for doubt in profile.doubts:
                tell(f"{doubt.code}: {doubt.for_shell(self.options)}")
        raster = with_mosaic_of(profile, raster)
        is_mosaic = bool(raster.mosaic or self.settings.bayer)
        transform = StoredTransform(raster.shape, raster.axes, self.settings.layer, is_mosaic)
        lookup = transform.recording(by_profile(profile, raster, is_own=not self.like))
        frames = transformed(raster, self.settings, lookup, inverse=False)
        tell_precision(frames, "stabilised", tell)
        return ConvertedImage(frames, note=transform.as_text())


def tell_precision(frames: Sequence[Frame], kind: str, tell: Tell) -> None:
    if frames[0].pixels.real.itemsize > 4:
        tell(f"float32 cannot hold the {kind} image with its noise, so that is written as float64.")
