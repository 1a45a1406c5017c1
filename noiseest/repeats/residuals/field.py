"""From the sums and the sample of some residuals to their noise field. It rests on the variances."""

import math
from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array
from noiseest.field.covariance import photon_spread
from noiseest.field.field import SHOWN_RESIDUALS, NoiseField, Residuals, Support, Tail, Uncertainty
from noiseest.field.level import root_mean_square
from noiseest.repeats.residuals.level import block_centres
from noiseest.repeats.residuals.sample import ResidualSample
from noiseest.repeats.residuals.spots import has_spots
from noiseest.repeats.residuals.sums import BlockNoise, ResidualSums
from noiseest.repeats.residuals.tail import StudentLaw, fit_law
from noiseest.repeats.residuals.transfer import TransferPoints, transfer_curve
from noiseest.survey.blocks import SIZE
from noiseest.survey.survey import Cells

# The error in log std that flicker and motion leave.
FLICKER_ERROR = 0.005
# If the step between levels is this many times the typical residual, rounding decides their shape, and not a tail.
COARSE_STEP = 1.25
# Below this nu a variance is ruled by its few largest terms, so that its own scatter understates its error.
INFINITE_KURTOSIS_NU = 4.0
# The log of a white noise's gain is off by about this many times the share of its slope that neighbours have in common.
SHARED_SLOPE_ERROR = 2.0


@dataclass(frozen=True, eq=False)
class ResidualNoise:
    """The noise field of some residuals, and what they show of changes in the scene."""

    field: NoiseField
    blocks: BlockNoise  # in the first exposure's unit
    outlier_share: (
        float  # of the variance, in the largest thousandth of the residuals. 0 if that means nothing
    )
    has_spots: bool  # whether those that passed for noise still hold faint ones


def field_of(
    exposures: list[ResidualSums],
    sample: ResidualSample,
    cells: Cells,
    shape: tuple[int, ...],
    nu: float | None,
) -> ResidualNoise:
    """Return the noise of a plane of this shape.

    `std` is the root mean square over the exposures. `nu` is the user's, if it is fixed.
    """
    unit = exposures[0].unit
    sizes = {sums: sums.blocks(unit, robust=True) for sums in exposures}
    typical = BlockNoise.pooled(list(sizes.values()))
    noise, excess, step, level = sample.beside_level(sizes, unit)
    resolved = bool(noise.size and np.median(step / level) < COARSE_STEP)
    law = fit_law(noise / level, excess, step / level, nu) if nu != math.inf and (nu or resolved) else None
    robust = bool(law and law.nu <= 2)
    blocks = typical if robust else BlockNoise.pooled([sums.blocks(unit, robust=False) for sums in exposures])
    # A heavy tail is compressed first, or its largest outlier would be the spectrum.
    spectrum = sample.spectrum(
        np.arcsinh(noise / level / 4) if law and law.nu < INFINITE_KURTOSIS_NU else noise
    )
    points = TransferPoints(np.hstack([sums.points(unit, robust).table for sums in exposures]))
    # Pixels that share their noise tell less, and so do residuals that share a frame.
    redundancy = (1.5 - 0.5 / max(sums.count for sums in exposures)) * float(np.mean(spectrum.power**2))
    curve = transfer_curve(points, unit, redundancy, is_ladder=len(exposures) > 1)
    if curve.gives_gain and spectrum.correlated and not robust:
        light = np.square(level, dtype=float).mean(axis=1)
        curve = curve.spread_by(photon_spread(noise.reshape(-1, sample.size, sample.size), light))
    elif curve.gives_gain:
        # Spots that blink or move add to the slope too, but neighbours share them, unlike these photons.
        curve = replace(curve, hidden_error=SHARED_SLOPE_ERROR * max(points.shared_slope(), 0))
    smooth, in_sizes = blocks.level(unit), blocks.std / typical.rms(typical.smooth)
    overall = root_mean_square(smooth.at(cells.intensity, cells.y, cells.x), cells.weight)
    field = NoiseField(
        method="repeats",
        level=smooth.scaled(unit * blocks.std / overall),
        # The blocks may agree by chance if they are few, or if the level follows their own sparse counts.
        uncertainty=Uncertainty.of(max(blocks.sampling_error, points.std_error())).plus(FLICKER_ERROR),
        spectrum=spectrum,
        curve=replace(curve, skewness=skewness(noise / level / in_sizes, excess / level / in_sizes)),
        support=support_of(blocks, shape),
        residuals=shown_residuals(noise, step, level * (law.scale if law else in_sizes)),
    )
    if law:
        field = with_tail(field, law, law.scale / in_sizes)
    outliers = outlier_share(noise, level) if resolved and not robust else 0.0
    tiles = (noise / level).reshape(-1, sample.size, sample.size)
    return ResidualNoise(field, blocks, outliers, has_spots(tiles, redundancy))


def with_tail(field: NoiseField, law: StudentLaw, factor: float) -> NoiseField:
    """Turn the level and the curve into the law's scale, which is `factor` times them, and keep `std` as it is."""
    if law.nu == math.inf:
        return replace(field, tail=Tail(interval=law.nu_interval))
    factor, of_std = min(factor, 1) if law.nu > 2 else factor, field.uncertainty.error
    if 2 < law.nu < INFINITE_KURTOSIS_NU and law.nu_interval[0] < law.nu:
        # The fitted law expects outliers too rare to have been seen.
        of_std = math.hypot(of_std, math.log(math.sqrt(1 - 2 / law.nu) / factor))
    # The heavier the tail, the more a slight misfit moves the scale.
    of_sigma = math.hypot(law.error, FLICKER_ERROR, 3 / law.nu * FLICKER_ERROR)
    common = min(of_sigma, of_std)
    further = (math.sqrt(error**2 - common**2) for error in (of_sigma, of_std))
    tail = Tail(law.nu, law.nu_interval, 1 / factor if law.nu > 2 else None, *further)
    return replace(field.scaled(factor), tail=tail, uncertainty=Uncertainty.of(common))


def outlier_share(noise: Array, level: Array) -> float:
    """Return the share of the variance in the thousandth of the residuals that are largest for their level."""
    present = np.isfinite(noise)
    squares, sizes = np.square(noise[present], dtype=float), np.abs(noise / level)[present]
    return float(squares[sizes > np.quantile(sizes, 0.999)].sum() / squares.sum()) if squares.any() else 0.0


def skewness(noise: Array, excess: Array) -> float:
    """Return the noise's skewness: twice the covariance of a pair's variance with its mean, in units of std."""
    terms = (np.square(noise.clip(-8, 8)) - 1) * excess.clip(-8, 8)
    return 2 * float(np.nanmean(terms)) if np.isfinite(terms).any() else 0.0


def support_of(blocks: BlockNoise, shape: tuple[int, ...]) -> Support:
    known = blocks.still > 0
    y, x = (
        centres[known] * SIZE * count / side
        for centres, count, side in zip(block_centres(known.shape), known.shape, shape, strict=True)
    )
    return Support(SIZE, y, x, blocks.still[known] / blocks.still.max())


def shown_residuals(noise: Array, step: Array, scale: Array) -> Residuals:
    values = (noise / scale)[np.isfinite(noise)]
    if not len(values):
        return Residuals.unclipped(np.zeros(1))
    return Residuals.unclipped(values[:: len(values) // SHOWN_RESIDUALS | 1], float(np.median(step / scale)))
