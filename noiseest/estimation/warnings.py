"""Every warning: what was seen, what it means, and what to do."""

import math
from collections.abc import Iterator

from noiseest.estimation.results import NoiseWarning
from noiseest.methods.likelihood.departures import Departures
from noiseest.methods.likelihood.measure import Refined
from noiseest.settings import Settings

# Fewer clipped pixels than this change nothing.
CLIPPED_SHARE = 0.01
# With fewer pixels than this, nu is barely known.
FEW_PIXELS = 1500
# Predicted texture that would raise sigma by more than this deserves a word.
TEXTURE_SHARE = 0.04
# With correlated noise some texture is always left. It deserves a word if the interval spans this factor.
CORRELATED_WIDTH = 1.5
# Below this many steps between levels, rounding is as large as the noise.
QUANTIZED = 0.75


def refined_warnings(refined: Refined, settings: Settings) -> Iterator[NoiseWarning]:
    sensor, sigma = refined.sensor, refined.verdict.sigma
    if refined.clipped_fraction >= CLIPPED_SHARE:
        levels = " or ".join(f"{level:g}" for level in (sensor.low, sensor.high) if math.isfinite(level))
        yield NoiseWarning(
            "clipped",
            f"{refined.clipped_fraction:.1%} of the pixels are clipped at {levels}. They count as censored, so "
            "the result is the noise before clipping. If the sensor clips elsewhere, pass --range.",
        )
    if refined.pixels_used < FEW_PIXELS:
        yield NoiseWarning(
            "few_regions",
            f"Only about {refined.pixels_used} pixels are flat enough to use, so the result is imprecise, nu "
            "above all. Go by the intervals, or use an image with a larger flat area.",
        )
    if refined.correlated:
        across, down = refined.evidence.spectrum.correlation()
        yield NoiseWarning(
            "correlated",
            f"Neighbouring pixels share their noise (correlation {across:.2f} across, {down:.2f} down), as after "
            "demosaicing, denoising, resizing or compression. sigma is the whole noise of a pixel, partly "
            "extrapolated, and fine texture can pass for it. Go by the interval, or measure a raw file. "
            "If you know that the noise is white, pass --noise white.",
        )
    curve = refined.evidence.curve
    if curve.variance.degree() and not settings.curve:
        scales = curve.scale(curve.bins.intensity)
        yield NoiseWarning(
            "signal_dependent",
            f"The noise's scale changes with brightness, between {scales.min():.3g} and {scales.max():.3g}. sigma is "
            "its root mean square over this image. Pass --curve for the scale at each intensity.",
        )
    low, high = refined.verdict.sigma_ci
    if high > CORRELATED_WIDTH * low if refined.correlated else refined.texture_bias > TEXTURE_SHARE:
        yield NoiseWarning(
            "textured",
            "Even the flattest areas hold texture that cannot be told from noise, so sigma may be "
            "off. The interval is widened for it. Use an image with a flat area if you can.",
        )
    if sigma < QUANTIZED * sensor.step:
        yield NoiseWarning(
            "below_quantization",
            f"The noise ({sigma:.2g}) is smaller than the step between levels ({sensor.step:.3g}), so the result "
            "rests on the model of rounding, and the image may have no noise at all. Record with more bits.",
        )
    yield from departure_warnings(refined.departures, sigma)
    if refined.misfit:
        yield NoiseWarning(
            "poor_fit",
            f"The residuals {refined.misfit}. The fitted law does not describe this noise, so sigma and nu are "
            "only a summary and the intervals do not hold. See the residual panel of --histograms.",
        )


def departure_warnings(departures: Departures, sigma: float) -> Iterator[NoiseWarning]:
    if departures.mosaic:
        yield NoiseWarning(
            "mosaic",
            "Pixels differ more from their next neighbours than from their second ones, as in a colour mosaic. "
            "That pattern counts as noise, so sigma may be far too high. For a raw frame, pass --bayer.",
        )
    if departures.louder:
        yield NoiseWarning(
            "nonuniform",
            "The noise is stronger in some parts of the image than in others. sigma is that of the quietest part, "
            f"and over all parts it is about {sigma * departures.louder:.3g}. Measure each part with --roi.",
        )
    if departures.banding:
        yield NoiseWarning(
            "banding",
            "Whole rows or columns share an offset. sigma counts these stripes only in part, and the interval is "
            "widened for it. Subtract each row's or column's offset first to measure the pixels' own noise.",
        )
    if departures.counts:
        yield NoiseWarning(
            "low_counts",
            "The pixels take few levels, and many lie on the lowest. They count as clipped, so if they are photon "
            "counts, sigma is too high and nu means nothing. The variance of such counts equals their mean.",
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
