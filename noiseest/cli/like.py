"""The noise that `--like` names."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from noiseest.errors import NoiseEstError, ReadError
from noiseest.estimation.profiles import as_profile
from noiseest.images.raster import Raster
from noiseest.profile.profile import NoiseProfile
from noiseest.records.advice import applicable
from noiseest.records.wording import printable
from noiseest.settings import Settings

Tell = Callable[[str], object]


@dataclass(frozen=True)
class Like:
    path: str
    layer: str | None
    profile: NoiseProfile | None = None  # once it is loaded or measured

    def loaded(self, settings: Settings, max_pixels: int, tell: Tell) -> "Like":
        """Load the profile or measure the image, and pass on any doubt about it."""

        def for_like(message: str) -> str:  # the other options apply only to INPUT
            return applicable(message, ("--layer", "--max-pixels")).replace("--layer", "--like-layer")

        try:
            profile = as_profile(self.path, layer=self.layer, max_pixels=max_pixels)
        except NoiseEstError as error:
            is_named = isinstance(error, ReadError) and self.path in str(error)
            cause = "" if is_named else f"Cannot take the noise of {self.path}. "
            raise NoiseEstError(printable(cause + for_like(str(error)))) from None
        for doubt in profile.doubts:
            tell(f"{self.path}: {doubt.code}: {for_like(doubt.message)}")
        return replace(self, profile=profile)

    def profile_for(self, raster: Raster, tell: Tell) -> NoiseProfile:
        """Return the profile that holds for this image."""
        assert self.profile
        return self.profile
