"""A bounded sample of the differences, from all parts of a series, for the tail and the spectrum."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from noiseest.arrays import Array
from noiseest.field.spectrum import Spectrum, valid_correlation
from noiseest.field.stripes import stripe_powers
from noiseest.methods.repeats.pairs import Pair
from noiseest.methods.repeats.planes import as_blocks
from noiseest.survey.basis import basis, cosines
from noiseest.survey.blocks import SIZE

# The side of a tile, for a plane that is at least four tiles wide and high. Otherwise a tile is a block.
TILE = 2 * SIZE
# The planes of a frame or a volume together keep about this many tiles, and each at least the second number.
KEPT_TILES, LEAST_TILES = 2**11, 2**6


@dataclass(frozen=True, eq=False)
class Tiles:
    """Square tiles of one pair's difference, a row of pixels for each."""

    pair: int  # its number in the series
    exposure: int  # the number of the exposure that it belongs to
    places: Array  # each tile's number in the plane, in reading order. They are the same for every channel
    noise: Array  # in the exposure's unit, and NaN where a pixel is missing or has moved
    raised: Array  # whether the mean of the two frames lies above that of its neighbours


class Sample:
    """Keeps every n-th pair, and doubles n whenever it is full."""

    def __init__(self, shape: tuple[int, ...], planes: int) -> None:
        self.size = TILE if min(shape) >= 4 * TILE else SIZE
        self.across = shape[1] // self.size  # how many tiles make a row
        self.room = max(KEPT_TILES // planes, LEAST_TILES)
        self.kept: list[Tiles] = []
        self.pairs, self.stride = 0, 1

    def add(self, pair: Pair, exposure: int) -> None:
        if self.pairs % self.stride == 0:
            noise = as_blocks(np.where(pair.still, pair.noise, np.float32(np.nan)), self.size)
            places = np.flatnonzero(as_blocks(pair.usable, self.size).any(axis=1))
            places = places[:: len(places) // self.room | 1]
            raised = as_blocks(pair.mean > pair.neighbours, self.size)
            self.kept.append(Tiles(self.pairs, exposure, places, noise[places], raised[places]))
        if len(self.kept) > 2 and sum(len(tiles.places) for tiles in self.kept) > 2 * self.room:
            self.kept, self.stride = self.kept[::2], 2 * self.stride
        self.pairs += 1


def stripe_shares(sample: Sample) -> tuple[float, float]:
    """Return the shares of the variance that whole rows, and whole columns, have in common."""
    found, lines = [], cosines(sample.size)
    for tiles in sample.kept:
        whole = np.isfinite(tiles.noise).all(axis=1)
        if tiles.noise[whole].any():
            squares = tiles.noise[whole].reshape(-1, sample.size, sample.size)
            coefficients = (lines @ squares @ lines.T).reshape(len(squares), -1).T
            powers = stripe_powers(coefficients, *np.divmod(tiles.places[whole], sample.across))
            found.append(np.array(powers) / np.mean(np.square(squares), dtype=float))
    rows, columns = np.mean(found, axis=0).clip(0).tolist() if found else (0.0, 0.0)
    return rows / max(rows + columns, 1), columns / max(rows + columns, 1)


def colour_correlation(samples: list[Sample]) -> Array | None:
    """Return the correlation between the noise of several channels, from the pixels that all have kept."""
    by_pair = [{tiles.pair: tiles for tiles in sample.kept} for sample in samples]
    products = np.zeros((len(samples), len(samples)))
    for pair in set.intersection(*map(set, by_pair)):
        kept = [own[pair] for own in by_pair]
        places = reduce(np.intersect1d, (tiles.places for tiles in kept))
        noise = np.array(
            [tiles.noise[np.searchsorted(tiles.places, places)].ravel() for tiles in kept], float
        )
        noise = noise[:, np.isfinite(noise).all(axis=0)]
        products += noise @ noise.T
    if not np.diag(products).all():
        return None
    return valid_correlation(products)


def mean_spectrum(tiles: Array, size: int) -> Spectrum:
    """Return the mean power in each pattern. Gaps blur a spectrum, so the fuller half of the tiles is read."""
    present = np.isfinite(tiles).sum(axis=1)
    if not present.any():
        return Spectrum.white(size)
    fullest = np.nan_to_num(tiles[present >= np.median(present[present > 0])])
    power = np.square(fullest @ basis(size).patterns.T, dtype=float).mean(axis=0)
    return Spectrum(size, power / power.mean()) if power.any() else Spectrum.white(size)
