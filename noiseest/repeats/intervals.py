"""Every allowance that widens the interval of repeats beyond their sampling error, each with its finding.

The differences may hold outliers, changes in the scene, and what a correction has left. They lack any noise that
successive frames share.
"""

import math
from dataclasses import replace

from noiseest.errors import NoEstimateError
from noiseest.field.field import NoiseField
from noiseest.field.finding import Finding
from noiseest.network.reading import predict
from noiseest.repeats.changes import excess_over_floor, is_hump
from noiseest.repeats.exposure import Exposure
from noiseest.repeats.monitor import SharedNoise
from noiseest.repeats.pairs import Corrections
from noiseest.repeats.residuals.field import ResidualNoise
from noiseest.single.calibration import level_of_fit, level_of_network
from noiseest.survey.basis import QUADRATIC
from noiseest.survey.survey import Survey

# The largest thousandth of the residuals deserve a doubt if they hold this share of the variance. Those of a
# Gaussian hold 0.01, and those of a dim EMCCD less than this.
MOST_IN_OUTLIERS = 0.3
# If more of the scene than this share has changed, the rest probably holds changes too faint to be found.
MOST_MOVED = 0.25
# In cameras that hold still, less than this share of the variance follows the scene's gradient.
MOST_SHIMMER = 0.05
# Changes deserve a doubt if they may raise std by the first factor. For spots, which are surely no noise, less will do.
NOTABLE_CHANGE, NOTABLE_BLINKING = 1.12, 1.05
# What was left out has noise of its own, and faint changes remain. Each may move std by this share of its area.
ERROR_PER_MOVED_AREA = 0.5
# The error in log std that a shift leaves for each fraction of a pixel.
SUBPIXEL_ERROR = 0.25
# A camera's blotches can make the noise of repeats 1.6 times that of one frame alone. This is three times the variance.
MOST_OVER_ONE_FRAME = math.sqrt(3)
# A correlation in time that has not levelled off may raise std as much again as this power of what was found.
UNSETTLED_EXPONENT = 0.7


def with_outliers(noise: ResidualNoise) -> NoiseField:
    """If a few pixels hold much of the variance, let the interval reach down to the noise without them."""
    field, share = noise.field, noise.outlier_share
    if share < MOST_IN_OUTLIERS:
        return field
    return field.reaching(0.95 * math.sqrt(max(1 - share, 1e-12))).with_findings(
        Finding("outliers", share=share)
    )


def with_changes(
    field: NoiseField, noise: ResidualNoise, exposures: list[Exposure]
) -> tuple[NoiseField, bool]:
    """Allow for what changes in the scene may have added or hidden, and tell whether that is much."""
    blocks, spectrum, darkest = noise.blocks, field.spectrum, exposures[0].sums
    # The finest noise of what moved may as well be its texture.
    hidden, moved = blocks.std / blocks.rms(blocks.variance - blocks.hidden), blocks.left_out
    excess = excess_over_floor(spectrum, darkest.sensor.step / (darkest.unit * blocks.std))
    blinks = noise.has_spots and excess > 1
    if moved > MOST_MOVED or hidden > NOTABLE_CHANGE:
        finding = Finding("changing.moved", share=moved)
    elif max(exposure.corrections.shimmer for exposure in exposures) > MOST_SHIMMER:
        finding = Finding("changing.shimmer")
    elif excess > NOTABLE_CHANGE and is_hump(spectrum, excess):
        finding = Finding("changing.coarse")
    elif blinks and excess > NOTABLE_BLINKING:
        finding = Finding("changing.blinking")
    elif blinks:
        return field.reaching(spectrum.white_floor() / hidden).without_gain(), False
    else:
        return field.reaching(1 / hidden), False
    unseen = 1 + ERROR_PER_MOVED_AREA * moved
    return field.reaching(spectrum.white_floor() / hidden / unseen, hidden * unseen).with_findings(
        finding
    ), True


def with_corrections(field: NoiseField, corrections: Corrections) -> NoiseField:
    """Add the errors that correcting a shift and a drift leave."""
    uncertainty = field.uncertainty.plus(SUBPIXEL_ERROR * corrections.fraction)
    if corrections.drift:
        # Half of the coarsest noise may go with a drift. That is a quarter in log std, and two standard errors.
        coarsest_noise = field.spectrum.power[:QUADRATIC].sum() / field.spectrum.power.sum()
        uncertainty = uncertainty.plus(coarsest_noise / 8)
    field = replace(field, uncertainty=uncertainty)
    return (
        field.with_findings(Finding("shifted", pixels=corrections.shift)) if corrections.is_shifted else field
    )


def with_shared_noise(field: NoiseField, shared: SharedNoise) -> NoiseField:
    """Count the noise that successive frames share, and allow for what the series is too short to show of it."""
    if shared.ratio == 1:
        return field
    factor = math.sqrt(shared.ratio)
    # The ratio is known to within a tenth of its logarithm.
    uncertainty = field.uncertainty.plus(abs(math.log(factor)) / 20)
    uncertainty = uncertainty.widened(1, math.sqrt(shared.most) / factor)
    field = field.scaled(factor)
    if not shared.settled and factor < 1:
        field = field.with_findings(Finding("shared_frames.alternating"))
        uncertainty = uncertainty.widened(factor, 1 / factor)
    elif not shared.settled:
        field = field.with_findings(Finding("shared_frames.growing"))
        uncertainty = uncertainty.widened(1 / factor, factor**UNSETTLED_EXPONENT)
    read_noise = field.curve.read_noise and factor * field.curve.read_noise
    return replace(field, uncertainty=uncertainty, curve=replace(field.curve, read_noise=read_noise))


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
    if excess < MOST_OVER_ONE_FRAME:
        return field
    lowest = min(math.exp(level_of_network(alone).ends[0]) / excess, field.spectrum.white_floor())
    field = field.reaching(lowest).without_gain()
    return field.with_findings(Finding("changing.beyond_frame", ratio=excess))
