"""Reading the noise in what cancelling leaves.

The residuals of several planes are laid out as one image, in which each tile has the brightness of its scene.
The methods for a single image then tell its noise from what is left of the scene.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.field.field import NoiseField, Support, Tail
from noiseest.field.stripes import stripe_powers
from noiseest.methods.stack.cancel import DEEP, Cancelled, cancel_for_reading
from noiseest.methods.stack.reweighting import Reweighted, reweighted
from noiseest.methods.stack.template import Template
from noiseest.network.lattice import BLOCK
from noiseest.network.reading import predict
from noiseest.network.tiles import FINE, Tiles, Tiling, as_pixels
from noiseest.repeats.residuals.evening import concentration, evened
from noiseest.repeats.residuals.tail import LEAST_TAIL, level_variance
from noiseest.settings import Settings
from noiseest.single.choice import noise_field
from noiseest.survey.survey import survey_plane

# Planes are added to the image until it has about this many tiles.
READ_TILES = 256
# Rows or columns that share this much of the variance are kept whole, so that only one plane is read.
STRIPED = 0.03
# The other planes help if they leave less than this share of the scene.
HELPS = 0.5
# Pixels hold next to nothing but noise if they have less than this many times its variance.
CLEAN = 1.2
# If a few pixels hold a tile's noise, its two halves share it, and the weights cancel some. Each plane may then take
# this share of the log of that concentration from the log of std.
OVERFITTED = 0.03


@dataclass(frozen=True, eq=False)
class Reading:
    template: Template
    left: float  # the residuals' variance, over that of their noise
    before: float  # and that of the planes, within their tiles
    even: Reweighted  # the tiles that the weights were found from

    @property
    def helps(self) -> bool:
        return self.before > CLEAN and self.left - 1 < HELPS * (self.before - 1)


def read(
    tiles: Tiles, levels: Array, chosen: Array, tiling: Tiling, settings: Settings, thorough: bool = False
) -> Reading:
    """Read the noise that is common to the `chosen` planes, or to an even sample of them."""
    even = reweighted(tiles, levels)
    # Plain least squares leave each residual more of its own plane, and so more of its own kind of noise.
    deep = cancel_for_reading(even.tiles, levels, DEEP if len(chosen) > 1 else 1, thorough)
    reading = read_cancelled(tiles, even, deep, levels, chosen, tiling, settings)
    if reading.template.field.tail.nu == math.inf:
        return reading
    plain = cancel_for_reading(even.tiles, levels, 1, thorough)
    reading = read_cancelled(tiles, even, plain, levels, chosen, tiling, settings)
    if reading.template.field.tail.nu < math.inf:
        return reading
    return read_cancelled(tiles, even, deep, levels, chosen, tiling, replace(settings, nu=math.inf))


def read_cancelled(
    tiles: Tiles,
    even: Reweighted,
    cancelled: Cancelled,
    levels: Array,
    chosen: Array,
    tiling: Tiling,
    settings: Settings,
) -> Reading:
    """`cancelled` is what is left of the `even` tiles."""
    cancelled = replace(cancelled, coefficients=even.restored(cancelled.coefficients))
    planes = arranged(tiles, cancelled, chosen)  # (down, across): which planes each tile's place shows
    level, brightness = float(np.median(levels[planes])), float(np.median(tiles.brightness[planes]))
    # Each plane's departure from its own mean, stretched so that the variance follows it alike in all planes.
    stretched = (tiles.means - tiles.brightness) * np.square(level / levels)
    means = brightness + np.einsum("rcpq,rcq->rcp", cancelled.shares, stretched)
    uneven = as_pixels(cancelled.coefficients[:, :, planes])  # (rows, columns, down, across, BLOCK, BLOCK)
    whole = tiles.present >= np.median(tiles.present[tiles.present > 0])
    # The same for each pixel about its tile's mean.
    stretched_detail = tiles.coefficients * np.square(level / levels)[:, None]
    detail = cancelled.shares[:, :, planes.ravel()] @ stretched_detail
    fine = np.square(cancelled.coefficients[:, :, planes]) @ FINE
    noise = evened(uneven, fine, means[:, :, planes], as_pixels(detail).reshape(uneven.shape), whole)
    pixels = level * noise + means[:, :, planes, None, None]
    live = np.broadcast_to(tiles.live[:, :, None, None], pixels.shape)
    survey = survey_plane(
        tiling.unit * as_image(pixels), None if live.all() else as_image(live), None, None, settings.quick
    )
    field = noise_field(predict([survey], quick=settings.quick)[0], settings)
    std = field.std(survey.cells)
    own_share = np.square(cancelled.shares[tiles.present > 0][:, planes]).sum(axis=-1).mean()
    if settings.nu is None:
        # What is left of the scene in tiles that the reading passed over has not added to its tail.
        weights = tile_weights(field.support, noise.shape[:4])[whole]
        field = with_whole_tail(field, float(own_share), noise[whole][weights >= weights.mean() / 2])
    field = replace(
        field,
        method="stack",
        # A plane's spots are far brighter than any tile's mean, and the weights prefer the planes where they are dim.
        level=field.level.extended(np.array([tiling.unit * tiles.brightest])),
        findings=tuple(one for one in field.findings if one.code != "magnitude"),
    )
    left, before = (
        float(np.square(values[:, :, planes]).sum() / live.sum()) * (level * tiling.unit / std) ** 2
        for values in (cancelled.coefficients, tiles.coefficients / levels[:, None])
    )
    overfitted = OVERFITTED * tiles.count * math.log(max(concentration(uneven) / concentration(noise), 1))
    highest = math.exp(math.hypot(field.uncertainty.above, overfitted))
    field = replace(field, uncertainty=field.uncertainty.including(highest))
    template = Template(on_the_plane(field, tiling, planes.shape), std, level, tiling.unit * brightness)
    return Reading(template, left, before, even)


def arranged(tiles: Tiles, cancelled: Cancelled, chosen: Array) -> Array:
    """Return an even sample of the chosen planes, as a nearly square array."""
    used, middle = tiles.present > 0, cancelled.coefficients[:, :, chosen[len(chosen) // 2]]
    stripes = sum(stripe_powers(middle[used].T, *np.nonzero(used))) / (np.square(middle[used]).mean() + 1e-30)
    count = 1 if stripes > STRIPED else min(len(chosen), math.ceil(READ_TILES / used.sum()))
    down = math.isqrt(count)
    count -= count % down
    return chosen[((np.arange(count) + 0.5) * len(chosen) / count).astype(int)].reshape(down, -1)


def as_image(tiles: Array) -> Array:
    """Lay out (rows, columns, down, across, BLOCK, BLOCK) so that the planes' tiles of one place lie together."""
    rows, _, down = tiles.shape[:3]
    return tiles.transpose(0, 2, 4, 1, 3, 5).reshape(rows * down * BLOCK, -1)


