"""The way through: planes, constant regions, their fits, the result."""

import math
from typing import Any

from numpy.typing import ArrayLike

from noiseest.arrays import real_array
from noiseest.errors import NoEstimateError
from noiseest.estimation.channels import combine
from noiseest.estimation.means import fit_regions, region_means
from noiseest.estimation.planes import Plane, planes_of
from noiseest.estimation.results import ChannelEstimate, NoiseEstimate, std_of
from noiseest.raster import Raster, array_raster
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
    try:
        check_plane(plane, settings.min_block_size)
        regions = fit_regions(plane, settings)
        if not regions:
            raise NoEstimateError(
                "No constant region was found: the image is textured everywhere, or its noise is correlated "
                "or absent. Try a lower --alpha or a smaller --min-block-size."
            )
    except NoEstimateError as error:
        return ChannelEstimate(name=plane.name, error=str(error))
    arithmetic, geometric, capped = region_means(regions, settings.nu)
    mean = geometric if settings.aggregate == "geometric" else arithmetic
    nu = math.inf if capped == len(regions) else mean.nu
    return ChannelEstimate(
        name=plane.name,
        nu=nu,
        sigma=mean.sigma,
        std=std_of(mean.sigma, nu),
        arithmetic=arithmetic,
        geometric=geometric,
        regions=regions,
        n_capped=capped,
    )
