"""The estimate of Hasannasab, Hertrich, Laus and Steidl: a fit in each constant region, and the means of those fits."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from noiseest.arrays import Array
from noiseest.detection.regions import Region, constant_blocks, cut_blocks, shrink_until_enough
from noiseest.errors import NoEstimateError, Remedy
from noiseest.estimation.messages import worded
from noiseest.estimation.results import ChannelEstimate, Mean, RegionFit
from noiseest.field.field import std_of
from noiseest.field.finding import Finding
from noiseest.planes import Plane
from noiseest.settings import Settings
from noiseest.studentt.loop import FitOptions, fit_rows
from noiseest.studentt.state import Samples

# A single infinite nu would wreck a mean.
NU_CAP = 100.0
# Far finer than a region's sampling error.
REGION_TOL = 1e-4
# A region that needs more is sliding along a nu far above the cap.
REGION_MAX_ITER = 32
# In a larger plane, an even sample of the blocks with this many pixels in all is tested.
MOST_TESTED = 2**20


def fit_regions(plane: Plane, settings: Settings) -> tuple[RegionFit, ...]:
    """Find the constant regions and fit each. Those whose scale collapses on tied pixels do not count."""
    find = partial(constant_blocks, plane.pixels, plane.usable, alpha=settings.alpha, budget=MOST_TESTED)
    fit = partial(fit_each, plane=plane, settings=settings)
    return tuple(
        shrink_until_enough(find, fit, settings.block_size, settings.min_block_size, settings.min_regions)
    )


def fit_each(regions: list[Region], plane: Plane, settings: Settings) -> list[RegionFit]:
    """Fit a Student-t law to each region, and return the fits that have a maximum."""
    size = regions[0].size
    corners = np.array([(region.y, region.x) for region in regions]).T
    values = cut_blocks(plane.pixels, corners[0], corners[1], size).reshape(len(regions), -1).astype(float)
    weights, known = None, values
    if plane.usable is not None:
        present = cut_blocks(plane.usable, corners[0], corners[1], size).reshape(values.shape)
        known = np.where(present, values, np.nan)
        values = np.where(present, values, np.take_along_axis(values, present.argmax(axis=1)[:, None], 1))
        weights = present / present.sum(axis=1, keepdims=True)
    method = FitOptions(
        settings.nu,
        settings.algorithm,
        settings.accelerate,
        tol=REGION_TOL,
        root_tol=REGION_TOL**3,
        max_iter=REGION_MAX_ITER,
    )
    unit = np.median(np.abs(values)) or 1.0  # squares of the values themselves may overflow
    fits = fit_rows(
        Samples((values[:, None] / unit).clip(-1e60, 1e60), weights), method, collapsing_nu(known)
    )
    mu, sigma = unit * fits.mu[:, 0], unit * np.sqrt(fits.scatter[:, 0, 0])
    sound = ~fits.flat & ~fits.collapsed & (fits.converged | (fits.nu > 1))
    return [
        RegionFit(
            *plane.place.locate(regions[i].x, regions[i].y, size),
            float(mu[i]),
            float(sigma[i]),
            float(fits.nu[i]),
        )
        for i in np.flatnonzero(sound)
    ]


def collapsing_nu(values: Array) -> Array:
    """Return for each row of (regions, pixels), with NaN for gaps, the nu below which its likelihood has no maximum.

    If k of n values are tied, the scale collapses on to them for nu < k / (n - k) (Kent, Tyler and Vardi, 1994).
    """
    ordered, places = np.sort(values, axis=1), np.arange(1, values.shape[1])
    run_starts = np.maximum.accumulate(places * (ordered[:, 1:] != ordered[:, :-1]), axis=1)
    tied = (places - run_starts).max(axis=1) + 1
    return tied / np.maximum(np.isfinite(values).sum(axis=1) - tied, 1)


def region_means(regions: tuple[RegionFit, ...], fixed_nu: float | None) -> tuple[Mean, Mean, int]:
    """Return the arithmetic mean, the geometric mean, and how many regions had their nu capped."""
    nu, sigma = np.array([(region.nu, region.sigma) for region in regions]).T

    def geometric(values: Array) -> float:
        return float(np.exp(np.log(values).mean()))

    capped = np.minimum(nu, NU_CAP)
    return (
        Mean(fixed_nu or float(capped.mean()), float(sigma.mean())),
        Mean(fixed_nu or geometric(capped), geometric(sigma)),
        0 if fixed_nu else int((nu > NU_CAP).sum()),
    )


def with_regions(channel: ChannelEstimate, plane: Plane, settings: Settings) -> ChannelEstimate:
    if not (regions := fit_regions(plane, settings)):
        return channel
    arithmetic, geometric, capped = region_means(regions, settings.nu)
    return replace(channel, regions=regions, arithmetic=arithmetic, geometric=geometric, n_capped=capped)


def with_mean(channel: ChannelEstimate, plane: Plane, settings: Settings) -> ChannelEstimate:
    """Report one of the two means as the channel's `sigma` and `nu`."""
    mean = channel.geometric if settings.aggregate == "geometric" else channel.arithmetic
    if mean is None:
        raise NoEstimateError(
            "No constant region was found: the image is textured everywhere, or its noise is correlated "
            "or absent.",
            Remedy("Try {aggregate:refined}, a lower {alpha} or a smaller {min_block_size}."),
        )
    found, wanted = channel.n_regions, settings.min_regions
    nu = math.inf if channel.n_capped == found else mean.nu
    return replace(
        channel,
        method=settings.aggregate,
        nu=nu,
        std=std_of(mean.sigma, nu),
        sigma=mean.sigma,
        mean=float(plane.pixels.mean(dtype=float, where=True if plane.usable is None else plane.usable)),
        warnings=worded(Finding("few_regions.means", found=found, wanted=wanted)) if found < wanted else (),
    )
