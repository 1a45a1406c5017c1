"""What a few tiles of every frame tell cheaply: each frame's level, and whether successive frames share noise."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.field.plane_levels import shrunk_to_mean
from noiseest.network.lattice import BLOCK, LEAST_PRESENT, lattice_starts
from noiseest.repeats.frames import RepeatFrame
from noiseest.survey.basis import cosines

# The planes of an exposure together are monitored in about this many tiles, and each in at least the second number.
MONITORED_TILES, LEAST_MONITORED_TILES = 64, 12
# Frames are compared at these distances.
LAGS = (1, 2, 4, 8, 16, 32)
# Each DCT pattern's frequency in half cycles per tile. Little of a scene reaches the fine band.
PATTERN_RADIUS = np.hypot(*np.indices((BLOCK, BLOCK))).ravel()
MONITORED_FINE, MONITORED_MIDDLE = PATTERN_RADIUS >= 12, (PATTERN_RADIUS > 3) & (PATTERN_RADIUS < 12)
MONITORED_BANDS = np.array([MONITORED_FINE, MONITORED_MIDDLE], np.float32).T
# A variance that grows by less than this factor from one distance to the next, beyond chance, has levelled off.
PLATEAU_RATIO = 1.05
# Bands and tiles agree if their ratios lie within this factor.
AGREEMENT_RATIO = 1.25


@dataclass(frozen=True)
class SharedNoise:
    """How many times the variance of distant frames' differences is that of successive ones'."""

    ratio: float = 1.0
    most: float = 1.0  # if what some bands or tiles show beyond that is noise too
    settled: bool = True  # whether it has levelled off

    @property
    def correlation(self) -> float:
        return max(1 - 1 / self.ratio, -1.0)


class FrameMonitor:
    """Follows the same few tiles through every frame of one exposure, including those that are not measured in full."""

    def __init__(self, live: Array, unit: float, planes: int) -> None:
        self.starts = lattice_starts(live.shape, live, max(MONITORED_TILES // planes, LEAST_MONITORED_TILES))
        self.unit = unit
        # The last frames, each as (tiles, patterns) with NaN in a tile that lacks data.
        self.recent: deque[Array] = deque(maxlen=LAGS[-1])
        self.whole = np.asarray(self.gather(live).all(axis=(1, 2)))
        tiles = len(self.whole)
        # Sums over the differences at each lag, as (lags, tiles, bands).
        self.squares, self.counts = np.zeros((len(LAGS), tiles, 2)), np.zeros((len(LAGS), tiles, 1))
        self.total = np.zeros((tiles, MONITORED_FINE.size))
        self.numbers: list[int] = []
        # For each pair: the log variance of the earlier and of the later frame, and the error of their mean.
        self.pairs: list[tuple[float, float, float]] = []
        self.last_logs: Array | None = None

    def gather(self, plane: Array) -> Array:
        """Return the plane's (tiles, BLOCK, BLOCK). A plane that is smaller than a tile is repeated."""
        for axis, starts in enumerate(self.starts):
            plane = plane.take((starts[:, None] + np.arange(BLOCK)).ravel(), axis, mode="wrap")
        return plane.reshape(len(self.starts[0]), BLOCK, -1, BLOCK).swapaxes(1, 2).reshape(-1, BLOCK, BLOCK)

    def coefficients(self, pixels: Array, live: Array) -> Array:
        """Return the DCT of each tile about its mean, with 0 for missing pixels, as (tiles, patterns)."""
        live = live & (live.mean(axis=(1, 2), keepdims=True) >= LEAST_PRESENT)
        values = np.where(live, pixels.astype(float), 0).clip(-1e30 * self.unit, 1e30 * self.unit) / self.unit
        values -= live * (values.sum(axis=(1, 2)) / np.maximum(live.sum(axis=(1, 2)), 1))[:, None, None]
        lines = cosines(BLOCK).astype(float)
        return (lines @ values @ lines.T).reshape(len(values), -1).clip(-1e15, 1e15).astype(np.float32)

    def add(self, number: int, frame: RepeatFrame) -> None:
        """Cut a frame's tiles, and compare them with those of the frames at each of the `LAGS` before it."""
        live = self.gather(frame.usable)
        values = self.coefficients(self.gather(frame.pixels), live)
        self.total += values
        values[~(self.whole & live.all(axis=(1, 2)))] = np.nan
        for index, lag in enumerate(LAGS):
            if lag <= len(self.recent):
                earlier, later = at_one_gain(self.recent[-lag], values)
                if lag == 1:
                    self.pairs.append(
                        self.log_variances(earlier[:, MONITORED_FINE], later[:, MONITORED_FINE])
                    )
                squares = np.square(later - earlier) @ MONITORED_BANDS
                self.squares[index] += np.nan_to_num(squares)
                self.counts[index] += np.isfinite(squares[:, :1])
        self.recent.append(values)
        self.numbers.append(number)

    def log_variances(self, first: Array, second: Array) -> tuple[float, float, float]:
        """Return the log variance of each of two frames, and the error of their mean.

        A difference gives the sum of two variances. The frames' own powers give their difference (Grubbs, 1948).
        """
        both = np.square(second - first, dtype=float).sum(axis=1)
        known = np.isfinite(both)
        if known.sum() < 2 or not both[known].any():
            return math.nan, math.nan, math.nan
        both += np.median(both[both > 0]) / 20  # sparse counts leave some tiles empty
        logs, earlier = np.log(both), self.last_logs
        self.last_logs = logs
        change = np.zeros(1) if earlier is None else (logs - earlier)[np.isfinite(logs + earlier)]
        error = math.sqrt(max(np.var(change) if len(change) else 0, 2 / MONITORED_FINE.sum()) / known.sum())
        louder = ((np.square(second, dtype=float) - np.square(first, dtype=float)).sum(axis=1) / both)[known]
        # The sign test, at the level 0.001. It holds for any tails, though heavy ones put every tile near 1 or -1.
        is_significant = abs(np.sign(louder).sum()) > 3.3 * math.sqrt(len(louder))
        share = float(np.clip(np.median(louder), -0.99, 0.99)) * is_significant
        mean = float(logs[known].mean())
        return mean + math.log(1 - share), mean + math.log(1 + share), error

    def levels(self) -> tuple[Array, Array]:
        """Return each frame's level, in no particular unit, and the standard error of its logarithm."""
        earlier, later, error = np.array(self.pairs).T
        if np.isnan(error).all():
            return np.ones(len(self.numbers)), np.ones(len(self.numbers))
        # A loud frame may raise the figures of both its neighbours.
        logs = np.fmin(np.r_[earlier, np.nan], np.r_[np.nan, later])
        logs[np.isnan(logs)] = np.nanmedian(logs)
        errors = np.fmax(np.fmin(np.r_[error, np.nan], np.r_[np.nan, error]), np.nanmedian(error)) / 2
        return shrunk_to_mean(np.exp((logs - logs.max()) / 2), errors), errors

    def shared_noise(self) -> SharedNoise:
        """Follow the variance of the differences to greater distances, in both bands of plain and of rough tiles.

        Shared noise raises it in all four, at once, and ever more slowly. A scene that changes raises it in some, and
        ever faster. Frames that alternate lower it in all four.
        """
        lags = [index for index, lag in enumerate(LAGS) if 2 * lag <= len(self.numbers)]
        known = self.counts[lags].all(axis=(0, 2))
        if len(lags) < 2 or known.sum() < 4:
            return SharedNoise()
        variances = self.squares[lags][:, known] / self.counts[lags][:, known] + 1e-30  # (lags, tiles, bands)
        order = np.argsort(np.square(self.total[known]) @ MONITORED_MIDDLE)
        found, last_growth = SharedNoise(), math.inf
        for step, far in enumerate(variances[1:]):
            groups = [
                ratio_of(far[half, band], variances[0, half, band])
                for half in np.array_split(order, 2)
                for band in (0, 1)
            ]
            (least, error), most = min(groups), max(groups)[0]
            pooled = ratio_of(far.sum(axis=1), variances[0].sum(axis=1))[0]
            if step == 0 and math.log(most * PLATEAU_RATIO) < -2 * error:
                return SharedNoise(pooled, pooled, settled=False)
            growth = math.log((pooled if most < AGREEMENT_RATIO * least else least) / found.ratio)
            if growth > last_growth + math.log(PLATEAU_RATIO):
                return SharedNoise() if step == 1 else found
            if growth < math.log(PLATEAU_RATIO) + 2 * error:
                ratio = found.ratio * math.exp(max(growth, 0)) if found.ratio > 1 else 1.0
                return SharedNoise(ratio, max(ratio, found.most))
            ratio = found.ratio * math.exp(growth)
            found, last_growth = SharedNoise(ratio, max(ratio, pooled), settled=False), growth
        return found


def at_one_gain(first: Array, second: Array) -> tuple[Array, Array]:
    """Take the flicker out of two frames' tiles (tiles, patterns), since on a fine texture it passes for noise.

    The coarser patterns give each tile's gain. It applies only to the share of the fine band that both frames have.
    """
    mean = (first + second) / 2
    coarse, fine = np.square(mean) @ ~MONITORED_FINE + 1e-30, np.square(mean) @ MONITORED_FINE + 1e-30
    gain, texture = (
        (mean * (second - first)) @ ~MONITORED_FINE / coarse,
        (first * second) @ MONITORED_FINE / fine,
    )
    flicker = (gain * texture.clip(0) / 2)[:, None] * mean
    return first + flicker, second - flicker


def ratio_of(own: Array, other: Array) -> tuple[float, float]:
    """Return the ratio of two sums over tiles, and the error of its logarithm. No tile counts for much."""
    sizes = own / own.mean() + other / other.mean()
    weight = 1 / np.maximum(sizes, np.quantile(sizes, 0.75))
    shares = weight * own / (weight @ own) - weight * other / (weight @ other)
    return float(weight @ own / (weight @ other)), float(np.linalg.norm(shares))
