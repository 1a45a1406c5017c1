"""Denoising a whole image: its planes in groups, and each group in tiles on all cores."""

import math
import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from noiseest.arrays import Array
from noiseest.checks import check_amount
from noiseest.cores import usable_cores
from noiseest.denoising.canvas import Canvas
from noiseest.denoising.group import Group, Part, Sharing
from noiseest.estimation.planes import Plane
from noiseest.estimation.profiles import Like, as_profile
from noiseest.images.format import stacked
from noiseest.images.inputs import opened
from noiseest.profile.channel import ChannelProfile
from noiseest.settings import MAX_PIXELS, Settings

# Up to this many planes of a stack are denoised together.
MOST_PLANES = 24
# Each thread holds about 100 MB.
MOST_THREADS = 16


def denoise(
    image: "ArrayLike | os.PathLike[str]",
    like: Like | None = None,
    *,
    strength: float = 1.0,
    channel_axis: int | None = None,
    axes: str | None = None,
    layer: str | None = None,
    bayer: bool = False,
    nodata: float | Sequence[float] | None = None,
    max_pixels: int = MAX_PIXELS,
) -> Array:
    """Remove an image's noise, and return floats of its shape and in its units.

    The noise's level at each intensity, its spectrum, its correlation between colours and its tails all come from a
    measurement. Any doubt about that is repeated as a warning. Alpha, constant padding and pixels without data stay
    as they are.

    Parameters
    ----------
    image : array or path
        Grey, colour, a mosaic or a stack.
    like : NoiseProfile, NoiseEstimate, array or path, optional
        The noise: a profile or its file, a result, or another image to measure. By default the image is measured.
    strength : float
        The noise is taken to be this many times as strong as measured. More smooths more, and 0 changes nothing.
    channel_axis, axes, layer, bayer, nodata, max_pixels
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
    options = {"channel_axis": channel_axis, "axes": axes, "layer": layer, "bayer": bayer, "nodata": nodata}
    settings = Settings.of(None, range=None, roi=None, **options)
    profile = None if like is None else as_profile(like)
    with opened(image, settings, max_pixels) as raster:
        canvas = Canvas(raster, profile, settings, "float64")
        doubts = [f"{doubt.code}: {doubt.message}" for doubt in canvas.profile.doubts]
        for message in filter(None, [*doubts, canvas.other_units()]):
            warnings.warn(message, stacklevel=2)
        denoise_canvas(canvas, strength, usable_cores())
    frames = canvas.frames
    is_plain = len(frames) == 1 and frames[0].alpha is None
    clean = raster.restore(frames[0].pixels[None] if is_plain else stacked(frames))
    return np.ma.array(clean, mask=image.mask.copy()) if isinstance(image, np.ma.MaskedArray) else clean


def denoise_canvas(
    canvas: Canvas, strength: float, cores: int, advance: Callable[[int], object] = lambda pixels: None
) -> None:
    """`advance` is told the number of pixels in each finished tile."""

    def work(group: Group, part: Part) -> int:
        changes = group.changes(part)
        for plane, change in zip(group.planes, changes, strict=True):
            canvas.write(plane, part, change, relative=True)
        return changes.size

    threads, waiting = min(cores, MOST_THREADS), deque[Future[int]]()
    with ThreadPoolExecutor(threads) as executor:
        for group in groups_of(canvas, strength) if strength else ():
            for part in group.tiles():
                if len(waiting) > threads:
                    advance(waiting.popleft().result())
                waiting.append(executor.submit(work, group, part))
        for future in waiting:
            advance(future.result())


def groups_of(canvas: Canvas, strength: float) -> Iterator[Group]:
    """Yield all planes that have noise, in groups of neighbours along the axis on which they are likeliest alike."""
    profile = canvas.profile
    impulses = any(warning.code == "impulses" for warning in profile.warnings)
    for run in canvas.runs():
        count = math.ceil(run.count * len(run.load(0)) / MOST_PLANES)
        for numbers in np.array_split(np.arange(run.count), min(count, run.count)):
            steps = [step for number in numbers for step in by_shape(canvas, run.load(number))]
            steps.sort(key=layout_of)
            for _, alike in groupby(steps, layout_of):
                members = list(alike)
                planes, noises = zip(*(pair for step in members for pair in step), strict=True)
                is_colour = len(members[0]) == 3 and planes[0].colour and profile.channel_correlation
                colours = np.array(profile.channel_correlation) if is_colour else np.eye(len(members[0]))
                covariance = Sharing(colours, profile.plane_correlation or 0.0).covariance(len(members))
                yield Group(list(planes), list(noises), strength**2 * covariance, impulses)


Step = list[tuple[Plane, ChannelProfile]]


def layout_of(step: Step) -> tuple[int, ...]:
    return len(step), *step[0][0].pixels.shape


def by_shape(canvas: Canvas, planes: list[Plane]) -> list[Step]:
    """Pair the planes of one step with their noise. Those of a mosaic differ in shape if its sides are odd."""
    steps: dict[tuple[int, ...], Step] = {}
    for plane in planes:
        noise = canvas.own[plane.name] if canvas.own else canvas.noise_of(plane)
        if noise and plane.pixels.size:
            steps.setdefault(plane.pixels.shape, []).append((plane, noise))
    return list(steps.values())
