"""The findings that follow from the figures of any method: what describes the noise, and what makes it doubtful."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from noiseest.arrays import Array
from noiseest.estimation.results import ChannelEstimate, Interval
from noiseest.field.field import NoiseField
from noiseest.field.finding import Finding
from noiseest.field.level import Level, root_mean_square, varies
from noiseest.field.plane_levels import UNSTEADY_RATIO, unsteady_finding
from noiseest.field.stripes import stripes_show
from noiseest.images.raster import Raster
from noiseest.records.codes import DOUBT, kind_of
from noiseest.settings import Settings
from noiseest.survey.blocks import BELOW
from noiseest.survey.survey import Cells, Survey

# Fewer clipped pixels than this change nothing.
CLIPPED_SHARE = 0.01
# With fewer pixels than this, nu is barely known.
FEW_PIXELS = 1500
# An interval is wide if its upper end is this many times its lower one: about 25 % either way.
WIDE_RATIO = 1.6
# Below this many pixels, it is an image's size that makes its interval wide.
SMALL_IMAGE = 128**2
# Below this many steps between levels, rounding is as large as the noise.
QUANTIZED_STEPS = 0.75
# A sensor without a pedestal clips half of a dark frame. More than that suggests counts.
MOST_AT_BLACK = 0.55


def noise_findings(
    channel: ChannelEstimate, field: NoiseField, survey: Survey, cells: Cells, settings: Settings
) -> Iterator[Finding]:
    """Yield what describes a plane's noise."""
    if (channel.clipped_fraction or 0) >= CLIPPED_SHARE and field.method != "photon":
        limits = [limit for limit in (survey.sensor.low, survey.sensor.high) if math.isfinite(limit)]
        key = "clipped.undone" if field.method == "likelihood" else "clipped.stored"
        yield Finding(key, share=channel.clipped_fraction, limits=limits)
    if field.spectrum.correlated:
        across, down = field.spectrum.correlation()
        yield Finding("correlated", across=across, down=down)
    if stripes_show(channel.row_std, channel.column_std, channel.std or channel.sigma):
        yield Finding("striped", rows=channel.row_std, columns=channel.column_std)
    yield from level_findings(field.level, cells, settings)
    if channel.has_impulses:
        yield Finding("impulses", share=survey.impulse_share)


def level_findings(level: Level, cells: Cells, settings: Settings) -> Iterator[Finding]:
    """Yield how the level changes with brightness and with position."""

    def spanning(key: str, scales: Array) -> Finding:
        low, high = np.quantile(scales[cells.weight > 0], [0.01, 0.99]).tolist()
        return Finding(key, low=low, high=high)

    if level.scale.size == level.factor.size == 1:
        return
    by_position = level.by_position(cells.y, cells.x)
    by_intensity = level.by_intensity(cells.intensity) * root_mean_square(by_position, cells.weight)
    if varies(by_intensity, cells.weight) and not settings.curve:
        yield spanning("signal_dependent", by_intensity)
    if varies(by_position, cells.weight):
        yield spanning("nonuniform", level.at(cells.intensity, cells.y, cells.x))


def recording_findings(channel: ChannelEstimate, survey: Survey) -> Iterator[Finding]:
    """Yield the doubts that come from how the pixels were rounded and clipped."""
    if channel.sigma < QUANTIZED_STEPS * survey.sensor.step and not counts_single_photons(channel):
        yield Finding("below_quantization", step=survey.sensor.step)
    if channel.method == "likelihood" and survey.share_of(BELOW) > MOST_AT_BLACK:
        yield Finding("low_counts")


def counts_single_photons(channel: ChannelEstimate) -> bool:
    """Tell whether the variance is the mean times the step. Then the steps are photons, and no rounding."""
    if channel.method == "photon":
        return True
    return bool(
        channel.mean
        and channel.std
        and channel.step
        and 0.5 < (channel.std / channel.mean) * (channel.std / channel.step) < 2
    )


def is_wide(ends: Interval | None, step: float) -> bool:
    """Tell whether an interval deserves a doubt.

    An interval that starts at 0 is measured from one step. Below that, the rounding has its own doubt.
    """
    return ends is not None and WIDE_RATIO * (ends[0] or step) < ends[1]


def interval_findings(channel: ChannelEstimate, field: NoiseField) -> Iterator[Finding]:
    """Yield the doubt that a wide interval always has: its likeliest cause, unless the method has named one."""
    step = channel.step or 0
    explained = any(kind_of(finding.code) == DOUBT for finding in field.findings)
    pixels = max(channel.area, field.support.pixels)  # a slice also draws on its neighbours
    if pixels < FEW_PIXELS or (is_wide(channel.sigma_ci, step) and pixels < SMALL_IMAGE):
        yield Finding("few_regions.pixels", pixels=pixels)
    elif is_wide(channel.sigma_ci, step) and not explained:
        low, high = channel.std_ci or channel.sigma_ci or (0, 0)
        yield Finding("textured") if low else Finding("textured.hidden", bound=high)
    elif is_wide(channel.std_ci, step) and not explained:
        yield Finding("heavy_tails")


def unsteady_findings(runs: Iterable[list[ChannelEstimate]]) -> Iterator[Finding]:
    """Describe the first run of planes in which two intervals lie clearly apart."""
    for planes in runs:
        ends = [plane.sigma_ci for plane in planes if plane.sigma_ci]
        if ends and max(low for low, _ in ends) > UNSTEADY_RATIO * min(high for _, high in ends):
            levels = np.array([plane.std or plane.sigma for plane in planes])
            yield unsteady_finding([plane.name for plane in planes], levels)
            return


def file_findings(raster: Raster) -> Iterator[Finding]:
    """Yield what the way in which an image is stored means for its noise."""
    if raster.lossy:
        yield Finding("lossy_format", format=raster.lossy)
    if raster.packed:
        yield Finding("packed_tiles")
    if raster.mosaic and not raster.mosaic.colours:
        yield Finding("mosaic")
