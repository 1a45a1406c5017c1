"""The network's inputs for each tile of each plane. None of it depends on the pixels' unit, offset or sign."""

from dataclasses import astuple, dataclass
from itertools import pairwise

import numpy as np

from noiseest.arrays import Array
from noiseest.network.prediction import Prediction
from noiseest.stack.cancel import Covariance, PlaneResiduals
from noiseest.stack.tiles import ACROSS, DOWN, FINE, MIDDLE, PATTERNS, RADIUS, Sampling, StackTiles, power_in

# Powers are given in these rings of frequency, in half cycles per tile, and last over all frequencies.
BAND_RINGS = [(low < RADIUS) & (high >= RADIUS) for low, high in pairwise((0, 1.5, 3, 5, 8, 11.5, 15.5, 30))]
BANDS = np.transpose([band / band.sum() for band in (*BAND_RINGS, RADIUS > 0)]).astype(np.float32)
# The indices of the middle band that sets the typical level, and of the band of all frequencies.
TYPICAL_BAND, ALL_BANDS = 3, -1
# Distant planes lie this far apart, and the weights of the "deep" residual come from this power of G^-1.
DISTANT_LAG, DEEP_POWER = 3, 3
# The median of a Gaussian's square, over its variance.
MEDIAN_SQUARE = 0.455
# The pixels may be counts if log(fitted variance / Poisson variance) lies between these.
LEAST_COUNT_MISFIT, MOST_COUNT_MISFIT = -0.3, 1.0


@dataclass(frozen=True, eq=False)
class StackFeatures:
    """The network's inputs as (tiles, planes, features), and the residuals behind them."""

    readings: Array  # candidate estimates of the tile's log variance
    context: Array  # what helps to choose among them. The first is the tile's brightness rank, from 0 to 1
    residuals: tuple[PlaneResiduals, ...]  # of the regression on all planes, on distant ones, and on none
    log_powers: dict[str, Array]  # (tiles, planes): in each view over all frequencies, and on the "line"


