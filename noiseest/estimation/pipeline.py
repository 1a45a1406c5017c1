"""The way from an image to its result: its planes, the estimate of each, and their pooled figures."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from numpy.typing import ArrayLike

from noiseest.arrays import Array
from noiseest.estimation.messages import worded
from noiseest.estimation.pooling import conclude
from noiseest.estimation.results import ChannelEstimate, NoiseEstimate
from noiseest.estimation.single import estimate_planes
from noiseest.estimation.volumes import estimate_slices
from noiseest.field.finding import Finding
from noiseest.images.inputs import mask_of, opened
from noiseest.images.raster import Raster
from noiseest.planes import Plane, chosen_frames, planes_of, with_found_mosaic
from noiseest.settings import MAX_PIXELS, Settings
from noiseest.stack.runs import LEAST_STEPS, Run, runs_of


def estimate(
    image: "ArrayLike | os.PathLike[str]",
    alpha: float = Settings.alpha,
    *,
    block_size: int = Settings.block_size,
    min_block_size: int = Settings.min_block_size,
    min_regions: int = Settings.min_regions,
    aggregate: str = Settings.aggregate,
    algorithm: str = Settings.algorithm,
    accelerate: str | None = None,
    nu: float | None = None,
    noise: str = Settings.noise,
    curve: bool = False,
    range: Sequence[float] | None = None,
    roi: Sequence[int] | None = None,
    mask: "ArrayLike | os.PathLike[str] | None" = None,
    channel_axis: int | None = None,
    frame: int | None = None,
    frames: slice | str | None = None,
    bayer: bool = False,
    nodata: float | Sequence[float] | None = None,
    coils: int | None = None,
    layer: str | None = None,
    axes: str | None = None,
    series: bool = False,
    quick: bool = False,
    offset: float | None = None,
    max_pixels: int = MAX_PIXELS,
) -> NoiseEstimate:
    """Estimate the noise of an image from that image alone.

    Parameters
    ----------
    image : array or path
        Grey, colour, a stack or a volume, real or complex, or a file that the command can read.
        NaN, infinite and masked pixels are left out. An array of Dask, Zarr or h5py is read a few frames at a time.
    alpha, block_size, min_block_size, min_regions
        The search for constant regions, as in `find_constant_regions`. They affect only `arithmetic` and
        `geometric`, the means of the Student-t fits in those regions.
    aggregate : {"refined", "geometric", "arithmetic"}
        What `sigma`, `nu` and `std` report: the full estimate, or one of those two means, which is faster and biased.
    algorithm, accelerate
        The fit of each constant region, as in `fit_student_t`.
    nu : float, optional
        Hold the degrees of freedom at this value. `inf` is Gaussian.
    noise : {"auto", "white", "correlated", "photon"}
        The kind of noise, if you know it: independent from pixel to pixel, shared by neighbours, or counts.
    curve : bool
        Also report the scale as a function of intensity, in each channel's `curve`.
    range : (low, high), optional
        Where the sensor clips. By default it is found from the data.
    roi : (x, y, width, height), optional
        Use only this rectangle.
    mask : array or path, optional
        Use only the pixels where it is not zero. That is the opposite of a masked array's own mask.
        It has the shape of one frame, of one volume, or of the whole image.
    channel_axis : int, optional
        The axis that counts channels or bands. By default a short last axis counts channels, and a
        short first one frames, unless its three planes look like red, green and blue.
    frame : int, optional
        Use only this frame or band, counting from 0.
    frames : slice or str, optional
        Use only these exposures, such as `slice(100, 200)` or "::10". In an image with only one, they count
        its slices or bands.
    bayer : bool
        Treat the image as a 2x2 mosaic of four planes.
    nodata : number or numbers, optional
        Pixels of these values hold no data.
    coils : int, optional
        The image is an MRI magnitude from this many coils. Report the Gaussian noise of one receiver channel.
    layer : str, optional
        Which image to read, of a file that holds several: a dataset, scene, extension or layer.
    axes : str, optional
        A letter for each axis, in any order, such as "TCZYX": T or F for exposures, C for channels, Z for
        slices, Y for rows and X for columns. It overrides the file, an xarray's `dims`, and any guess.
    series : bool
        The image is a folder, whose DICOM slices or numbered images are read as one stack.
    quick : bool
        Give the neural network's answer alone, from a sample of the image. It is several times as fast, and a
        few percent less exact. `arithmetic` and `geometric` are then None.
    offset : float, optional
        The pixel value of no signal, from which `snr` counts.
    max_pixels : int
        Refuse a file with larger frames.

    Raises
    ------
    InputError
        For a bad array or option.
    ReadError
        If a file cannot be read.
    NoEstimateError
        If no channel holds evidence of noise.

    Examples
    --------
    >>> import numpy as np
    >>> scene = np.linspace(50, 200, 400) * np.ones((400, 1))
    >>> result = estimate(scene + 10 * np.random.default_rng(0).standard_t(4, scene.shape))
    >>> result.distribution, round(result.sigma), round(result.nu)
    ('student-t', 10, 4)
    """
    used = None if mask is None else mask_of(mask, max_pixels, image)
    settings = Settings.of(
        used,
        alpha=alpha,
        block_size=block_size,
        min_block_size=min_block_size,
        min_regions=min_regions,
        aggregate=aggregate,
        algorithm=algorithm,
        accelerate=accelerate or "none",
        nu=nu,
        noise=noise,
        curve=curve,
        range=range,
        roi=roi,
        channel_axis=channel_axis,
        frame=frame,
        frames=frames,
        bayer=bayer,
        layer=layer,
        nodata=nodata,
        coils=coils,
        axes=axes,
        series=series,
        quick=bool(quick),
        offset=offset,
    )
    with opened(image, settings, max_pixels) as raster:
        return estimate_raster(raster, settings, used)


def estimate_raster(raster: Raster, settings: Settings, mask: Array | None = None) -> NoiseEstimate:
    raster = with_found_mosaic(raster, settings, mask)
    frames = len(chosen_frames(raster, settings))
    channels: list[ChannelEstimate] = []
    left: list[int] = []  # the frames that their runs did not help
    correlations = []
    for run in runs_of(raster, settings, mask):
        found, correlation = as_stack(run, len(run.frames) / frames, settings)
        channels += found
        correlations.append(correlation)
        if not found and len(run.frames) == 1:
            channels += each_alone(run.planes(), raster, settings)
        elif not found:
            left += run.frames
    channels += frames_alone(sorted(left), raster, settings, mask)
    channels.sort(key=lambda one: one.place.frame if one.place else 0)
    known = [value for value in correlations if value is not None]
    result = conclude(channels, raster, settings, sum(known) / len(known) if known else None)
    if raster.may_be_colours and frames > 1:
        return replace(result, warnings=(*result.warnings, *worded(Finding("colours"))))
    return result


def as_stack(run: Run, share: float, settings: Settings) -> tuple[list[ChannelEstimate], float | None]:
    """Return the planes' entries if they help one another, and the correlation between neighbours' noise."""
    # A kind of noise that the user names is fitted to the planes' own pixels.
    is_named = settings.noise != "auto" or settings.nu not in (None, math.inf) or settings.coils
    if run.count < LEAST_STEPS or is_named or settings.aggregate != "refined":
        return [], None
    # This needs SciPy, which takes longer to import than a photograph takes to measure.
    from noiseest.estimation.stacks import estimate_run

    return estimate_run(run, share, settings)


def frames_alone(
    frames: list[int], raster: Raster, settings: Settings, mask: Array | None
) -> Iterator[ChannelEstimate]:
    grey_volume = raster.volume and not raster.arrangement().channels
    if grey_volume and settings.aggregate == "refined" and not settings.bayer:
        # The real and the imaginary parts of a slice follow one another, and their noise is alike.
        for slices in by_channel(raster, frames):
            yield from estimate_slices(planes_of(raster, settings, mask, slices), settings)
    elif frames:
        yield from each_alone(planes_of(raster, settings, mask, frames), raster, settings)


def each_alone(planes: Iterator[Plane], raster: Raster, settings: Settings) -> Iterator[ChannelEstimate]:
    tables = None if settings.roi else raster.tables  # they describe blocks that start at the corner
    for plane in planes:
        yield from estimate_planes([plane, *islice(planes, 2 * plane.colour)], tables, settings)


def by_channel(raster: Raster, frames: list[int]) -> list[list[int]]:
    """Return the frames of each channel, volume after volume and slice after slice."""
    groups: dict[int, list[int]] = {}
    for index in sorted(frames, key=raster.position):
        groups.setdefault(raster.position(index).channel, []).append(index)
    return list(groups.values())
