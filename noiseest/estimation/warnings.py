"""Every warning: what describes the noise, and what makes the number doubtful."""

import math
from collections.abc import Iterator
from itertools import chain, starmap

import numpy as np

from noiseest.arrays import Array
from noiseest.estimation.results import ChannelEstimate, NoiseWarning
from noiseest.field.field import NoiseField
from noiseest.field.level import root_mean_square, varies
from noiseest.images.raster import RGB
from noiseest.methods.magnitude import looks_like_magnitude
from noiseest.settings import Settings
from noiseest.survey.mosaic import looks_like_mosaic
from noiseest.survey.survey import Cells, Survey

# Fewer clipped pixels than this change nothing.
CLIPPED_SHARE = 0.01
# With fewer pixels than this, nu is barely known.
FEW_PIXELS = 1500
# Below this many steps between levels, rounding is as large as the noise.
QUANTIZED = 0.75
# Fewer impulses than this are the hot pixels that any sensor has.
IMPULSE_SHARE = 0.001
# A sensor without a pedestal clips half of a dark frame. More than that suggests counts.
PILED = 0.55


def field_warnings(
    channel: ChannelEstimate, field: NoiseField, survey: Survey, cells: Cells, settings: Settings
) -> Iterator[NoiseWarning]:
    return starmap(
        NoiseWarning,
        chain(
            descriptions(field, survey, cells, settings, channel.name.endswith(RGB)),
            doubts(channel, field, survey),
        ),
    )


def descriptions(
    field: NoiseField, survey: Survey, cells: Cells, settings: Settings, colour: bool
) -> Iterator[tuple[str, str]]:
    def between(scales: Array) -> str:
        return "between {:.3g} and {:.3g}".format(*np.quantile(scales[cells.weight > 0], [0.01, 0.99]))

    if survey.clipped_share >= CLIPPED_SHARE and field.method != "photon":
        levels = " or ".join(
            f"{level:g}" for level in (survey.sensor.low, survey.sensor.high) if math.isfinite(level)
        )
        meaning = (
            "that of the stored pixels"
            if field.method == "learned"
            else "that before clipping. If the sensor clips elsewhere, pass --range"
        )
        yield (
            "clipped",
            f"{survey.clipped_share:.1%} of the pixels are clipped at {levels}. The noise is {meaning}.",
        )
    if field.correlated:
        across, down = field.spectrum.correlation()
        yield (
            "correlated",
            f"Neighbours share their noise (correlation {across:.2f} across, {down:.2f} down). "
            "std is a pixel's whole noise.",
        )
    by_position = field.level.by_position(cells.y, cells.x)
    by_intensity = field.level.by_intensity(cells.intensity) * root_mean_square(by_position, cells.weight)
    if varies(by_intensity, cells.weight) and not settings.curve:
        yield (
            "signal_dependent",
            f"The scale changes with brightness, {between(by_intensity)}. --curve gives it at each intensity.",
        )
    if varies(by_position, cells.weight):
        scales = field.level.at(cells.intensity, cells.y, cells.x)
        yield "nonuniform", f"The scale changes with position, {between(scales)}. --map shows where."
    if survey.impulse_share >= IMPULSE_SHARE:
        yield "impulses", f"{survey.impulse_share:.1%} of the pixels are salt and pepper, and are left out."
    if (
        not (settings.coils or colour)
        and field.method in ("likelihood", "learned")
        and looks_like_magnitude(survey)
    ):
        yield (
            "magnitude",
            "The background looks like an MRI magnitude's. For the noise of one receiver channel, pass --coils.",
        )


def doubts(channel: ChannelEstimate, field: NoiseField, survey: Survey) -> Iterator[tuple[str, str]]:
    """Each message has a cause and a remedy."""
    yield from field.doubts
    if field.support.pixels < FEW_PIXELS:
        yield (
            "few_regions",
            f"Only about {field.support.pixels} pixels are flat enough to use. Go by the intervals, "
            "or include a larger flat area.",
        )
    if field.textured:
        yield (
            "textured",
            "Even the flattest areas hold texture that can pass for noise. Go by the interval, or measure repeats.",
        )
    if channel.sigma < QUANTIZED * survey.sensor.step and field.method != "photon" and not survey.counts:
        yield (
            "below_quantization",
            f"The noise is smaller than the step between levels ({survey.sensor.step:.3g}), "
            "and may be none. Record with more bits.",
        )
    if field.shift:
        yield (
            "shifted",
            f"The scene moves by up to {math.hypot(*field.shift):.2g} pixels, "
            "which is only partly corrected. Register the frames.",
        )
    if field.novel:
        yield (
            "unfamiliar",
            "The image is unlike any that the model was trained on. Go by the wide interval, or measure repeats.",
        )
    if field.compressed:
        yield (
            "compressed",
            "Compression has removed most of the noise. To judge the camera, measure a raw file or a finer JPEG.",
        )
    if field.method == "likelihood" and np.mean(field.residuals.values <= field.residuals.low) > PILED:
        yield (
            "low_counts",
            "Most pixels lie on the lowest level, and count as clipped. If they are counts, pass --noise photon.",
        )
    if field.method != "repeats" and looks_like_mosaic(survey.pixels, survey.usable):
        yield (
            "mosaic",
            "A 2x2 pattern, as of a colour mosaic, counts as noise. For a raw frame, pass --bayer.",
        )
    if field.banding:
        yield (
            "banding",
            "Rows or columns share an offset, which counts only in part. Subtract their offsets first.",
        )
    if field.misfit:
        yield (
            "poor_fit",
            f"The residuals {field.misfit}, so the intervals may not hold. See them with --histograms.",
        )


def few_regions(found: int, wanted: int) -> NoiseWarning:
    message = (
        f"Only {found} of the {wanted} constant regions wanted were found. Use --aggregate refined, "
        "or a smaller --min-block-size."
    )
    return NoiseWarning("few_regions", message)


def lossy_format(name: str) -> NoiseWarning:
    return NoiseWarning(
        "lossy_format", f"The file is compressed as {name}. The noise is what that left, not the sensor's."
    )


def channel_skipped(error: str) -> NoiseWarning:
    return NoiseWarning("channel_skipped", f"{error} The image's figures leave this channel out.")


def slices_as_repeats() -> NoiseWarning:
    message = (
        "The frames are slices of a volume, so whatever differs between them counts as noise. "
        "Unless the object is uniform, use `noiseest estimate`."
    )
    return NoiseWarning("slices", message)
