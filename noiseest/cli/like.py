"""The noise that `--like` names."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from noiseest.errors import NoiseEstError, ReadError
from noiseest.estimation.like import chosen_from, noise_in
from noiseest.images.raster import Raster
from noiseest.profile.library import Library
from noiseest.profile.profile import NoiseProfile
from noiseest.records.wording import printable
from noiseest.settings import Settings

Tell = Callable[[str], object]
# The options that reach the image of --like.
LIKE_OPTIONS = "--layer", "--max-pixels", "--axes", "--channel-axis"


@dataclass(frozen=True)
class Like:
    path: str
    layer: str | None
    noise: NoiseProfile | Library | None = None  # once it is loaded or measured

    def loaded(self, settings: Settings, max_pixels: int, tell: Tell) -> "Like":
        """Load the profiles or measure the image, and pass on any doubt about a single one."""
        try:
            noise = noise_in(self.path, settings, max_pixels, self.layer)
        except NoiseEstError as error:
            is_named = isinstance(error, ReadError) and self.path in str(error)
            cause = "" if is_named else f"Cannot take the noise of {self.path}. "
            raise NoiseEstError(
                printable(cause + error.for_shell(LIKE_OPTIONS).replace("--layer", "--like-layer"))
            ) from None
        if isinstance(noise, NoiseProfile):
            self.tell_doubts(noise, tell)
        return replace(self, noise=noise)

    def profile_for(self, raster: Raster, tell: Tell, any_iso: bool = False) -> NoiseProfile:
        """Return the profile that holds for this image. `any_iso` accepts one of another ISO."""
        assert self.noise
        profile = chosen_from(self.noise, raster, any_iso, lambda message: tell(f"Warning: {message}"))
        if isinstance(self.noise, Library):
            self.tell_doubts(profile, tell)
        return profile

    def tell_doubts(self, profile: NoiseProfile, tell: Tell) -> None:
        for doubt in profile.doubts:
            tell(f"{self.path}: {doubt.code}: {doubt.for_shell(LIKE_OPTIONS)}")
