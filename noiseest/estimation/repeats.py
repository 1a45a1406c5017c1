"""Several exposures of one scene, from files or arrays to the result."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.estimation.figures import with_field
from noiseest.estimation.messages import worded
from noiseest.estimation.pooling import conclude, skipped
from noiseest.estimation.results import ChannelEstimate, NoiseEstimate
from noiseest.field.finding import Finding
from noiseest.images.inputs import mask_of, opened
from noiseest.images.listing import expand
from noiseest.images.raster import Raster
from noiseest.images.series import Series, as_exposures, only_series, open_series
from noiseest.planes import Plane, planes_of
from noiseest.repeats.measure import MeasuredSeries
from noiseest.repeats.reading import ExposureReader
from noiseest.repeats.recording import Recording
from noiseest.settings import MAX_PIXELS, Settings


def estimate_repeats(
    frames: Any,
    *,
    select: slice | str | None = None,
    nu: float | None = None,
    curve: bool = False,
    range: Sequence[float] | None = None,
    roi: Sequence[int] | None = None,
    mask: Any = None,
    nodata: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    bayer: bool = False,
    layer: str | None = None,
    axes: str | None = None,
    series: bool = False,
    offset: float | None = None,
    max_pixels: int = MAX_PIXELS,
) -> NoiseEstimate:
    """Measure the temporal noise of one frame from several exposures of one scene.

    It needs no flat area, and allows for flicker, smooth drift, a shift and things that move. Frames are
    taken one at a time, so a generator may yield any number. Two or more frames at each of several exposures
    give the photon transfer curve and the gain, and with dark frames among them the read noise. If they are flat
    fields, each channel's `sensor` has the figures of a data sheet.

    Parameters
    ----------
    frames : array, path, or iterable of arrays or paths
        All exposures of every file, and of every image in a folder, count. Each may be a volume, and have
        several channels. An array has its exposures first, unless `axes` or an xarray's `dims` say otherwise.
    select : slice or str, optional
        Use only these exposures, as `frames` does in `estimate`.
    nu, curve, range, roi, mask, nodata, channel_axis, bayer, layer, axes, offset, max_pixels
        As in `estimate`.
    series : bool
        A path is a folder, of one DICOM series or of numbered exposures.

    Returns
    -------
    NoiseEstimate
        On a flat field, `fixed_pattern_std` is the noise that all frames share.

    Raises
    ------
    InputError
        For one frame, or frames that are identical, or of different sizes, scales or scenes.

    References
    ----------
    EMVA Standard 1288, "Standard for Characterization of Image Sensors and Cameras".

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> pattern = rng.normal(100, 2, (128, 128))
    >>> result = estimate_repeats(rng.normal(pattern, 5) for _ in "four")
    >>> round(result.std), round(result.fixed_pattern_std)
    (5, 2)
    """
    exposures, used = frames, None if mask is None else mask_of(mask, max_pixels, frames)
    options = {"range": range, "roi": roi, "nodata": nodata, "channel_axis": channel_axis, "layer": layer}
    settings = Settings.of(
        used,
        nu=nu,
        curve=curve,
        bayer=bayer,
        axes=axes,
        series=series,
        frames=select,
        offset=offset,
        **options,
    )
    is_path = isinstance(exposures, str | os.PathLike)
    whole = is_path or hasattr(exposures, "ndim") or not isinstance(exposures, Iterable)

    def rasters() -> Iterator[Raster]:
        for given in [exposures] if whole else exposures:
            is_name = isinstance(given, str | os.PathLike) and not settings.series
            for item in expand([os.fspath(given)], False, ()) if is_name else [given]:
                with opened_exposures(item, settings, max_pixels) as raster:
                    yield raster

    return estimate_series(rasters(), settings, used)[0]


def opened_exposures(item: Any, settings: Settings, max_pixels: int) -> AbstractContextManager[Raster]:
    """Open an array or a path. The numbered images of a folder are exposures here, and not slices."""
    if settings.series and isinstance(item, str | os.PathLike):
        item = as_exposures(only_series(os.fspath(item), settings, max_pixels))
        if isinstance(item, Series):
            return open_series(item, settings, max_pixels)
    return opened(item, replace(settings, series=False), max_pixels)


def estimate_series(
    rasters: Iterable[Raster], settings: Settings, mask: Array | None
) -> tuple[NoiseEstimate, list[Plane]]:
    """Return the result, and the planes of one exposure to draw."""
    exposures, recording = ExposureReader(rasters, settings.frame_slice), Recording(settings)
    for number, exposure in exposures:
        recording.add(number, list(planes_of(exposure, replace(settings, frames=None), mask)), exposure)
    found = list(recording.measure())
    channels = [channel_of(*pair, settings) for pair in zip(recording.shown, found, strict=True)]
    measured = [
        (channel, one)
        for channel, one in zip(channels, found, strict=True)
        if isinstance(one, MeasuredSeries)
    ]
    correlations = [one.correlation for _, one in measured if one.correlation is not None]
    source = replace(recording.source, lossy=exposures.lossy, metadata=exposures.metadata)
    result = conclude(
        channels, source, settings, sum(correlations) / len(correlations) if correlations else None
    )
    loudest = [channel.std * one.loudest for channel, one in measured if channel.std]
    shape, axes = exposures.stored or ((recording.count, *result.shape), f"F{result.axes}")
    doubts = worded(Finding("slices")) if exposures.are_slices else ()
    result = replace(
        result,
        std_max=result.std and max(result.std, *loudest, 0),
        shape=shape,
        axes=axes,
        warnings=(*result.warnings, *doubts),
    )
    return result, recording.shown


def channel_of(plane: Plane, found: MeasuredSeries | NoEstimateError, settings: Settings) -> ChannelEstimate:
    channel = ChannelEstimate(name=plane.name, place=plane.place)
    if isinstance(found, NoEstimateError):
        return skipped(channel, found)
    # The curve is what a ladder is taken for.
    settings = replace(settings, curve=settings.curve or found.is_ladder)
    return replace(
        with_field(channel, found.field, found.survey, plane.pixels.shape, settings), sensor=found.sensor
    )
