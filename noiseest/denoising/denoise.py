"""Denoising a whole image: its planes in groups, and each group in tiles on all cores."""

import math
import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from noiseest.arrays import Array
from noiseest.checks import DefaultValue, check_amount
from noiseest.cores import usable_cores
from noiseest.denoising.canvas import Canvas
from noiseest.denoising.fill import is_drawn
from noiseest.denoising.group import PlaneGroup, Tile, groups_of
from noiseest.denoising.noise import ImageNoise
from noiseest.denoising.rounding import are_sparse_counts
from noiseest.denoising.tile import changes_in
from noiseest.estimation.like import chosen_from, noise_in
from noiseest.estimation.matching import other_units_in
from noiseest.estimation.messages import worded
from noiseest.estimation.profiles import Like
from noiseest.field.finding import Finding
from noiseest.images.format import stacked
from noiseest.images.inputs import mask_of, opened
from noiseest.images.raster import Frame, Raster
from noiseest.planes import Plane, planes_of
from noiseest.profile.profile import NoiseProfile
from noiseest.records.codes import NoiseWarning
from noiseest.settings import MAX_PIXELS, Settings
from noiseest.stack.runs import runs_of

# Each thread holds 50 MB for a photograph, and up to 200 MB for a stack.
MOST_THREADS = 16
# Frames with so many values in all stay in memory, so that they are decoded only once.
MOST_CACHED_VALUES = 2**25
# So many planes tell what kind of image it is.
PROBED_PLANES = 7

AS_MEASURED = DefaultValue(1.0)


@dataclass(frozen=True)
class DenoisedImage:
    """The denoised frames, and what the user should know about them."""

    frames: Sequence[Frame]
    doubts: tuple[NoiseWarning, ...]  # about the noise that was measured
    findings: list[Finding]  # about its removal


def denoise(
    image: "ArrayLike | os.PathLike[str]",
    like: Like | None = None,
    *,
    strength: float = AS_MEASURED,
    coils: int | None = None,
    mask: "ArrayLike | os.PathLike[str] | None" = None,
    channel_axis: int | None = None,
    axes: str | None = None,
    layer: str | None = None,
    series: bool = False,
    bayer: bool = False,
    nodata: float | Sequence[float] | None = None,
    max_pixels: int = MAX_PIXELS,
) -> Array:
    """Remove an image's noise, and return floats of its shape and in its units.

    Only what looks like the measured noise goes. A thing that stands out of it keeps its height and its plane, an area
    keeps its mean, and a pixel that is no measurement keeps its value. Where the noise is not known well, less is
    removed, with a warning.

    Parameters
    ----------
    image : array or path
        Grey, colour, a mosaic or a stack. A complex image gives a complex result.
    like : NoiseProfile, NoiseEstimate, array or path, optional
        The noise: a profile, its file or a folder of them, a result, or another image to measure. By default the
        image is measured.
    strength : float
        The noise is taken to be this many times as strong. More smooths more, and 0 changes nothing. Giving it also
        accepts a profile of another ISO.
    coils : int, optional
        The image is an MRI magnitude from this many coils. Return the signal without the noise's floor.
    mask : array or path, optional
        Measure and denoise only where it is not zero.
    channel_axis, axes, layer, series, bayer, nodata, max_pixels
        As in `estimate`.

    Examples
    --------
    >>> import numpy as np
    >>> scene = np.kron([[50, 200], [120, 80]], np.ones((100, 100)))
    >>> noisy = scene + np.random.default_rng(1).normal(0, 20, scene.shape)
    >>> bool(np.std(denoise(noisy) - scene) < 3)
    True
    """
    check_amount("strength", strength)
    used = None if mask is None else mask_of(mask, max_pixels, image)
    options = {"channel_axis": channel_axis, "axes": axes, "layer": layer, "bayer": bayer, "nodata": nodata}
    settings = Settings.of(used, range=None, roi=None, coils=coils, series=series, **options)
    with opened(image, settings, max_pixels) as raster:
        raster, profile = remembering(raster), None
        if like is not None:
            noise, any_iso = noise_in(like, settings, max_pixels), strength is not AS_MEASURED
            profile = chosen_from(noise, raster, any_iso, partial(warnings.warn, stacklevel=3))
            if message := other_units_in(raster, profile, settings.nodata):
                warnings.warn(message, stacklevel=2)
        result = denoise_raster(raster, profile, settings, used, strength, "float64", usable_cores())
    for doubt in profile.doubts if profile else result.doubts:
        warnings.warn(f"{doubt.code}: {doubt.message}", stacklevel=2)
    for remark in worded(*result.findings):
        warnings.warn(remark.message, stacklevel=2)
    frames = result.frames
    is_plain = len(frames) == 1 and frames[0].alpha is None
    clean = raster.restore(frames[0].pixels[None] if is_plain else stacked(frames))
    return np.ma.array(clean, mask=image.mask.copy()) if isinstance(image, np.ma.MaskedArray) else clean


