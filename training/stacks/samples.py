"""Training samples of stacks: a change, a detector and later steps, and what the network should say of them."""

from dataclasses import dataclass, replace

import numpy as np
from catalogue import Catalogue
from detectors import DETECTORS
from patterns import SIDE
from samples import HEAVIEST_MIXED_TAIL
from shots import Shots
from steps import POINTWISE, STEPS, limited, stored

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.field.noisemap import Placement
from noiseest.planes import Plane
from noiseest.settings import Settings
from noiseest.stack.network import LARGEST_GROUPS
from noiseest.stack.tiles import Sampling, StackTiles
from noiseest.stack.window import MOST_PLANES, PlaneWindow
from noiseest.survey.survey import survey_plane
from noiseest.synthesis.camera import Dice
from stacks import along
from stacks.changes import CHANGES, LEFT_OUT, make_planes

TAUGHT = tuple(name for name in CHANGES.kinds if name not in LEFT_OUT)
KINDS = [*CHANGES.kinds, *DETECTORS.kinds, *STEPS.kinds, "uneven", "shared", "pattern", "ripple"]
# Stacks come from instruments more often than single images do, so the detectors' shares change by these factors.
FAVOURED = {"gaussian": 1.6, "correlated": 1.3, "counter": 2.6, "sensor": 1.6, "student": 0.5, "faint": 0.3}
FAVOURED |= {"speckle": 0.4, "multiplier": 0.7, "tomogram": 0.6, "camera": 0.1, "compact_camera": 0.07}
FAVOURED |= {"converted_raw": 0.2, "microscope_camera": 0.3, "other_law": 0.5, "other_tails": 0.5}
STACK_DETECTORS: Catalogue = Catalogue()
STACK_DETECTORS.kinds = DETECTORS.kinds
STACK_DETECTORS.shares = {name: share * FAVOURED.get(name, 1) for name, share in DETECTORS.shares.items()}
# The axis that each kind mostly runs along: F for frames, Z for slices, and C for bands. The others are frames.
USUAL_AXES = {"fading": "FC", "mixed": "C", "tuned": "C", "sliced": "Z", "focused": "Z", "unrelated": "FZC"}
# A sample keeps this many tiles of all its planes together.
KEPT_TILES = LARGEST_GROUPS[2]
# Plain differences are right if their variance lies within this share of the truth.
STILL_WITHIN = 0.05


@dataclass(frozen=True)
class SimulatedStack:
    """A window of successive planes, from a stack of up to 300."""

    shots: Shots  # with the planes in place of the channels
    kinds: list[str]
    axis: str
    masks: list[Array | None]
    fixed_share: float  # the variance of the fixed pattern, over that of the noise


def exposed(planes: Array, detector: str, dice: Dice) -> Shots:
    """Return two exposures of each plane, in one channel. A stack's truth is the noise of the pixels as stored."""
    contrast = (
        dice.factor(1, 8) if detector in ("gaussian", "correlated", "student") and dice.chance(0.6) else 1
    )
    shots = DETECTORS.kinds[detector](contrast * planes[:, None], dice)
    channel = dice.index(shots.pair.shape[2])
    known = None if shots.variance is None or detector == "faint" else shots.true_variance()[:, channel]
    signal = None if shots.signal is None else shots.signal[:, channel]
    return replace(
        shots, pair=shots.pair[:, :, channel], variance=known, signal=signal, student=False, linear=False
    )


def exposed_with_flash(planes: Array, detector: str, dice: Dice) -> Shots:
    """One plane gets several times the light, which may saturate a detector that the others just fill."""
    struck = np.arange(len(planes)) == dice.index(len(planes))
    planes = planes * np.where(struck, dice.factor(1.3, 8), 1).astype(np.float32)[:, None, None]
    shots = exposed(planes / (planes.max() + 1e-30), detector, dice)
    others = shots.pair[0, ~struck]
    full = others.max() + dice.between(0, 0.5) * np.ptp(others)
    return replace(limited(shots, -np.inf, full), signal=None) if dice.chance(0.6) else shots