def tile_weights(support: Support, shape: tuple[int, ...]) -> Array:
    """Return how much each tile counted in the reading. `shape` is (rows, columns, down, across), as in `as_image`."""
    rows, columns, down, across = shape
    bins = rows * down, columns * across
    weights = np.histogram2d(support.y, support.x, bins, [(0, 1), (0, 1)], weights=support.weights)[0]
    return weights.reshape(rows, down, columns, across).swapaxes(1, 2)


def with_whole_tail(field: NoiseField, fourth_powers: float, noise: Array) -> NoiseField:
    """Undo how a weighted sum shortens the tails, and keep the std.

    A sum with weights a has sum(a^4) times the excess kurtosis of its terms. For a tail weight w = 1/nu, fits to
    simulated sums find w times sum(a^4)^(1 - 2w) instead, since the heaviest tails survive any sum.
    """
    tail = field.tail
    if tail.nu == math.inf:
        allowed = tail.interval and (tail.interval[0] * fourth_powers, math.inf)
        return replace(field, tail=replace(tail, interval=allowed))
    # A mix of levels within the tiles is no tail, and neither is what an edge has left.
    noise = noise.reshape(-1, BLOCK**2)
    mixing = 2 * level_variance(noise / (np.abs(noise).mean(axis=1, keepdims=True) + 1e-30))
    if 1 / tail.nu - mixing < max(LEAST_TAIL, mixing):
        return replace(field.scaled(tail.std_ratio or 1), tail=Tail())
    weights = np.linspace(0, 0.5, 51)

    def whole(nu: float) -> float:
        return float(np.interp(1 / nu - mixing, weights * fourth_powers ** (1 - 2 * weights), weights))

    # Without a variance, outliers rule the weights, and a sum of planes no longer has the noise of one.
    if (weight := whole(tail.nu)) >= 0.5 or not tail.std_ratio:
        raise NoEstimateError("The tails are too heavy for other planes to help.")
    heaviest, lightest = (whole(nu) for nu in tail.interval or (tail.nu, tail.nu))
    # The rule above is good to about a tenth of the weight.
    interval = 0.9 / heaviest, 1.1 / lightest if lightest else math.inf
    found = Tail(1 / weight, interval, None, math.hypot(tail.sigma_error, weight / 10), tail.std_error)
    return replace(field.scaled(tail.std_ratio * math.sqrt(1 - 2 * weight)), tail=found)


def on_the_plane(field: NoiseField, tiling: Tiling, repeats: tuple[int, ...]) -> NoiseField:
    """Carry the places in the image of the residuals over to the plane. Each tile's place `repeats` down and across."""
    support, grid, places = field.support, [], []
    for starts, length, repeat, shares in zip(
        (tiling.tops, tiling.lefts), tiling.shape, repeats, (support.y, support.x), strict=True
    ):
        count = 2 * len(starts)
        centres = (np.arange(len(starts)) + 0.5) / len(starts)
        grid.append(np.interp((np.arange(count) + 0.5) / count * length, starts + BLOCK / 2, centres))
        tile, within = np.divmod(shares * len(starts) * repeat, 1)
        places.append((starts[tile.astype(int) // repeat] + BLOCK * within) / length)
    level = field.level
    if level.factor.size > 1:
        level = replace(level, factor=level.by_position(grid[0][:, None], grid[1][None]))
    return replace(field, level=level, support=Support(support.size, places[0], places[1], support.weights))
