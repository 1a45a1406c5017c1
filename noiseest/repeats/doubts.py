"""What makes the figures of a series doubtful. Each message has a cause and a remedy."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from noiseest.errors import NoEstimateError
from noiseest.field.field import NoiseField, Note
from noiseest.field.spectrum import Spectrum
from noiseest.network.reading import predict
from noiseest.repeats.exposure import Exposure
from noiseest.repeats.ladder import look_rescaled
from noiseest.repeats.residuals.sums import BlockNoise
from noiseest.repeats.series import Series
from noiseest.single.calibration import level_of_fit, level_of_network
from noiseest.survey.basis import QUADRATIC
from noiseest.survey.survey import Survey

# If more of the scene than this share has changed, the rest probably holds changes too faint to be found.
MOST_MOVED = 0.25
# In cameras that hold still, less than this share of the variance follows the scene's gradient.
MOST_SHIMMER = 0.05
# The spectrum ends in a white floor if it falls by less than this factor from band to band,
FLAT = 1.25
# or at the last step by less than this power of the step before,
SLOWING = 0.3
# and if the floor is this many times what rounding gives.
ABOVE_ROUNDING = 4.0
# Changes deserve a doubt if they may raise std by the first factor. Beyond the second, coarse ones are
# so strong that they spill into the first band.
NOTABLE, SPILLING = 1.12, 2.5
# They also raise the lowest frequencies by this factor. Pixels that share their charge raise it less.
HUMP = 3.0
# What was left out has noise of its own, and faint changes remain. Each may move std by this share of its area.
UNSEEN = 0.5
# The error in log std that a shift leaves for each fraction of a pixel.
FRACTION_ERROR = 0.25
# The user is told of a shift of this many pixels.
NOTABLE_SHIFT = 0.1
# A camera's blotches can make the noise of repeats 1.6 times that of one frame alone. This is three times the variance.
BEYOND_FRAME = math.sqrt(3)
# The curve may exceed the finest noise of a frame's brightest blocks by this factor in variance, beyond chance.
BEYOND_FINEST = 1.1


def with_changes(field: NoiseField, blocks: BlockNoise, exposures: list[Exposure]) -> NoiseField:
    """Widen the interval by what changes in the scene may have added or hidden, and say so if that is much."""
    # The finest noise of what moved may as well be its texture.
    hidden, moved = blocks.std / blocks.rms(blocks.variance - blocks.hidden), blocks.left_out
    darkest = exposures[0]
    if moved > MOST_MOVED or hidden > NOTABLE:
        cause = f"{moved:.0%} of the scene moves or blinks between frames, which hides its noise or passes for more."
    elif max(exposure.corrections.shimmer for exposure in exposures) > MOST_SHIMMER:
        cause = "The scene's detail trembles between frames, as through warm air, and that passes for noise."
    elif has_coarse_changes(field.spectrum, darkest.sums.sensor.step / (darkest.sums.unit * blocks.std)):
        cause = (
            "Above their white noise, the frames differ in coarse detail all over, as if the scene changed."
        )
    else:
        return replace(field, uncertainty=field.uncertainty.including(1 / hidden))
    unseen = 1 + UNSEEN * moved
    uncertainty = field.uncertainty.including(field.spectrum.white_floor() / hidden / unseen, hidden * unseen)
    remedy = "Go by the interval, or choose a part that holds still with --roi or --mask."
    return replace(field, uncertainty=uncertainty).noting(("changing", f"{cause} {remedy}"))


def checked_against_frame(field: NoiseField, frame: Survey) -> NoiseField:
    """Doubt differences that hold far more than the noise of one `frame` alone, which bounds the noise from above.

    Spots that flash anew in each frame leave no block of a difference plain, and so pass there for correlated noise.
    In one frame they are a scene like any other. Optics draw nothing white, so white noise needs no check.
    """
    if not field.spectrum.correlated:
        return field
    try:
        alone = predict([frame], quick=True)[0]
    except NoEstimateError:
        return field
    excess = math.exp(level_of_fit(field, alone).centre)
    if excess < BEYOND_FRAME:
        return field
    lowest = min(math.exp(level_of_network(alone).ends[0]) / excess, field.spectrum.white_floor())
    message = (
        f"The frames differ by {excess:.1f} times the noise that one shows alone. Either the scene changes all over, "
        "as when molecules blink, or the noise is very coarse. Go by the interval, or use `noiseest estimate`."
    )
    notes = tuple(note for note in field.notes if note[0] != "changing")
    return replace(
        field, uncertainty=field.uncertainty.including(lowest), notes=(*notes, ("changing", message))
    )


def without_false_gain(field: NoiseField, frame: Survey | None) -> NoiseField:
    """Withhold the gain if the scene changes. What blinks is bright and varies, which gives a slope as photons do."""
    is_changing = any(code == "changing" for code, _ in field.notes)
    if field.curve.is_line and (is_changing or (frame and exceeds_finest_noise(field, frame))):
        return replace(field, curve=replace(field.curve, may_be_line=False))
    return field


def exceeds_finest_noise(field: NoiseField, frame: Survey) -> bool:
    """Tell whether the curve promises more than the highest frequencies hold in the brightest tenth of one `frame`."""
    blocks = frame.clear_blocks()
    bright = (blocks.mean >= np.quantile(blocks.mean, 0.9)) & (blocks.clipped == 0)
    if not bright.any():
        return False
    finest = blocks.power[bright, -(blocks.size**2) // 3 :]
    variance = np.square(field.curve.scale(blocks.mean[bright]) / blocks.unit).mean()
    allowed = BEYOND_FINEST + 3 * math.sqrt(2 / finest.size)
    return bool(variance * field.spectrum.band_powers()[-1] > allowed * finest.mean())


def with_corrections(field: NoiseField, exposures: list[Exposure]) -> NoiseField:
    """Add the errors that correcting a shift and a drift leave."""
    uncertainty = field.uncertainty.plus(FRACTION_ERROR * max(one.corrections.fraction for one in exposures))
    if any(exposure.corrections.drift for exposure in exposures):
        # Half of the coarsest noise may go with a drift. That is a quarter in log std, and two standard errors.
        coarsest_noise = field.spectrum.power[:QUADRATIC].sum() / field.spectrum.power.sum()
        uncertainty = uncertainty.plus(coarsest_noise / 8)
    field, shift = replace(field, uncertainty=uncertainty), notable_shift(exposures)
    message = (
        f"The scene moves by up to {shift:.2g} pixels, which is only partly corrected. Register the frames."
    )
    return field.noting(("shifted", message)) if shift else field


def notable_shift(exposures: list[Exposure]) -> float:
    shift = max(exposure.corrections.shift for exposure in exposures)
    return shift if shift > NOTABLE_SHIFT else 0.0


def has_coarse_changes(spectrum: Spectrum, step: float) -> bool:
    """Tell whether the spectrum is a hump on a white floor. Filtered noise falls all the way instead."""
    coarse, (fine, finer, floor) = spectrum.power[:QUADRATIC].mean(), spectrum.band_powers()
    excess = math.sqrt(max(1 - sum(spectrum.stripes or ()), 0) / floor)
    # A strong hump spills into the second band too, but the fall then slows down, as that of filtered noise does not.
    levels_off = finer / floor < max(FLAT, (fine / finer) ** SLOWING)
    is_white = levels_off and (fine < FLAT * finer or excess > SPILLING)
    is_hump = excess > NOTABLE and coarse > HUMP * floor
    return is_white and is_hump and floor > ABOVE_ROUNDING * step**2 / 12


def of_exposures(series: Series, exposures: list[Exposure]) -> Iterator[Note]:
    """`exposures` are those that count, from the darkest on."""
    dropped = sum(bool(group.exposure) for group in series.groups) > len(exposures)
    if len(exposures) > 1:
        saturated = ", without those that are saturated" if dropped or series.constant else ""
        yield (
            "signal_dependent",
            f"The frames are at {len(exposures)} exposures{saturated}. "
            "std is the root mean square over them, and the curve gives the noise at each.",
        )
    elif dropped:
        yield "clipped", "All exposures but the darkest are saturated, and left out."
    if look_rescaled(exposures):
        yield (
            "rescaled",
            "Some frames have both their mean and their noise larger by one factor, as if stored on another "
            "scale or taken at another gain. Give frames of one scale.",
        )
    # A frame without any roughness is saturated in all but a few pixels.
    unmeasured = (group for group in series.groups if not group.exposure and not group.error)
    if lone := [group.first for group in unmeasured if group.brightness.roughness]:
        which = f"Frame {lone[0]} has" if len(lone) == 1 else f"Frame {lone[0]} and {len(lone) - 1} more have"
        yield (
            "unpaired",
            f"{which} no other frame of like brightness and scale, and cannot count. "
            "Give two or more frames at each exposure, all on one scale.",
        )
    if series.mismatched:
        yield (
            "unpaired",
            "No two frames are of like brightness, so std is the noise of a frame between them. "
            "Give two or more frames at each exposure, all on one scale.",
        )