def simulate(dice: Dice, among: tuple[str, ...] = TAUGHT) -> SimulatedStack:
    name, detector = CHANGES.draw(dice, among), STACK_DETECTORS.draw(dice)
    if name == "crossed" and dice.chance(0.25):  # the hard case, where the noise has a thing's own grain
        detector = "correlated"
    axis = str(dice.rng.choice(list(USUAL_AXES.get(name, "F") if dice.chance(0.8) else "FZC")))
    length = int(dice.factor(3, 25) if dice.chance(0.82) else dice.factor(25, 300))
    count = length if length <= MOST_PLANES else MOST_PLANES - dice.index(MOST_PLANES // 2)
    times = (dice.index(length - count + 1) + np.arange(count)) / (length - 1)
    expose = exposed_with_flash if dice.chance(0.03) else exposed
    shots, kinds = expose(make_planes(name, times, dice), detector, dice), [name, detector]
    has_variance = not shots.tail > HEAVIEST_MIXED_TAIL
    if dice.chance(0.26 if detector == "gaussian" else 0.08):
        shots, kinds = (
            along.recombined(shots, np.diag(along.uneven(count, dice)), dice.chance(0.8)),
            [*kinds, "uneven"],
        )
    if has_variance and dice.chance(0.34 if detector in ("gaussian", "tomogram") else 0.15):
        shots, kinds = along.shared(shots, dice), [*kinds, "shared"]
    if dice.chance(0.2 if name in ("still", "crossed") else 0.02):
        shots = along.with_blotches(shots, dice)
    if dice.chance(0.11 if axis == "C" else 0.01):
        shots = along.with_odd_plane(shots, dice)
    if dice.chance(0.04):
        shots = along.with_burst(shots, dice)
    if has_variance and axis == "F" and dice.chance(0.04):
        shots = along.realigned(shots, dice)
    for chance in (0.22, 0.15):
        if shots.finished or not dice.chance(chance):
            break
        kinds.append(STEPS.draw(dice, () if has_variance else POINTWISE))
        shots = STEPS.kinds[kinds[-1]](shots, dice)
    fixed_share = dice.factor(0.1, 10) * dice.chance(0.1 if axis == "F" else 0.06)
    if fixed_share:
        size, kinds = fixed_share**0.5 * shots.std(), [*kinds, "pattern"]
        if axis == "F":
            shots = replace(shots, pair=shots.pair + size * along.pattern(dice), counts=False, finished=False)
        else:  # unlike exposures, bands and slices are taken once: what they all share is noise
            noise = size * np.array([[along.pattern(dice)] for _ in range(2)])
            shots, fixed_share = along.with_further_noise(shots, noise), 0
    if dice.chance(0.025):
        pair = shots.pair + dice.factor(0.2, 2.5) * shots.std() * along.ripple(count, dice)
        shots, kinds = replace(shots, pair=pair, counts=False, finished=False), [*kinds, "ripple"]
    shots = shots if shots.finished else stored(shots, dice)
    return SimulatedStack(shots, kinds, axis, along.usable_pixels(shots, dice), fixed_share)


def window_of(stack: SimulatedStack, part: tuple[slice, slice], dice: Dice) -> PlaneWindow:
    """Pass this part of the first exposure's planes through a window, as `noiseest.stack.measure` does."""
    cropped = stack.shots.pair[0, :, *part]
    place = Placement(cropped.shape[1:], cropped.shape[1:])
    masks = [None if mask is None or mask[part].all() else mask[part] for mask in stack.masks]
    planes = [Plane("", pixels, mask, place) for pixels, mask in zip(cropped, masks, strict=True)]
    typical = planes[len(planes) // 2]
    tiles = min(3 * KEPT_TILES // 2 // len(planes), LARGEST_GROUPS[0])
    sampling = Sampling(survey_plane(typical.pixels, typical.usable, None, None), tiles)
    sampling.survey.clear_blocks()
    tracked = stack.axis == "F" and (stack.kinds[0] in ("drifting", "turning", "warping") or dice.chance(0.2))
    window = PlaneWindow(sampling, len(planes), tracked, thorough=dice.chance(0.5))
    for step, plane in enumerate(planes):
        window.add(step, plane)
    return window


def sample(seed: tuple[int, ...], among: tuple[str, ...] = TAUGHT) -> dict[str, Array]:
    """Return the features and the targets of some tiles of one stack, padded with tiles that are not present."""
    dice = Dice(np.random.default_rng(seed))
    while True:
        stack = simulate(dice, among)
        height, width = (SIDE if dice.chance(0.7) else int(dice.factor(24, SIDE)),) * 2
        part = np.s_[:height, : width if dice.chance(0.8) else SIDE]
        try:
            window = window_of(stack, part, dice)
            tiles, features = window.features(stack.axis, Settings())
            break
        except NoEstimateError:
            continue
    truth = true_variances(stack, part, window, tiles)
    # Of too many tiles, keep a rectangle of places and planes, so that each group still has several.
    places, planes = (dice.rng.permutation(count) for count in truth.shape)
    planes = planes[: max(round(len(planes) * min(KEPT_TILES / truth.size, 1) ** dice.between(0, 1)), 3)]
    place, plane = (index.ravel() for index in np.meshgrid(places, planes, indexing="ij"))
    kept = np.flatnonzero(tiles.present[place, plane])[:KEPT_TILES]
    place, plane = place[kept], plane[kept]
    y, x = window.sampling.places[:, tiles.used][:, place]
    origin = np.median(truth[place, plane])
    columns = {
        "readings": features.readings[place, plane] - origin,
        "context": features.context[place, plane],
        "places": np.column_stack([plane, place, y, x, tiles.present[place, plane]]),
        "truth": truth[place, plane, None] - origin,
    }
    padded = {
        key: np.pad(one, [(0, KEPT_TILES - len(kept)), (0, 0)]).astype(np.float16)
        for key, one in columns.items()
    }
    return padded | {"whole": verdicts(stack, part, window), "kinds": np.isin(KINDS, stack.kinds)}


def true_variances(
    stack: SimulatedStack, part: tuple[slice, slice], window: PlaneWindow, tiles: StackTiles
) -> Array:
    """Return the log variance of each tile of each plane, in the unit of the features."""
    originals = np.array([*window.index_of])[np.unique([*window.index_of.values()], return_index=True)[1]]
    sampling, planes = (
        window.sampling,
        zip(stack.shots.true_variance()[originals, *part], window.shifts, strict=True),
    )
    cuts = np.stack([sampling.gather(plane, shift)[tiles.used.ravel()] for plane, shift in planes], axis=1)
    variances = (cuts.reshape(*tiles.means.shape, -1) * tiles.live[:, None]).sum(axis=2, dtype=float)
    variances /= tiles.live.sum(axis=1)[:, None]
    floor = 0.002 * sampling.survey.sensor.step**2 + 1e-4 * variances.mean() + 1e-20
    return np.log((variances + floor) / sampling.unit**2)


def verdicts(stack: SimulatedStack, part: tuple[slice, slice], window: PlaneWindow) -> Array:
    """Return the true `noiseest.stack.network.VERDICTS`."""
    first, second = stack.shots.pair[..., *part][..., ::2, :].astype(float)
    noise, changes = first - second, np.diff(first, axis=0)
    if stack.shots.tail > 0.1:  # then the largest outlier would decide
        limit = 8 * np.median(np.abs(noise))
        noise, changes = noise.clip(-limit, limit), changes.clip(-limit, limit)
    variances = np.square(noise).mean(axis=(1, 2)) + 1e-20
    correlation = np.mean(
        (noise[1:] * noise[:-1]).mean(axis=(1, 2)) / np.sqrt(variances[1:] * variances[:-1])
    )
    excess = 2 * np.square(changes).mean() / (variances[1:] + variances[:-1]).mean() - 1
    is_still = abs(excess) < STILL_WITHIN + 3 * np.sqrt(2 / noise.size) and not np.any(window.shifts)
    traits = is_still, stack.shots.by_brightness, stack.shots.by_position
    return np.array([correlation, np.log1p(stack.fixed_share), *traits], np.float32)
