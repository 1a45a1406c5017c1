"""The noise that is to be removed from an image: its own or a profile's, and less of it where it is not known well."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from noiseest.arrays import Array
from noiseest.denoising.covariance import SPECTRUM_SIDE
from noiseest.denoising.law import channel_level
from noiseest.denoising.plane import NoiseAssumptions, NoisyPlane
from noiseest.estimation.matching import noise_of, with_mosaic_of
from noiseest.estimation.pipeline import estimate_raster
from noiseest.estimation.results import ChannelEstimate
from noiseest.field.field import Z95
from noiseest.field.finding import Finding
from noiseest.field.level import Level
from noiseest.images.raster import Raster
from noiseest.planes import UNNAMED_MOSAIC, Plane, planes_of
from noiseest.profile.channel import QUANTILES
from noiseest.profile.colours import ON_DIFFERENCES
from noiseest.profile.profile import NoiseProfile
from noiseest.settings import Settings
from noiseest.stack.runs import LEAST_STEPS
from noiseest.survey.mosaic import may_be_mosaic

# With w = log(level / low end of its 95 % interval), the level is lowered by the factor exp(-w min(w / this, 1)).
# So it becomes the low end itself where that is a quarter of the estimate.
FULL_CAUTION_WIDTH = 1.4
# The user is told if the level was lowered to less than this share.
LEAST_SILENT_FACTOR = 0.8
# Colours whose noise has more than this correlation have been through a camera's processing.
CAMERA_COLOUR_CORRELATION = 0.2
# Their differences hold little of a scene, and the measured variance of their noise counts this many times.
CHROMA_WEIGHT = 3.0


class ImageNoise:
    """Gives each plane of an image the noise to remove. Without a `profile`, it measures the image."""

    def __init__(
        self,
        raster: Raster,
        profile: NoiseProfile | None,
        settings: Settings,
        mask: Array | None,
        strength: float,
    ) -> None:
        raster = with_faint_mosaic(raster, settings, mask)
        self.own: dict[str, ChannelEstimate] = {}  # for each plane by its name, if the image was measured
        # Other exposures give a far more exact level, but only that of an MRI magnitude, not that of its coils.
        self.from_series = profile is None and raster.extent.time >= LEAST_STEPS
        if profile is None:
            measuring = replace(settings, coils=None) if self.from_series else settings
            result = estimate_raster(raster, measuring, mask)
            profile, self.own = result.to_profile(), {plane.name: plane for plane in result.channels}
        self.raster, self.profile = with_mosaic_of(profile, raster), profile
        self.bands = len(raster.load(0).names)
        colours = np.array(profile.channel_correlation or np.eye(3))
        self.assumed = NoiseAssumptions(
            strength,
            settings.coils,
            impulses=profile.has_impulses,
            from_camera=bool(np.median(colours[np.triu_indices(3, 1)]) > CAMERA_COLOUR_CORRELATION),
            from_other_images=not self.own,
        )
        # For each plane so far: the factors by which its interval, and its own variance, have lowered its level.
        self.level_factors: list[tuple[float, float]] = []
        self.may_be_clean = False
        self.previewed: dict[str, NoisyPlane | None] = {}

    @cached_property
    def colour_spectrum(self) -> Array | None:
        """The covariance of red, green and blue at each frequency, with their differences weighted up."""
        spectrum = self.profile.colour_spectrum((SPECTRUM_SIDE, SPECTRUM_SIDE))
        if spectrum is None:
            return None
        return spectrum + (CHROMA_WEIGHT - 1) * ON_DIFFERENCES @ spectrum @ ON_DIFFERENCES

    def preview(self, plane: Plane) -> NoisyPlane | None:
        """Return a plane with its noise ahead of its turn, and keep it for `member`."""
        self.previewed[plane.name] = self.with_noise(plane)
        return self.previewed[plane.name]

    def member(self, plane: Plane) -> NoisyPlane | None:
        """Return a plane with its noise, for a group."""
        return self.previewed.pop(plane.name) if plane.name in self.previewed else self.with_noise(plane)

    def with_noise(self, plane: Plane) -> NoisyPlane | None:
        """Return the plane with the noise to remove from it, or None if there is none."""
        entry = self.own.get(plane.name)
        profile = entry.profile if entry else noise_of(self.profile, plane, self.raster, self.bands)
        if not (profile and plane.pixels.size):
            return None
        level, width = profile.overall, Z95 * profile.error
        if entry and (interval := entry.std_ci or entry.sigma_ci):
            if not interval[0]:
                self.may_be_clean = True
                return None
            level = entry.std or entry.sigma
            width = math.log(level / interval[0])
            # The interval also reaches down to the noise without its ripples, which are fitted apart.
            width = max(width + math.log(1 - sum(ripple.share for ripple in profile.spectrum.ripples)) / 2, 0)
        caution = math.exp(-width * min(width / FULL_CAUTION_WIDTH, 1))
        factor = caution * level / profile.overall
        if self.from_series and (coils := self.assumed.coils):
            sigma = Level.constant(channel_level(level, local_means(plane), coils))
            profile, factor = replace(profile, level=sigma, gain=None, looks=None), caution
        if member := NoisyPlane.of(plane, profile, factor, self.assumed):
            self.level_factors.append((caution, member.variance_cap))
        return member and replace(member, interval_low=math.exp(-width))

    def findings(self) -> Iterator[Finding]:
        """Yield, once the work is done, the reasons why more or less was removed than was measured."""
        caution, cap = np.median(self.level_factors or [(1, 1)], axis=0)
        if self.may_be_clean:
            yield Finding("maybe_clean.planes" if self.level_factors else "maybe_clean.image")
        if caution * max(self.assumed.strength, 1) < LEAST_SILENT_FACTOR:
            yield Finding("less_removed.uncertain", share=caution)
        if cap < LEAST_SILENT_FACTOR:
            yield Finding("less_removed.quiet_image", share=cap)
        if any(one.profile and one.profile.spectrum.ripples for one in self.own.values()):
            yield Finding("ripple_removed")


def local_means(plane: Plane) -> Array:
    """Return evenly spread quantiles of a magnitude's local means, without any background that was set to 0."""
    means = ndimage.median_filter(plane.pixels.astype(np.float32), 3)
    shown = (means > 0) if plane.usable is None else (means > 0) & plane.usable
    return np.quantile(means[shown], QUANTILES[1:-1]) if shown.any() else np.zeros(1)


def with_faint_mosaic(raster: Raster, settings: Settings, mask: Array | None) -> Raster:
    """Take a grey image for a Bayer mosaic on slighter evidence than an estimate needs, or its colours would go."""
    is_grey = raster.extent.channel == 1 and not (raster.volume or raster.arrangement().channels)
    if raster.mosaic or settings.bayer or settings.coils or not is_grey or raster.dtype.startswith("complex"):
        return raster
    plane = next(planes_of(raster, settings, mask, [raster.count // 2]))
    is_mosaic = not plane.colour and may_be_mosaic(plane.pixels, plane.usable)
    return replace(raster, mosaic=UNNAMED_MOSAIC) if is_mosaic else raster
