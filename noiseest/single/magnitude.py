"""MRI magnitudes: the Gaussian noise of one receiver channel, from the air and from the tissue.

With N coils, M / sigma follows a noncentral chi law of 2N degrees of freedom. In the air E[M^2] = 2 N sigma^2,
whatever the noise's correlation. Elsewhere var(M) = xi * sigma^2, where xi rises to 1 with E[M] / sigma.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import InputError
from noiseest.field.blocks import BlockVariances
from noiseest.field.curve import nakagami_spread, simplest_fit
from noiseest.field.field import NoiseField, Tail, Uncertainty
from noiseest.field.level import Level
from noiseest.network.prediction import NEGLIGIBLE_CHANCE, Prediction
from noiseest.survey.blocks import SIZE, Blocks, bell

# Fewer blocks of air than this are no background.
LEAST_AIR_BLOCKS = 12
# Air has its theoretical variance over squared mean to within this share. Faint signal has less.
AIR_TOLERANCE = 0.03
# A mix of tissues can have the air's spread, but then less than this share of it is noise.
LEAST_NOISE_IN_AIR = 0.7
# Ringing and texture make tissue read up to this much more than the air, in log scale, under the same noise.
TISSUE_TOLERANCE = 0.08
# The error in log sigma that texture leaves in the tissue.
TISSUE_ERROR = 0.015
# An uneven level is smoothed over this many blocks.
SMOOTHING_WIDTH = 1.5


@cache
def chi_moments(coils: int) -> tuple[Array, Array]:
    """Return E[M] / sigma and xi, from the air up to a strong signal (Koay and Basser, J. Magn. Reson. 179, 2006).

    For a signal of s sigmas, E[M] / sigma = sqrt(2) Gamma(N + 1/2) / Gamma(N) 1F1(-1/2; N; -s^2 / 2), and
    xi = 2 N + s^2 - (E[M] / sigma)^2.
    """
    from scipy import special

    signal = np.r_[0:8:0.05, np.geomspace(8, 60, 20)] * coils**0.25
    mean = math.sqrt(2) * special.poch(coils, 0.5) * special.hyp1f1(-0.5, coils, -(signal**2) / 2)
    return np.r_[mean, 20 * mean[-1]], np.r_[2 * coils + signal**2 - mean**2, 1]


@dataclass(frozen=True, eq=False)
class Background:
    """The darkest plateau of an image, and the moments of its pixels."""

    members: Array
    mean_square: float  # in the blocks' squared unit
    variance: float  # over the squared mean

    def is_air(self, coils: int) -> bool:
        expected = nakagami_spread(coils)
        chance = 3 * math.sqrt(2 / self.members.sum()) / SIZE
        return -AIR_TOLERANCE - chance < self.variance / expected - 1 < 5 * AIR_TOLERANCE + chance


def darkest_plateau(blocks: Blocks) -> Background | None:
    """Return the darkest area of even brightness, which may be air, or None if there is none.

    Blocks are chosen by their surroundings, so that choosing does not bias their own mean.
    """
    if blocks.centre.min() < 0 or len(blocks) < LEAST_AIR_BLOCKS:
        return None
    own, kernel = blocks.mean / blocks.unit, bell(1.0)
    around = blocks.smooth(np.minimum(own, 3 * np.quantile(own, 0.05))[:, None], kernel)[:, 0].astype(float)
    floor = np.quantile(around, 0.03)
    # Correlated noise scatters more than white, by a factor that the floor's own blocks show.
    lowest = around <= np.quantile(around, 0.15)
    spread = 1.48 * np.median(np.abs(own - around)[lowest])
    members = (around < floor + 2 * spread) & (own < floor + 5 * spread) & (blocks.present == 1)
    if members.sum() < LEAST_AIR_BLOCKS:
        return None
    values = blocks.values[members] + (blocks.centre[members, None] / blocks.unit)
    mean, variance = float(values.mean()), float(values.var())
    if mean <= 0 or variance <= 0:
        return None
    rounding = (blocks.sensor.step / blocks.unit) ** 2 / 12
    return Background(members, mean**2 + variance - rounding, (variance - rounding) / mean**2)


def is_likely(prediction: Prediction) -> bool:
    """Tell whether the network finds a magnitude, or does not rule one out and the background is like air."""
    chance, survey = prediction.traits.magnitude, prediction.survey
    if prediction.colour_correlation is not None or chance < NEGLIGIBLE_CHANCE:
        return False
    found = darkest_plateau(survey.overview.blocks)
    return chance > 0.5 or bool(found and any(found.is_air(2**power) for power in range(6)))


def per_channel(field: NoiseField, prediction: Prediction, coils: int) -> NoiseField:
    """Turn the field of a magnitude's own noise into that of one receiver channel."""
    survey = prediction.survey
    if survey.cells.intensity.min() < 0:
        raise InputError(
            "A number of coils needs a magnitude, but this image has negative values. Give none, or undo the offset."
        )
    blocks = survey.clear_blocks()
    y, x = survey.places(blocks)
    mean, std = blocks.mean / blocks.unit, field.level.at(blocks.mean, y, x) / blocks.unit
    means, variances = chi_moments(coils)
    air = find_air(blocks, std, coils)
    in_air = air.members if air else np.zeros(len(blocks), bool)
    # The mean over the std tells the signal's strength, and so xi. Near the air's level it tells that poorly.
    xi = np.interp(mean / std, means / np.sqrt(variances), variances)
    sigma = np.where(in_air, mean / means[0], std / np.sqrt(xi))
    weight = np.nan_to_num(prediction.at(prediction.trust, y, x)) * xi**4 * ~in_air + 1e-9
    in_tissue = float(np.average(np.log(sigma), weights=weight))
    spread = math.sqrt(np.average(np.square(np.log(sigma) - in_tissue), weights=weight))
    # An error in the std moves xi too, and so comes back.
    nudged = np.interp(mean / (1.03 * std), means / np.sqrt(variances), variances)
    feedback = 1 + np.average(np.log(xi / nudged), weights=weight) / (2 * math.log(1.03))
    error = math.hypot(feedback * field.uncertainty.error, TISSUE_ERROR)

    local = BlockVariances(
        blocks.used, SIZE, blocks.mean, sigma**2, np.where(in_air, weight.max(), weight), blocks.unit
    )
    overall = math.sqrt(air.mean_square / (2 * coils)) if air else math.exp(in_tissue)
    level, doubts = Level.constant(blocks.unit * overall), field.findings
    if spread > TISSUE_TOLERANCE or abs(in_tissue - math.log(overall)) > TISSUE_TOLERANCE + 2 * error:
        level, error = local.with_position(level, SMOOTHING_WIDTH), math.hypot(error, TISSUE_ERROR)
    elif air:  # then doubts about the tissue no longer matter
        error, doubts = 0.7 / SIZE / math.sqrt(coils * in_air.sum()), ()
    curve, uncertainty = simplest_fit(local.bins(), most=0), Uncertainty.of(error)
    return replace(field, level=level, uncertainty=uncertainty, findings=doubts, tail=Tail(), curve=curve)


def find_air(blocks: Blocks, std: Array, coils: int) -> Background | None:
    """Return the darkest plateau if it is air. `std` is the magnitude's own noise in each block."""
    found = darkest_plateau(blocks)
    if not found or not found.is_air(coils):
        return None
    spread = found.variance * found.mean_square / (1 + found.variance)
    return found if np.mean(std[found.members] ** 2) > LEAST_NOISE_IN_AIR * spread else None