def describe(tiles: StackTiles, sampling: Sampling, alone: dict[int, Prediction], axis: str) -> StackFeatures:
    """Return the features of a window. `alone` is what the single-image network says of a few of its planes."""
    present, planes = tiles.present > 0, np.arange(tiles.present.shape[1])
    near, deep, distant, levels = cancelled_three_ways(tiles)
    plain = PlaneResiduals(tiles.coefficients, np.broadcast_to(np.eye(len(planes)), near.shares.shape))
    cancelled = {"deep": deep, "near": near, "distant": distant, "plain": plain}
    lags = {"next": 1, "later": min(DISTANT_LAG, len(planes) - 1), "latest": max(len(planes) // 2, 2)}
    powers = {name: np.square(view.coefficients) @ BANDS for name, view in cancelled.items()}
    powers |= {name: np.square(difference(tiles, lag)) @ BANDS for name, lag in lags.items()}
    # Each power gets a floor, since the logarithm of none at all is minus infinity.
    step, usual = sampling.survey.sensor.step / sampling.unit, powers["distant"][present, TYPICAL_BAND]
    floor = 0.01 * step**2 + 1e-5 * float(np.median(usual)) + 1e-20
    typical = np.exp(np.log(usual + floor).mean())

    # Brightness counts from the darkest tile, in the direction in which the noise grows.
    fine = np.log(power_in(FINE, tiles.coefficients)[present] + floor)
    sign = 1 if (tiles.means[present] - tiles.means[present].mean()) @ fine >= 0 else -1
    means, detail = sign * tiles.means, sign * tiles.coefficients @ PATTERNS
    light = present * (means - means[present].min()) / np.sqrt(typical)
    lines = [fit_line(view, levels, light, tiles.present, floor) for view in (deep, near, plain)]
    # Counts have variance = step * mean. The mean is taken from 0 if a fitted line agrees, else from the darkest pixel.
    from_zero = step * np.abs(means)
    from_black = step * (means - (means + detail.min(axis=2))[present].min()).clip(0)
    misfits = [np.median(np.log((own + floor) / (from_zero + floor))[present]) for own, _ in lines]
    counts = from_zero if any(LEAST_COUNT_MISFIT < one < MOST_COUNT_MISFIT for one in misfits) else from_black
    single, of_single = single_readings(tiles, sampling, alone, levels)
    squares = np.square(near.coefficients @ PATTERNS)
    robust = np.partition(squares, len(RADIUS) // 2)[..., len(RADIUS) // 2] / MEDIAN_SQUARE
    stripes = (power_in((line == 0) & (RADIUS > 3), near.coefficients) for line in (DOWN, ACROSS))
    variances = *powers.values(), *(own for own, _ in lines), single, counts, from_black, robust, *stripes
    readings = np.log(np.dstack(variances) + floor)

    kurtosis = np.square(squares).mean(axis=2) / np.square(powers["near"][..., ALL_BANDS] + floor)
    skewness = (detail * detail * detail).mean(axis=2) / (powers["plain"][..., ALL_BANDS] + floor) ** 1.5
    in_fine = near.coefficients[..., FINE] / np.sqrt(power_in(FINE, near.coefficients) + floor)[..., None]
    context = [
        np.searchsorted(np.sort(light[present]), light) / present.sum(),
        np.log1p(light) / 2,
        np.log1p((light * present).sum(axis=0) / np.maximum(present.sum(axis=0), 1)) / 2,
        (readings[..., TYPICAL_BAND] - np.log(typical)).clip(-12, 12) / 2,
        np.log(levels / np.median(levels)).clip(-4, 4),
        *(np.log((own + floor) / (mixed + floor)).clip(-4, 4) for own, mixed in lines[:2]),
        *(np.log(np.einsum("tpp->tp", view.shares) + 0.01) for view in (deep, near, distant)),
        np.log1p(kurtosis) - 1.4,
        np.arcsinh(skewness),
        (in_fine * np.roll(in_fine, 1, axis=1)).mean(axis=2),  # the correlation of neighbouring residuals
        tiles.present,
        np.minimum(planes, planes[::-1]) == 0,
        np.log(step**2 / typical + 1e-4).clip(max=6) / 4,
        np.log(len(planes) / 8),
        *(axis == letter for letter in "FZ"),
        *of_single,
    ]
    logs = {name: np.log(power[..., ALL_BANDS] + floor) for name, power in powers.items()}
    logs["line"] = np.log(lines[0][0])
    return StackFeatures(readings, np.dstack(np.broadcast_arrays(*context)), (near, distant, plain), logs)


def cancelled_three_ways(tiles: StackTiles) -> tuple[PlaneResiduals, PlaneResiduals, PlaneResiduals, Array]:
    """Return the residuals by G^-1, by G^-DEEP_POWER and by distant planes only, and the planes' levels."""
    covariance, count = Covariance(tiles), tiles.present.shape[1]
    own, among_all = covariance.inverse(borrowing=0.1), covariance.inverse()
    among_distant = covariance.inverse(DISTANT_LAG if count >= 2 * DISTANT_LAG else 2)
    # A plane that is a copy of its neighbour shows its level only beside distant ones.
    levels, apart = covariance.levels(among_all), covariance.levels(among_distant)
    expected = max(np.median(levels / apart), 0.03) * apart
    levels = np.where(levels < 0.3 * expected, expected, levels).clip(1e-4 * levels.max())
    near, distant = covariance.cancel(own, levels), covariance.cancel(among_distant, levels)
    return near, covariance.cancel(among_all, levels, DEEP_POWER), distant, levels


def difference(tiles: StackTiles, lag: int) -> Array:
    """Return each plane less the one `lag` before it, or else after it, scaled to one plane's noise variance."""
    planes = np.arange(tiles.present.shape[1])
    partners = np.where(planes >= lag, planes - lag, np.minimum(planes + lag, planes[-1]))
    weights = np.where(tiles.present[:, partners] > 0, 0.5**0.5, 1).astype(np.float32)
    return (tiles.coefficients - tiles.coefficients[:, partners]) * weights[..., None]


def fit_line(left: PlaneResiduals, levels: Array, light: Array, weight: Array, floor: float) -> list[Array]:
    """Fit variance = a + b * light to the fine band of residuals, by iteratively reweighted least squares.

    Return the line at each tile's own light, and what it gives for the mix of planes in that tile's residual.
    Leftover scene only adds power, so tiles count less if they lie above the line or have a strong middle band.
    """
    fine, middle = (power_in(band, left.coefficients).astype(float) + floor for band in (FINE, MIDDLE))
    excess = np.log(middle / fine)
    weight = weight / (1 + np.square((excess - np.quantile(excess[weight > 0], 0.3)).clip(0) / 0.4)) ** 2
    own = np.dstack([np.ones(light.shape), light])
    mixed = np.square(levels)[:, None] * (left.shares @ (own / np.square(levels)[:, None]))
    least, expected = np.quantile(fine[weight > 0], 0.02) / 2, fine + np.median(fine[weight > 0])
    for _ in range(5):
        weighted = mixed * (weight / (expected**2 + 4 * np.square((fine - expected).clip(0))))[..., None]
        normal = weighted.reshape(-1, 2).T @ mixed.reshape(-1, 2)
        line = np.linalg.lstsq(normal, np.tensordot(fine, weighted))[0]
        expected = np.maximum(mixed @ line, least)
    return [np.maximum(own @ line, least), expected]


def single_readings(
    tiles: StackTiles, sampling: Sampling, alone: dict[int, Prediction], levels: Array
) -> tuple[Array, list[Array]]:
    """Return the single-image network's variances and other outputs, each from the read plane nearest in level."""
    read, (y, x) = np.array(list(alone)), sampling.places[:, tiles.used]
    nearest = np.abs(np.log(levels[:, None] / levels[read])).argmin(axis=1)
    variances, textures, traits = [], [], []
    for plane, one in alone.items():
        variances.append(np.square(one.level.at(sampling.unit * tiles.means[:, plane], y, x) / sampling.unit))
        textures.append(np.nan_to_num(one.at(np.arcsinh(4 * one.texture), y, x), nan=1) / 2)
        ends = np.log(np.array(astuple(one.uncertainty)) + 0.005) + 2
        spectrum = np.log(one.ring_powers[::2] + 1e-3) / 3
        traits.append([*ends, min(one.tail, 1), *astuple(one.traits), *spectrum])
    ratio, was_read = levels / levels[read[nearest]], np.isin(np.arange(len(levels)), read)
    texture, verdicts = np.array(textures)[nearest].T, np.array(traits)[nearest].T
    others = [was_read, np.log(ratio).clip(-3, 3), texture, *verdicts]
    return np.transpose(variances)[:, nearest] * ratio**2, others
