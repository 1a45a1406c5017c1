"""What makes the figures of a series doubtful."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from noiseest.errors import NoEstimateError
from noiseest.field.field import NoiseField
from noiseest.field.finding import Finding
from noiseest.field.spectrum import Spectrum
from noiseest.network.reading import predict
from noiseest.repeats.exposure import Exposure
from noiseest.repeats.ladder import look_rescaled
from noiseest.repeats.residuals.field import ResidualNoise
from noiseest.repeats.series import PlaneSeries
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
# Spots are surely no noise, so that less will do.
NOTABLE_BLINKING = 1.05
# Coarse changes also raise the lowest frequencies by this factor. Pixels that share their charge raise it less.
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


def with_changes(noise: ResidualNoise, exposures: list[Exposure]) -> tuple[NoiseField, bool]:
    """Widen the interval by what changes in the scene may have added or hidden, and tell whether that is much."""
    field, blocks, spectrum = noise.field, noise.blocks, noise.field.spectrum
    # The finest noise of what moved may as well be its texture.
    hidden, moved = blocks.std / blocks.rms(blocks.variance - blocks.hidden), blocks.left_out
    step = exposures[0].sums.sensor.step / (exposures[0].sums.unit * blocks.std)
    excess = excess_over_floor(spectrum, step)
    blinks = noise.has_spots and excess > 1
    if moved > MOST_MOVED or hidden > NOTABLE:
        finding = Finding("changing.moved", share=moved)
    elif max(exposure.corrections.shimmer for exposure in exposures) > MOST_SHIMMER:
        finding = Finding("changing.shimmer")
    elif blinks and excess > NOTABLE_BLINKING:
        finding = Finding("changing.blinking")
    elif excess > NOTABLE and is_hump(spectrum, excess):
        finding = Finding("changing.coarse")
    elif blinks:
        uncertainty = field.uncertainty.including(spectrum.white_floor() / hidden)
        return replace(field, uncertainty=uncertainty).without_gain(), False
    else:
        return replace(field, uncertainty=field.uncertainty.including(1 / hidden)), False
    unseen = 1 + UNSEEN * moved
    uncertainty = field.uncertainty.including(field.spectrum.white_floor() / hidden / unseen, hidden * unseen)
    return replace(field, uncertainty=uncertainty).with_findings(finding), True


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
    field = replace(field, uncertainty=field.uncertainty.including(lowest)).without_gain()
    return field.with_findings(Finding("changing.beyond_frame", ratio=excess))


def without_false_gain(field: NoiseField, scene_changes: bool, frame: Survey | None) -> NoiseField:
    """Withhold the gain if the scene changes. What blinks is bright and varies, which gives a slope as photons do."""
    if field.curve.is_line and (scene_changes or (frame and exceeds_finest_noise(field, frame))):
        return field.without_gain()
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
    return field.with_findings(Finding("shifted", pixels=shift)) if shift else field


def notable_shift(exposures: list[Exposure]) -> float:
    shift = max(exposure.corrections.shift for exposure in exposures)
    return shift if shift > NOTABLE_SHIFT else 0.0


def excess_over_floor(spectrum: Spectrum, step: float) -> float:
    """Return std over that of the white floor in which the spectrum ends, or 1 if it has none above the rounding.

    Filtered noise falls all the way instead. `step` is that between levels, in units of std.
    """
    fine, finer, floor = spectrum.band_powers()
    # A strong hump spills into the second band too, but the fall then slows down, as that of filtered noise does not.
    levels_off = finer / floor < max(FLAT, (fine / finer) ** SLOWING)
    if not levels_off or floor <= ABOVE_ROUNDING * step**2 / 12:
        return 1.0
    return math.sqrt(max(1 - sum(spectrum.stripes or ()), 0) / floor)


def is_hump(spectrum: Spectrum, excess: float) -> bool:
    """Tell whether the `excess` over the floor lies at low frequencies, as that of a scene does."""
    fine, finer, floor = spectrum.band_powers()
    return (fine < FLAT * finer or excess > SPILLING) and spectrum.power[:QUADRATIC].mean() > HUMP * floor


def of_exposures(series: PlaneSeries, exposures: list[Exposure]) -> Iterator[Finding]:
    """Yield what there is to tell of how the frames were grouped. `exposures` count, from the darkest on."""
    dropped = sum(bool(group.exposure) for group in series.groups) > len(exposures)
    if len(exposures) > 1:
        cause = "saturated_ladder" if dropped or series.constant else "ladder"
        yield Finding(f"signal_dependent.{cause}", exposures=len(exposures))
    elif dropped:
        yield Finding("clipped.exposures")
    if look_rescaled(exposures):
        yield Finding("rescaled")
    # A frame without any roughness is saturated in all but a few pixels.
    unmeasured = (group for group in series.groups if not group.exposure and not group.error)
    if lone := [group.first for group in unmeasured if group.brightness.roughness]:
        yield Finding("unpaired.several" if lone[1:] else "unpaired.one", frame=lone[0], more=len(lone) - 1)
    if series.mismatched:
        yield Finding("unpaired.all")
