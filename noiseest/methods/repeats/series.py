"""One channel's exposures, taken one at a time, and the noise field that they give."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.field.curve import pooled_bins, simplest_fit
from noiseest.field.field import Z95, NoiseField, Residuals, Support, Tail, nu_interval
from noiseest.field.level import Level, root_mean_square, varies
from noiseest.field.spectrum import Spectrum
from noiseest.methods.repeats.pairs import as_blocks, compare, robust_scale, smooth_part
from noiseest.methods.repeats.tail import fit_differences
from noiseest.methods.smoothing import Readings, fit_level
from noiseest.survey.basis import QUADRATIC, basis
from noiseest.survey.blocks import SIZE, row_means
from noiseest.survey.survey import Survey

# The tail is fitted to the differences of about this many blocks, from all parts of the series.
KEPT_BLOCKS = 2**13
# A level that is a little off here and there passes for a tail weight of up to this, or twice it if it varies.
LEAST_TAIL = 1 / 30
# A law with a variance must give that of the differences to within this share, or it does not describe them.
LAW_TOLERANCE = 0.03
# The error in log std that flicker, drift and motion leave, and its growth with the share of blocks that moved.
MODEL_ERROR, FILLED_ERROR = 0.005, 0.1
# A block with a larger share of clipped pixels has lost a part of its noise.
MOST_CLIPPED = 0.03
# An edge has this many times the squared slope of the typical block, and of noise.
EDGE = 30.0
# Edges are found in this many of the first frames.
EDGE_FRAMES = 4
# A fixed pattern is about as strong at low frequencies as at high ones. A scene is stronger by more than this.
MOST_PATTERN_TILT = 4.0
# Taking out a drift leaves some of it, or takes some noise with it.
DRIFT_ERROR = 0.015


class Series:
    """Keeps the last frame, the sum of all, sums for each block, and a bounded sample of the differences."""

    def __init__(self, survey: Survey, pixels: Array) -> None:
        """`survey` is that of the first frame."""
        self.survey, self.unit = survey, survey.overview.blocks.unit
        self.origin = float(np.median(survey.overview.blocks.centre))
        self.frames = self.pairs = 0
        self.last: Array = np.zeros(pixels.shape, np.float32)
        self.total = self.last
        self.usable = self.always = np.ones(pixels.shape, bool)
        self.grid = pixels.shape[0] // SIZE, pixels.shape[1] // SIZE
        # For each block: how often it was still, and then the sums of its variance and of its mean log amplitude.
        self.sums = np.zeros((3, math.prod(self.grid)))
        self.slopes: Array = np.full(math.prod(self.grid), np.inf)  # the scene's, squared
        self.kept: list[tuple[Array, Array]] = []
        self.stride = 1
        self.shift: tuple[float, float] | None = None
        self.fraction, self.drifted = 0.0, False

    def add(self, pixels: Array, usable: Array | None) -> None:
        usable = np.ones(pixels.shape, bool) if usable is None else usable
        if self.survey.usable is not None and self.survey.usable.shape == pixels.shape:
            usable = usable & self.survey.usable
        frame = (
            ((np.where(usable, pixels, self.origin) - self.origin) / self.unit)
            .clip(-1e9, 1e9)
            .astype(np.float32)
        )
        both = usable & self.usable
        # A camera or a file may deliver one frame twice.
        if self.frames and both.any() and np.ptp((frame - self.last)[both]) == 0:
            return
        if self.frames and both.any():
            self.add_pair(frame, both)
        if self.frames < EDGE_FRAMES:
            # An edge has a length and is in every frame, unlike an outlier.
            slopes = as_blocks(np.hypot(*np.gradient(frame)) * ndimage.binary_erosion(usable, border_value=1))
            self.slopes = np.minimum(
                self.slopes, np.square(np.sort(slopes, axis=1)[:, -SIZE], dtype=float) / 4
            )
        self.total = self.total + frame.astype(float)
        self.last, self.usable, self.always, self.frames = (
            frame,
            usable,
            self.always & usable,
            self.frames + 1,
        )

    def add_pair(self, frame: Array, usable: Array) -> None:
        pair, sensor = compare(self.last, frame, usable), self.survey.sensor
        low, high = ((limit - self.origin) / self.unit for limit in (sensor.low, sensor.high))
        margin = sensor.step / self.unit / 2
        clipped = row_means(as_blocks((frame <= low + margin) | (frame >= high - margin))) > MOST_CLIPPED
        still = pair.still & ~clipped if clipped.mean() < 0.5 else pair.still
        noise, present = pair.noise[still], row_means(pair.present[still])
        least = margin / 2 + 1e-4
        self.sums[:, still] += (
            np.ones(len(noise)),
            row_means(noise * noise) / present,
            row_means(np.log(np.abs(noise) + least) * pair.present[still]) / present,
        )
        if pair.shift and np.hypot(*pair.shift) > np.linalg.norm(self.shift or 0):
            self.shift = pair.shift
        self.fraction = max(self.fraction, pair.fraction)
        self.drifted |= pair.drifted
        if self.pairs % self.stride == 0:
            whole = np.flatnonzero(present == 1)
            whole = whole[:: len(whole) // KEPT_BLOCKS + 1]
            self.kept.append((np.flatnonzero(still)[whole], noise[whole]))
            if len(self.kept) > 2 and sum(len(blocks) for blocks, _ in self.kept) > 2 * KEPT_BLOCKS:
                self.kept, self.stride = self.kept[::2], 2 * self.stride
        self.pairs += 1

    def measure(self, nu: float | None) -> NoiseField:
        count, variance, logs = self.sums
        rows, columns = np.divmod(np.arange(len(count)), self.grid[1])
        y, x = (rows + 0.5) * SIZE / self.last.shape[0], (columns + 0.5) * SIZE / self.last.shape[1]
        cells = self.survey.cells
        weight = cells.weight[(y * len(cells.y)).astype(int), (x * cells.x.size).astype(int)]
        seen = (count > 0) & (weight > 0.5)
        if not seen.any() or not variance[seen].any():
            raise NoEstimateError(
                "No part of the frames holds still and shows noise. Check that they are exposures of one scene."
            )
        intensity = (
            self.origin
            + self.unit
            * row_means(as_blocks(self.total * self.always))
            / np.maximum(row_means(as_blocks(self.always)), 1e-9)
            / self.frames
        )
        variance = variance / np.maximum(count, 1)
        # Successive differences share a frame, which makes each worth two thirds of an independent one.
        precision = SIZE**2 / 2 * np.maximum(2 / 3 * count, 1)
        everywhere = Readings(y, x, intensity, variance, precision, self.survey.aspect)
        seen &= ~self.unsteady_edges(everywhere, seen)
        readings = everywhere.subset(seen)
        places, sample = (np.concatenate(parts) for parts in zip(*self.kept, strict=True))
        places, sample = places[seen[places]], sample[seen[places]]

        level, shape = fit(readings, everywhere)
        filled = np.where(seen, variance, shape**2)
        std = math.sqrt(np.average(filled, weights=weight))
        scatter = (
            math.sqrt(np.sum(np.square(readings.variance - shape[seen] ** 2))) / readings.variance.sum() / 2
        )
        model_error = math.hypot(
            MODEL_ERROR,
            FILLED_ERROR * np.average(~seen, weights=weight),
            self.fraction / 4,
            DRIFT_ERROR * self.drifted,
        )
        scale, tail = std, Tail()
        error = std_error = math.hypot(scatter, model_error)
        # Rounding and counts shape the differences, so that no Student-t law describes them.
        if (
            nu != math.inf
            and len(sample) > 8
            and robust_scale(sample) > 1.5 * self.survey.sensor.step / self.unit
        ):
            steady = replace(
                readings, variance=np.exp(2 * logs[seen] / count[seen]), precision=readings.precision / 8
            )
            robust_level, robust = fit(steady, everywhere)
            factor, factor_error, tail_weight, tail_error = fit_differences(
                (sample / robust[places, None]).ravel(), nu
            )
            fitted = factor * root_mean_square(robust, weight)
            agrees = (
                tail_weight > 0.25
                or abs(fitted / math.sqrt(1 - 2 * tail_weight) / std - 1) < LAW_TOLERANCE + Z95 * scatter
            )
            if nu or (
                tail_weight > max(LEAST_TAIL * (2 if np.ptp(robust) else 1), 3 * tail_error)
                and agrees
                and not varies_within(readings, robust[seen])
            ):
                reach = 0 if nu else Z95 * math.hypot(1.3 * tail_error, LEAST_TAIL / 8)
                tail = Tail(nu or 1 / tail_weight, nu_interval(tail_weight, reach))
                scale, level, shape, error = (
                    fitted,
                    robust_level,
                    robust,
                    math.hypot(1.3 * factor_error, (1 + 3 * tail_weight) * model_error),
                )
                std_error = math.hypot(error, reach / Z95 / max(1 - 2 * tail_weight, 0.01))
                readings = replace(steady, variance=steady.variance * factor**2)

        standard = sample / (shape[places, None] * scale / root_mean_square(shape, weight))
        power = (
            np.square(np.arcsinh(standard / 2) @ basis(SIZE).patterns.T).mean(axis=0)
            if len(sample)
            else np.ones(SIZE**2)
        )
        spectrum = Spectrum(SIZE, power / power.mean(), power / power.mean())
        return NoiseField(
            method="repeats",
            level=level.scaled(
                self.unit
                * scale
                / root_mean_square(level.at(cells.intensity, cells.y, cells.x), cells.weight)
            ),
            error=error,
            std_error=std_error,
            tail=tail,
            spectrum=spectrum,
            correlated=spectrum.is_correlated(),
            curve=simplest_fit(pooled_bins(readings, self.unit), strict=False),
            support=Support(SIZE, y[seen], x[seen], count[seen] / count.max()),
            residuals=Residuals.unclipped(
                standard[:: len(standard) // 600 + 1].ravel() if len(sample) else np.zeros(1)
            ),
            shift=self.shift,
            fixed_pattern=None
            if self.shift or tail.nu <= 2
            else self.fixed_pattern(np.where(seen, filled, np.nan)),
        )

    def unsteady_edges(self, blocks: Readings, seen: Array) -> Array:
        """Return the blocks at the scene's strongest edges, if these are noisier than their brightness explains.

        There a tremor, or ringing that moves, changes the pixels by far more than the noise does.
        """
        edges = self.slopes > EDGE * np.maximum(np.median(self.slopes), np.median(blocks.variance) / 4)
        edges = ndimage.binary_dilation(edges.reshape(self.grid)).ravel() & seen
        plain = seen & ~edges
        if not edges.any() or plain.sum() < 0.3 * seen.sum():
            return np.zeros_like(seen)
        # Photon noise goes on growing beyond the brightest of the plain blocks.
        expected = fit(blocks.subset(plain), blocks)[1] ** 2
        darkest, brightest = np.quantile(blocks.intensity[plain], [0, 0.995])
        expected *= np.maximum((blocks.intensity - darkest) / ((brightest - darkest) or math.inf), 1)
        return edges & (blocks.variance[edges].sum() > 1.15 * expected[edges].sum())

    def fixed_pattern(self, variance: Array) -> float | None:
        """Return the spatial non-uniformity of EMVA 1288: s^2 = var(high-passed mean frame) - variance / frames."""
        mean = (self.total / self.frames).astype(np.float32)
        whole = as_blocks(self.always).all(axis=1) & np.isfinite(variance)
        if whole.sum() < 0.5 * np.count_nonzero(as_blocks(self.always).all(axis=1)) or whole.sum() < 8:
            return None
        shading, lost = smooth_part(mean, self.always)
        blocks = as_blocks(mean - shading)[whole]
        blocks -= blocks.mean()
        temporal, patterns = float(variance[whole].mean()) / self.frames, basis(SIZE)
        power = np.square(blocks @ patterns.patterns.T).mean(axis=0) / (1 - lost)
        # Rows and columns have patterns of their own, which say nothing about a scene.
        oblique = (patterns.vertical > 0) & (patterns.horizontal > 0)
        low, high = (
            power[oblique & band].mean() - temporal for band in (patterns.radius < 3, patterns.radius > 6)
        )
        chance = 3 * power[QUADRATIC:].mean() / math.sqrt(whole.sum())
        if max(low, (power.mean() - temporal) / 2) > MOST_PATTERN_TILT * max(high, 0) + chance:
            return None
        return self.unit * math.sqrt(max(power.mean() - temporal, 0))


def fit(readings: Readings, everywhere: Readings) -> tuple[Level, Array]:
    """Return the level, and its value in every block. One that hardly varies is made constant."""
    mean = float(readings.variance.mean())
    # Neighbouring pixels may share their noise, and then a block scatters as if it had far fewer.
    readings = replace(readings, precision=np.minimum(readings.precision, 8))
    level, _ = fit_level(readings, readings.variance + mean / 10)
    scales = level.at(readings.intensity, readings.y, readings.x)
    if not varies(scales, np.ones(len(scales))):
        return Level.constant(math.sqrt(mean)), np.full(len(everywhere.y), math.sqrt(mean))
    return level, level.at(everywhere.intensity, everywhere.y, everywhere.x).clip(max=scales.max())


def varies_within(readings: Readings, scales: Array) -> bool:
    """Tell whether the level follows the brightness so steeply that each block is a mix of levels."""
    order = np.array_split(scales[np.argsort(readings.intensity)], min(10, len(scales)))
    return bool(order[-1].mean() > 3 * order[0].mean())
