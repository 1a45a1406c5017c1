"""Several exposures of one scene, from frames to the result."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import InputError, NoEstimateError
from noiseest.estimation import warnings
from noiseest.estimation.channels import conclude, skipped
from noiseest.estimation.headline import with_field
from noiseest.estimation.planes import Plane, check_plane, frame_planes
from noiseest.estimation.results import ChannelEstimate, NoiseEstimate
from noiseest.images.raster import MAX_COLOURS, Frame, Layout, Raster, laid_out
from noiseest.images.reading import mask_of, opened
from noiseest.methods.repeats.series import Series
from noiseest.settings import MAX_PIXELS, Settings
from noiseest.survey.blocks import SIZE
from noiseest.survey.survey import survey_plane


def estimate_repeats(
    frames: Any,
    *,
    nu: float | None = None,
    curve: bool = False,
    range: Sequence[float] | None = None,
    roi: Sequence[int] | None = None,
    mask: Any = None,
    nodata: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    bayer: bool = False,
    layer: str | None = None,
    max_pixels: int = MAX_PIXELS,
) -> NoiseEstimate:
    """Measure the temporal noise of one frame from several exposures of one scene.

    It needs no flat area, and allows for flicker, smooth drift, a shift and things that move. Frames are
    taken one at a time, so a generator may yield any number.

    Parameters
    ----------
    frames : array, path, or iterable of arrays or paths
        An array has its frames first. All frames of every file count.
    nu, curve, range, roi, mask, nodata, channel_axis, bayer, layer, max_pixels
        As in `estimate`.

    Returns
    -------
    NoiseEstimate
        On a flat field, `fixed_pattern_std` is the noise that all frames share.

    Raises
    ------
    InputError
        For one frame, or frames that are identical, of different sizes or of different scenes.

    References
    ----------
    EMVA Standard 1288, "Standard for Characterization of Image Sensors and Cameras".

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> pattern = rng.normal(100, 2, (128, 128))
    >>> result = estimate_repeats(rng.normal(pattern, 5) for _ in "four")
    >>> round(result.std), round(result.fixed_pattern_std)
    (5, 2)
    """
    used = None if mask is None else mask_of(mask, max_pixels)
    options = {"range": range, "roi": roi, "nodata": nodata, "channel_axis": channel_axis, "layer": layer}
    settings = Settings.of(used, nu=nu, curve=curve, bayer=bayer, **options)
    whole = (
        isinstance(frames, str | os.PathLike) or hasattr(frames, "ndim") or not isinstance(frames, Iterable)
    )

    def rasters() -> Iterator[Raster]:
        for item in [frames] if whole else frames:
            with opened(item, settings, max_pixels) as raster:
                yield raster

    return estimate_series(rasters(), settings, used)[0]


def exposures(raster: Raster, settings: Settings) -> Iterator[Frame]:
    """Yield a file's frames. Those of a bare array come first, whatever its shape would suggest."""
    if raster.array is not None and settings.channel_axis is None and raster.array.ndim > 2:
        shape = raster.array.shape
        raster = laid_out(
            raster.array,
            Layout(shape, tuple(np.arange(len(shape))), shape[-1] <= MAX_COLOURS),
            guess_alpha=True,
        )
    if raster.axes.count("F") + raster.axes.count("Z") > 1:
        raise InputError(
            f"An array of shape {raster.shape} is a series of volumes. Give the exposures of one slice at a time."
        )
    return map(raster.load, np.arange(raster.count).tolist())


def estimate_series(
    rasters: Iterable[Raster], settings: Settings, mask: Array | None
) -> tuple[NoiseEstimate, list[Plane]]:
    """Return the result, and the planes of the first frame."""
    first: list[Plane] = []
    series: dict[int, Series] = {}
    channels: list[ChannelEstimate] = []
    count, lossy, sliced = 0, None, False
    for raster in rasters:
        lossy, sliced = lossy or raster.lossy, sliced or (raster.volume and raster.array is None)
        for frame in exposures(raster, settings):
            planes = list(frame_planes(frame, raster, settings, mask))
            if not any(plane.varied_pixels() for plane in planes):
                raise InputError(f"Frame {count} is blank: it is constant, or holds no data. Leave it out.")
            if not count:
                first, source = planes, replace(raster, shape=frame.shape, count=1, layout=None, volume=False)
                for index, plane in enumerate(planes):
                    channels.append(ChannelEstimate(name=plane.name, place=plane.place))
                    try:
                        check_plane(plane, SIZE)
                        series[index] = Series(
                            survey_plane(plane.pixels, plane.usable, settings.range, plane.bounds),
                            plane.pixels,
                        )
                    except NoEstimateError as error:
                        channels[index] = skipped(channels[index], error)
            elif describe(planes) != describe(first):
                raise InputError(
                    f"Frame {count} is {describe(planes)}, but frame 0 is {describe(first)}. All must be of one size."
                )
            for index, channel in series.items():
                try:
                    channel.add(planes[index].pixels, planes[index].usable)
                except InputError as error:
                    raise InputError(f"Frames {count - 1} and {count} {error}") from None
            count += 1
    if count < 2:
        raise InputError(
            f"Repeats need at least two frames, and there {'is one' if count else 'are none'}. "
            "For one image, use `noiseest estimate`."
        )
    if series and all(channel.frames == 1 for channel in series.values()):
        raise InputError(
            "The frames are identical, so they show no temporal noise. Give separate exposures, not copies."
        )
    for index, channel in series.items():
        try:
            channels[index] = with_field(
                channels[index],
                channel.measure(settings.nu),
                channel.survey,
                first[index].pixels.shape,
                settings,
            )
        except NoEstimateError as error:
            channels[index] = skipped(channels[index], error)
    result = conclude(channels, replace(source, lossy=lossy), settings)
    result = replace(result, warnings=(*result.warnings, *sliced * [warnings.slices_as_repeats()]))
    return replace(
        result,
        shape=(count, *source.shape),
        axes="F" + (result.axes or ""),
        layout=Layout.of_frames(source.shape),
    ), first


def describe(planes: list[Plane]) -> str:
    height, width = planes[0].place.canvas
    return f"{width}x{height}" + (f" with {len(planes)} channels" if len(planes) > 1 else "")