def remembering(raster: Raster) -> Raster:
    """Return a raster that keeps the frames that were read last in memory."""

    @lru_cache(max(MOST_CACHED_VALUES * raster.count // math.prod(raster.shape), 1))
    def load(index: int) -> Frame:
        frame = raster.load(index)
        return replace(frame, pixels=np.asanyarray(frame.pixels))

    return replace(raster, load=load)


def denoise_raster(
    raster: Raster,
    profile: NoiseProfile | None,
    settings: Settings,
    mask: Array | None,
    strength: float,
    dtype: str | None,
    cores: int,
    advance: Callable[[int], object] = lambda pixels: None,
) -> DenoisedImage:
    """Denoise an opened image, by a profile or else by its own noise.

    Without a `dtype`, the result has the image's if it can. `advance` is told the pixels of each finished tile.
    """
    if is_drawn(plane.pixels for plane in probed_planes(raster, settings, mask)):
        return DenoisedImage(Canvas(raster, dtype).frames(), (), [Finding("drawing")])
    noise = ImageNoise(raster, profile, settings, mask, strength)
    raster, findings = noise.raster, []
    if strength == 0:
        return DenoisedImage(Canvas(raster, dtype).frames(), (), [])
    is_rounded = (
        not dtype
        and np.dtype(raster.load(0).pixels.dtype).kind in "biu"
        and not (raster.lossy or noise.assumed.from_camera)
    )
    probed = (noise.preview(plane) for plane in probed_planes(raster, settings, mask))
    if is_rounded and are_sparse_counts(filter(None, probed)):
        dtype, findings = "float32", [Finding("sparse_counts")]
    canvas = Canvas(raster, dtype)
    for group, part, changes in tiles_done(groups_of(list(runs_of(raster, settings, mask)), noise), cores):
        canvas.close_all_but({member.plane.place.frame for member in group.members})
        for member, change in zip(group.members, changes, strict=True):
            canvas.add(member.plane, part, change, member.measured)
            advance(change.size)
    doubts = () if profile else noise.profile.doubts
    return DenoisedImage(canvas.frames(), doubts, [*noise.findings(), *findings])


def probed_planes(raster: Raster, settings: Settings, mask: Array | None) -> Iterator[Plane]:
    """Yield a few planes from all over the image."""
    frames = np.unique(np.linspace(0, raster.count - 1, PROBED_PLANES).astype(int))
    for frame in frames.tolist():
        planes = list(planes_of(raster, settings, mask, [frame]))
        yield from (plane for plane in planes[:: math.ceil(len(planes) / PROBED_PLANES)] if plane.pixels.size)


def tiles_done(groups: Iterator[PlaneGroup], cores: int) -> Iterator[tuple[PlaneGroup, Tile, list[Array]]]:
    """Yield each tile with its changes, in order, while threads work on the next ones."""
    threads, waiting = min(cores, MOST_THREADS), deque[tuple[PlaneGroup, Tile, Future[list[Array]]]]()
    with ThreadPoolExecutor(threads) as executor:
        for group in groups:
            for part in group.tiles():
                waiting.append((group, part, executor.submit(changes_in, group, part)))
                if len(waiting) > threads:
                    done, place, future = waiting.popleft()
                    yield done, place, future.result()
        yield from ((group, part, future.result()) for group, part, future in waiting)
