"""The way from an image to its result: its planes, the estimate of each, and their pooled figures."""

import os
from collections.abc import Sequence
from itertools import islice

from numpy.typing import ArrayLike

from noiseest.arrays import Array
from noiseest.estimation.planes import chosen_frames, planes_of, with_found_mosaic
from noiseest.estimation.pooling import conclude
from noiseest.estimation.results import NoiseEstimate
from noiseest.estimation.single import estimate_planes
from noiseest.estimation.volumes import estimate_slices
from noiseest.images.inputs import mask_of, opened
from noiseest.images.raster import Raster
from noiseest.settings import MAX_PIXELS, Settings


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
    bayer: bool = False,
    nodata: float | Sequence[float] | None = None,
    coils: int | None = None,
    layer: str | None = None,
    axes: str | None = None,
    series: bool = False,
    quick: bool = False,
    max_pixels: int = MAX_PIXELS,
) -> NoiseEstimate:
    """Estimate the noise of an image from that image alone.

    Parameters
    ----------
    image : array or path
        Grey, colour, a stack or a volume, real or complex, or a file that the command can read.
        NaN, infinite and masked pixels are left out.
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
        short first one frames.
    frame : int, optional
        Use only this frame or band, counting from 0.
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
        bayer=bayer,
        layer=layer,
        nodata=nodata,
        coils=coils,
        axes=axes,
        series=series,
        quick=bool(quick),
    )
    with opened(image, settings, max_pixels) as raster:
        return estimate_raster(raster, settings, used)


def estimate_raster(raster: Raster, settings: Settings, mask: Array | None = None) -> NoiseEstimate:
    raster = with_found_mosaic(raster, settings, mask)
    grey_volume = raster.volume and not raster.arrangement().channels
    if grey_volume and settings.aggregate == "refined" and not settings.bayer:
        # The real and the imaginary parts of a slice follow one another, and their noise is alike.
        runs = (planes_of(raster, settings, mask, frames) for frames in channel_runs(raster, settings))
        slices = [one for planes in runs for one in estimate_slices(planes, settings)]
        slices.sort(key=lambda one: one.place.frame if one.place else 0)
        return conclude(slices, raster, settings)
    planes = planes_of(raster, settings, mask)
    tables = None if settings.roi else raster.tables  # they describe blocks that start at the corner
    groups = ([plane, *islice(planes, 2 * plane.colour)] for plane in planes)
    return conclude(
        [channel for group in groups for channel in estimate_planes(group, tables, settings)],
        raster,
        settings,
    )


def channel_runs(raster: Raster, settings: Settings) -> list[list[int]]:
    """Return the frames of each channel, volume after volume and slice after slice."""
    runs: dict[int, list[int]] = {}
    for index in sorted(chosen_frames(raster, settings), key=raster.position):
        runs.setdefault(raster.position(index).channel, []).append(index)
    return list(runs.values())
