"""A bounded sample of the residuals, from all parts of a series, for the tail and the spectrum."""

import copy
import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from noiseest.arrays import Array
from noiseest.field.chroma import chroma_of_noise
from noiseest.field.covariance import slant_of
from noiseest.field.ripples import Ripple, find_ripples, periodogram, window_of
from noiseest.field.spectrum import Spectrum, valid_correlation
from noiseest.field.stripes import stripe_powers
from noiseest.repeats.residuals.planes import as_blocks, enlarged, robust_scale
from noiseest.repeats.residuals.sums import BlockNoise, Residual, ResidualSums
from noiseest.survey.basis import basis, cosines
from noiseest.survey.blocks import SIZE

# The planes of a frame or a volume together keep about this many tiles, and each at least the second number.
KEPT_TILES, LEAST_KEPT_TILES = 2**11, 2**6
# Ripples are looked for unless an exposure has more planes than this.
RIPPLE_PLANES = 16
# They count from this share of the variance.
LEAST_RIPPLE = 0.005

Colours = tuple[Array | None, Array | None]


@dataclass(frozen=True, eq=False)
class ResidualTiles:
    """Square tiles of one residual, as (tiles, pixels)."""

    number: int  # of the residual in its series
    sums: ResidualSums  # of its exposure, in whose unit it is
    places: Array  # each tile's number in the plane, in reading order. They are the same for every channel
    noise: Array  # NaN where a pixel is not still
    excess: Array  # of the scene over its neighbours, which holds the part of the noise that did not cancel


