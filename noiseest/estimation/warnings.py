"""Every warning: what was seen, what it means, and what to do."""

import math
from collections.abc import Iterator

import numpy as np

from noiseest.estimation.results import ChannelEstimate, NoiseWarning
from noiseest.methods.field import NoiseField
from noiseest.methods.level import root_mean_square, varies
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
    sensor, sigma = survey.sensor, channel.sigma
    if survey.clipped_share >= CLIPPED_SHARE and field.method == "likelihood":
        levels = " or ".join(f"{level:g}" for level in (sensor.low, sensor.high) if math.isfinite(level))
        yield NoiseWarning(
            "clipped",
            f"{survey.clipped_share:.1%} of the pixels are clipped at {levels}. They count as censored, so "
            "the result is the noise before clipping. If the sensor clips elsewhere, pass --range.",
        )
    if field.support.pixels < FEW_PIXELS:
        yield NoiseWarning(
            "few_regions",
            f"Only about {field.support.pixels} pixels are flat enough to use, so the result is imprecise, nu "
            "above all. Go by the intervals, or use an image with a larger flat area.",
        )
    if field.correlated:
        across, down = field.spectrum.correlation()
        yield NoiseWarning(
            "correlated",
            f"Neighbouring pixels share their noise (correlation {across:.2f} across, {down:.2f} down), as after "
            "demosaicing, denoising, resizing or compression. sigma is the whole noise of a pixel, partly "
            "extrapolated, and fine texture can pass for it. Go by the interval, or measure a raw file. "
            "If you know that the noise is white, pass --noise white.",
        )
    scales, counted = field.level.by_intensity(cells.intensity), cells.weight > 0
    if varies(scales, cells.weight) and not settings.curve:
        low, high = (
            np.quantile(scales[counted], [0.01, 0.99]) * sigma / root_mean_square(scales, cells.weight)
        )
        yield NoiseWarning(
            "signal_dependent",
            f"The noise's scale changes with brightness, between {low:.3g} and {high:.3g}. sigma is "
            "its root mean square over this image. Pass --curve for the scale at each intensity.",
        )
    if varies(field.level.by_position(cells.y, cells.x), cells.weight):
        low, high = np.quantile(field.level.at(cells.intensity, cells.y, cells.x)[counted], [0.01, 0.99])
        yield NoiseWarning(
            "nonuniform",
            f"The noise's scale changes with position, between {low:.3g} and {high:.3g}. sigma is its root mean "
            "square over this image. Pass --map to see where.",
        )
    if field.textured:
        yield NoiseWarning(
            "textured",
            "Even the flattest areas hold texture that cannot be told from noise, so sigma may be "
            "off. The interval is widened for it. Use an image with a flat area if you can.",
        )
    if sigma < QUANTIZED * sensor.step and field.method != "photon" and not survey.counts:
        yield NoiseWarning(
            "below_quantization",
            f"The noise ({sigma:.2g}) is smaller than the step between levels ({sensor.step:.3g}), so the result "
            "rests on the model of rounding, and the image may have no noise at all. Record with more bits.",
        )
    if field.shift:
        yield NoiseWarning(
            "shifted",
            f"The scene moves by up to {math.hypot(*field.shift):.2g} pixels between frames. That is corrected, but a fixed "
            "pattern and sharp edges may then count as noise. Hold the camera still, or register the frames.",
        )
    if not settings.coils and field.method in ("likelihood", "learned") and looks_like_magnitude(survey):
        yield NoiseWarning(
            "magnitude",
            "The background looks like that of an MRI magnitude, whose air is quieter than its tissue. For the "
            "Gaussian noise of one receiver channel, pass --coils with the number of coils.",
        )
    if field.novel:
        yield NoiseWarning(
            "unfamiliar",
            "The image is unlike those that the model for processed noise was trained on, so the interval is wide. "
            "Measure repeated exposures if you have them, or pass --noise white if the noise is.",
        )
    if field.compressed:
        yield NoiseWarning(
            "compressed",
            "Compression has removed most of the noise, and what is left says little about the camera. "
            "Measure a raw file, or one of a higher quality.",
        )
    if survey.impulse_share >= IMPULSE_SHARE:
        yield NoiseWarning(
            "impulses",
            f"{survey.impulse_share:.1%} of the pixels are salt and pepper. They are left out, so the "
            "result is the noise of the others. A median filter removes them.",
        )
    if field.method == "likelihood" and np.mean(field.residuals.values <= field.residuals.low) > PILED:
        yield NoiseWarning(
            "low_counts",
            "Most pixels lie on the lowest level, and count as clipped. If they are photon counts, sigma is too "
            "high and nu means nothing: pass --noise photon.",
        )
    if field.method != "repeats" and looks_like_mosaic(survey.pixels):
        yield NoiseWarning(
            "mosaic",
            "Pixels differ more from their next neighbours than from their second ones, as in a colour mosaic. "
            "That pattern counts as noise, so sigma may be far too high. For a raw frame, pass --bayer.",
        )
    if field.banding:
        yield NoiseWarning(
            "banding",
            "Whole rows or columns share an offset. sigma counts these stripes only in part, and the interval is "
            "widened for it. Subtract each row's or column's offset first to measure the pixels' own noise.",
        )
    if field.misfit:
        yield NoiseWarning(
            "poor_fit",
            f"The residuals {field.misfit}. The fitted law does not describe this noise, so sigma and nu are "
            "only a summary and the intervals do not hold. See the residual panel of --histograms.",
        )


def few_regions(found: int, wanted: int) -> NoiseWarning:
    return NoiseWarning(
        "few_regions",
        f"Only {found} of the {wanted} constant regions wanted were found, so their mean is imprecise. "
        "Use --aggregate refined, or a smaller --min-block-size.",
    )


def lossy_format(name: str) -> NoiseWarning:
    return NoiseWarning(
        "lossy_format",
        f"The file is compressed as {name}, which removes and reshapes noise. The result is the noise that is "
        "left, not the sensor's. To measure the sensor, use a raw or lossless file.",
    )


def channel_skipped(error: str) -> NoiseWarning:
    return NoiseWarning("channel_skipped", f"{error} The image's figures leave this channel out.")
