"""The way through: planes, constant regions, their fits, the refined estimate, the result."""

import math
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from noiseest.arrays import real_array
from noiseest.errors import NoEstimateError
from noiseest.estimation import warnings
from noiseest.estimation.channels import combine
from noiseest.estimation.means import fit_regions, region_means
from noiseest.estimation.planes import Plane, planes_of
from noiseest.estimation.results import ChannelEstimate, NoiseEstimate, std_of
from noiseest.raster import Raster, array_raster
from noiseest.refinement.refine import refine
from noiseest.refinement.white import SIZE
from noiseest.settings import Settings


def estimate(image: ArrayLike, alpha: float = 0.05, **options: Any) -> NoiseEstimate:
    """Estimate the noise of an image. The options are the fields of `Settings`."""
    settings = Settings(alpha, **options)
    return estimate_raster(array_raster(real_array("image", image), settings.channel_axis), settings)


def estimate_raster(raster: Raster, settings: Settings) -> NoiseEstimate:
    channels = tuple(estimate_plane(plane, settings) for plane in planes_of(raster, settings))
    return NoiseEstimate(
        **vars(combine(channels)),
        shape=raster.shape,
        dtype=raster.dtype,
        channels=channels,
        settings=settings,
    )


def check_plane(plane: Plane, side: int) -> None:
    """Name the plain reasons why a plane can have no estimate."""
    height, width = plane.pixels.shape
    if min(height, width) < side:
        raise NoEstimateError(
            f"The image is {width}x{height}, smaller than one block of {side}x{side} pixels."
        )
    if plane.usable is not None and not plane.usable.any():
        raise NoEstimateError("No pixel is left: all are masked, transparent, NaN or infinite.")
    first = plane.pixels[divmod(0 if plane.usable is None else int(plane.usable.argmax()), width)]
    for row, values in enumerate(plane.pixels):
        if ((values != first) & (plane.usable is None or plane.usable[row])).any():
            return
    raise NoEstimateError(f"The image is constant: every pixel is {first}, so it shows no noise.")


def estimate_plane(plane: Plane, settings: Settings) -> ChannelEstimate:
    refined = settings.aggregate == "refined"
    channel = ChannelEstimate(name=plane.name)
    try:
        check_plane(plane, SIZE if refined else settings.min_block_size)
        if regions := fit_regions(plane, settings):
            arithmetic, geometric, capped = region_means(regions, settings.nu)
            channel = replace(
                channel, regions=regions, arithmetic=arithmetic, geometric=geometric, n_capped=capped
            )
        channel = with_refinement(channel, plane, settings) if refined else with_mean(channel, settings)
    except NoEstimateError as error:
        return replace(channel, error=str(error), warnings=(warnings.channel_skipped(str(error)),))
    return replace(channel, std=std_of(channel.sigma, channel.nu))


def with_mean(channel: ChannelEstimate, settings: Settings) -> ChannelEstimate:
    """Make one of the paper's means the headline."""
    mean = channel.geometric if settings.aggregate == "geometric" else channel.arithmetic
    if mean is None:
        raise NoEstimateError(
            "No constant region was found: the image is textured everywhere, or its noise is correlated "
            "or absent. Try --aggregate refined, a lower --alpha or a smaller --min-block-size."
        )
    found, wanted = channel.n_regions, settings.min_regions
    return replace(
        channel,
        nu=math.inf if channel.n_capped == found else mean.nu,
        sigma=mean.sigma,
        warnings=(warnings.few_regions(found, wanted),) if found < wanted else (),
    )


def with_refinement(channel: ChannelEstimate, plane: Plane, settings: Settings) -> ChannelEstimate:
    refined = refine(plane.pixels, plane.usable, plane.limits, settings.nu)
    return replace(
        channel,
        **vars(refined.verdict),
        warnings=tuple(warnings.refined_warnings(refined)),
        clipped_fraction=refined.clipped_fraction,
        step=refined.sensor.step,
        pixels_used=refined.pixels_used,
        evidence=refined.evidence,
    )