class ResidualSample:
    """A bounded sample of residuals. It keeps every n-th one, and doubles n whenever it is full."""

    def __init__(self, shape: tuple[int, ...], planes: int) -> None:
        """Make room for planes of this shape. `planes` is how many samples share the memory."""
        self.size = 2 * SIZE if min(shape) >= 8 * SIZE else SIZE
        self.across = shape[1] // self.size  # how many tiles make a row
        self.room = max(KEPT_TILES // planes, LEAST_KEPT_TILES)
        self.kept: list[ResidualTiles] = []
        self.count, self.stride = 0, 1
        self.periodogram: Array | None = None  # the sum over the residuals' middles, in the first one's unit
        self.may_ripple = planes <= RIPPLE_PLANES

    def add(self, residual: Residual, sums: ResidualSums) -> None:
        """Add a residual to the periodogram, and keep some of its tiles if it is its turn."""
        if self.may_ripple and (middle := window_of(residual.noise)).any():
            limit = 10 * robust_scale(middle)
            power = periodogram(middle.clip(-limit, limit))
            power *= (sums.unit / self.kept[0].sums.unit) ** 2 if self.kept else 1
            self.periodogram = power + (0 if self.periodogram is None else self.periodogram)
        if self.count % self.stride == 0:
            places = np.flatnonzero(as_blocks(residual.usable, self.size).any(axis=1))
            places = places[:: len(places) // self.room | 1]
            planes = (
                np.where(residual.still, residual.noise, np.float32(np.nan)),
                residual.scene - residual.neighbours,
            )
            self.kept.append(
                ResidualTiles(
                    self.count, sums, places, *(as_blocks(one, self.size)[places] for one in planes)
                )
            )
        if len(self.kept) > 2 and sum(len(tiles.places) for tiles in self.kept) > 2 * self.room:
            self.kept, self.stride = self.kept[::2], 2 * self.stride
        self.count += 1

    def copy(self) -> "ResidualSample":
        twin = copy.copy(self)
        twin.kept = list(self.kept)
        return twin

    def beside_level(self, levels: dict[ResidualSums, BlockNoise], unit: float) -> Array:
        """Return the noise, the excess, the rounding step and the smooth level, as (4, tiles, pixels) in `unit`s."""
        parts = [np.zeros((4, 0, self.size**2), np.float32)]
        for tiles in self.kept:
            if tiles.sums in levels:
                level = as_blocks(enlarged(np.sqrt(levels[tiles.sums].smooth, dtype=np.float32)), self.size)
                step = np.full(tiles.noise.shape, tiles.sums.sensor.step / tiles.sums.unit / math.sqrt(2))
                to_common = np.float32(tiles.sums.unit / unit)
                own = np.array([tiles.noise, tiles.excess, step], np.float32) * to_common
                parts.append(np.concatenate([own, level[None, tiles.places]]))
        return np.concatenate(parts, axis=1)

    def ripples(self) -> tuple[Ripple, ...]:
        if self.periodogram is None:
            return ()
        found = find_ripples(self.periodogram, float(self.periodogram.mean()), LEAST_RIPPLE)
        return found if sum(ripple.share for ripple in found) < 1 else ()

    def stripe_shares(self, ripples: tuple[Ripple, ...]) -> tuple[float, float]:
        """Return the shares of the variance that whole rows, and whole columns, have in common beside the ripples."""
        found, variances, lines = [], [], cosines(self.size)
        for tiles in self.kept:
            whole = np.isfinite(tiles.noise).all(axis=1)
            if tiles.noise[whole].any():
                squares = without(ripples, tiles.noise[whole].reshape(-1, self.size, self.size))
                coefficients = (lines @ squares @ lines.T).reshape(len(squares), -1).T
                powers = stripe_powers(coefficients, *np.divmod(tiles.places[whole], self.across))
                variance = np.mean(np.square(squares), dtype=float)
                found.append(np.array(powers) / variance)
                variances.append(variance * (tiles.sums.unit / self.kept[0].sums.unit) ** 2)
        rows, columns = np.average(found, axis=0, weights=variances).clip(0).tolist() if found else (0.0, 0.0)
        return rows / max(rows + columns, 1), columns / max(rows + columns, 1)

    def spectrum(self, tiles: Array) -> Spectrum:
        """Return the mean power of (tiles, pixels). Gaps blur a spectrum, so the fuller half of them is read."""
        present = np.isfinite(tiles).sum(axis=1)
        fullest = (
            np.nan_to_num(tiles[present >= np.median(present[present > 0])]) if present.any() else tiles[:0]
        )
        if not fullest.any():
            return Spectrum.white(self.size)
        ripples = self.ripples()
        squares = without(ripples, fullest.reshape(-1, self.size, self.size))
        coefficients = squares.reshape(fullest.shape) @ basis(self.size).patterns.T
        power = np.square(coefficients, dtype=float).mean(axis=0)
        stripes = self.stripe_shares(ripples)
        spectrum = Spectrum(self.size, power / power.mean(), stripes=stripes)
        correlated = spectrum.without_stripes(*stripes).is_correlated(present.sum())
        return replace(spectrum, correlated=correlated).with_slant(slant_of(squares)).with_ripples(ripples)


def without(ripples: tuple[Ripple, ...], squares: Array) -> Array:
    """Take the ripples out of (tiles, side, side) by least squares, with a phase of their own in each tile."""
    if not ripples:
        return squares
    waves = np.array([np.multiply(*ripple.wave(squares.shape[1:])).ravel() for ripple in ripples])
    terms, flat = np.r_[waves.real, waves.imag], squares.reshape(len(squares), -1)
    fitted = flat @ np.linalg.pinv(terms, rcond=1e-3) @ terms
    return (flat - fitted).reshape(squares.shape)


def between_colours(samples: list[ResidualSample]) -> Colours:
    """Return the correlation between three colours' noise and its chroma spectrum, from the pixels all have kept."""
    by_number = [{tiles.number: tiles for tiles in sample.kept} for sample in samples]
    shared = [np.zeros((3, 0, samples[0].size ** 2))]
    for number in set.intersection(*map(set, by_number)):
        kept = [own[number] for own in by_number]
        places = reduce(np.intersect1d, (tiles.places for tiles in kept))
        shared.append(np.array([tiles.noise[np.searchsorted(tiles.places, places)] for tiles in kept], float))
    noise = np.concatenate(shared, axis=1)
    present: Array = np.isfinite(noise.sum(axis=0))
    products = noise[:, present] @ noise[:, present].T
    if not np.diag(products).all():
        return None, None
    whole = noise[:, present.all(axis=1)] / np.sqrt(np.diag(products) / present.sum())[:, None, None]
    return valid_correlation(products), chroma_of_noise(whole)
