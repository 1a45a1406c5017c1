"""Every warning: what describes the noise, and what makes the number doubtful."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, starmap

import numpy as np

from noiseest.arrays import Array
from noiseest.estimation.results import ChannelEstimate, Interval
from noiseest.field.course import UNSTEADY, course_in_words
from noiseest.field.field import NoiseField, Note
from noiseest.field.level import root_mean_square, varies
from noiseest.records.codes import DOUBT, NoiseWarning, kind_of
from noiseest.records.rounding import rounded
from noiseest.settings import Settings
from noiseest.survey.blocks import BELOW
from noiseest.survey.survey import Cells, Survey

# Fewer clipped pixels than this change nothing.
CLIPPED_SHARE = 0.01
# With fewer pixels than this, nu is barely known.
FEW_PIXELS = 1500
# An interval is wide if its upper end is this many times its lower one: about 25 % either way.
WIDE = 1.6
OF_WIDE_INTERVALS = ("few_regions", "textured", "heavy_tails")
# Below this many pixels, it is an image's size that makes its interval wide.
SMALL_IMAGE = 128**2
# Below this many steps between levels, rounding is as large as the noise.
QUANTIZED = 0.75
# Stripes can be seen once their std is this share of the whole.
STRIPED = 0.2
# Fewer impulses than this are the hot pixels that any sensor has.
IMPULSE_SHARE = 0.001
# A sensor without a pedestal clips half of a dark frame. More than that suggests counts.
PILED = 0.55


Notes = Iterator[Note]


def field_warnings(
    channel: ChannelEstimate, field: NoiseField, survey: Survey, cells: Cells, settings: Settings
) -> Iterator[NoiseWarning]:
    parts = (
        clipping(channel, field, survey),
        sharing(channel, field),
        variation(field, cells, settings),
        impulses(survey),
        doubts(channel, field, survey),
    )
    return starmap(NoiseWarning, chain(*parts))


def clipping(channel: ChannelEstimate, field: NoiseField, survey: Survey) -> Notes:
    if (channel.clipped_fraction or 0) >= CLIPPED_SHARE and field.method != "photon":
        levels = " or ".join(
            f"{level:g}" for level in (survey.sensor.low, survey.sensor.high) if math.isfinite(level)
        )
        meaning = (
            "that of the stored pixels"
            if field.method in ("learned", "repeats", "stack")
            else "that before clipping. If the sensor clips elsewhere, pass --range"
        )
        yield (
            "clipped",
            f"{channel.clipped_fraction:.1%} of the pixels are clipped at {levels}. The noise is {meaning}.",
        )


def sharing(channel: ChannelEstimate, field: NoiseField) -> Notes:
    if field.spectrum.correlated:
        across, down = field.spectrum.correlation()
        yield (
            "correlated",
            f"Neighbouring pixels share part of their noise: its correlation is {across:.2f} across and {down:.2f} "
            "down. std includes the shared part.",
        )
    rows, columns = channel.row_std or 0, channel.column_std or 0
    if math.hypot(rows, columns) > STRIPED * (channel.std or channel.sigma):
        yield (
            "striped",
            f"Whole rows share noise with a std of {rows:.3g}, and whole columns of {columns:.3g}. It is part of std.",
        )


def variation(field: NoiseField, cells: Cells, settings: Settings) -> Notes:
    def between(scales: Array) -> str:
        low, high = np.quantile(scales[cells.weight > 0], [0.01, 0.99]).tolist()
        return f"between {rounded(low, [high])} and {rounded(high, [low])}"

    if field.level.scale.size == field.level.factor.size == 1:
        return
    by_position = field.level.by_position(cells.y, cells.x)
    by_intensity = field.level.by_intensity(cells.intensity) * root_mean_square(by_position, cells.weight)
    if varies(by_intensity, cells.weight) and not settings.curve:
        yield (
            "signal_dependent",
            f"The noise changes with brightness, {between(by_intensity)}. --curve gives it at each intensity.",
        )
    if varies(by_position, cells.weight):
        scales = field.level.at(cells.intensity, cells.y, cells.x)
        yield "nonuniform", f"The noise changes with position, {between(scales)}. --map shows where."


def impulses(survey: Survey) -> Notes:
    if survey.impulse_share >= IMPULSE_SHARE:
        yield "impulses", f"{survey.impulse_share:.1%} of the pixels are salt and pepper, and are left out."


def doubts(channel: ChannelEstimate, field: NoiseField, survey: Survey) -> Notes:
    """Each message has a cause and a remedy."""
    yield from field.notes
    yield from wide_interval(channel, field)
    if channel.sigma < QUANTIZED * survey.sensor.step and not counts_single_photons(channel):
        yield (
            "below_quantization",
            f"The noise is smaller than the step between levels ({survey.sensor.step:.3g}), "
            "and may be none. Record with more bits.",
        )
    if field.method == "likelihood" and survey.share_of(BELOW) > PILED:
        yield (
            "low_counts",
            "Most pixels lie on the lowest level, and count as clipped. If they are counts, pass --noise photon.",
        )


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
    """An interval that starts at 0 is measured from one step. Below that, the rounding has its own doubt."""
    return ends is not None and WIDE * (ends[0] or step) < ends[1]


def wide_interval(channel: ChannelEstimate, field: NoiseField) -> Notes:
    """A wide interval always has a doubt. It names the likeliest cause, unless the method has named one."""
    step = channel.step or 0
    explained = any(kind_of(code) == DOUBT for code, _ in field.notes)
    pixels = max(channel.area, field.support.pixels)  # a slice also draws on its neighbours
    if pixels < FEW_PIXELS or (is_wide(channel.sigma_ci, step) and pixels < SMALL_IMAGE):
        yield (
            "few_regions",
            f"The image has only about {pixels:.0f} pixels that count, too few to be sure. "
            "Go by the intervals, or measure a larger area or a whole volume.",
        )
    elif is_wide(channel.sigma_ci, step) and not explained:
        low, high = channel.std_ci or channel.sigma_ci or (0, 0)
        finding = "may pass for noise, or hide it" if low else f"hides the noise, which is at most {high:.2g}"
        yield (
            "textured",
            f"Fine detail in the scene {finding}. Go by the interval, or take a second exposure and use "
            "`noiseest repeats`.",
        )
    elif is_wide(channel.std_ci, step) and not explained:
        yield (
            "heavy_tails",
            "The tails are so heavy that the standard deviation is barely known. Go by sigma and nu.",
        )


def unsteady(runs: Iterable[list[ChannelEstimate]]) -> list[NoiseWarning]:
    """Describe the first run of planes in which two intervals lie clearly apart."""
    for planes in runs:
        ends = [plane.sigma_ci for plane in planes if plane.sigma_ci]
        if ends and max(low for low, _ in ends) > UNSTEADY * min(high for _, high in ends):
            levels = np.array([plane.std or plane.sigma for plane in planes])
            return [NoiseWarning("unsteady", course_in_words([plane.name for plane in planes], levels))]
    return []


def few_regions(found: int, wanted: int) -> NoiseWarning:
    message = (
        f"Only {found} of the {wanted} constant regions wanted were found. Use --aggregate refined, "
        "or a smaller --min-block-size."
    )
    return NoiseWarning("few_regions", message)


def lossy_format(name: str) -> NoiseWarning:
    return NoiseWarning(
        "lossy_format", f"The file is compressed as {name}, so its noise differs from the sensor's."
    )


def found_mosaic() -> NoiseWarning:
    message = "The pixels form a 2x2 pattern, as a Bayer mosaic does, so each of its four planes was measured apart."
    return NoiseWarning("mosaic", message)


def may_be_colours() -> NoiseWarning:
    message = (
        "The three planes were taken for exposures, but may be colours or other channels, whose noise is then misread "
        "and poorly removed. Pass --channel-axis -3 if they are channels, or name the exposures with --axes."
    )
    return NoiseWarning("colours", message)


def packed_tiles() -> NoiseWarning:
    message = (
        "The tiles lie far apart, so they were laid side by side, and the shape and the pictures show them so. "
        "--roi counts in the scene's own pixels."
    )
    return NoiseWarning("packed_tiles", message)


def channel_skipped(error: str) -> NoiseWarning:
    return NoiseWarning("channel_skipped", f"{error} The image's figures leave this channel out.")


def slices_as_repeats() -> NoiseWarning:
    message = (
        "The frames are slices of a volume, so whatever differs between them counts as noise. "
        "Unless the object is uniform, use `noiseest estimate`."
    )
    return NoiseWarning("slices", message)
