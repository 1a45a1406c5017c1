"""Training samples: a scene, a detector and later steps, each drawn on its own, and what the network should say."""

from dataclasses import dataclass

import numpy as np
from detectors import DETECTORS
from patterns import SIDE
from scenes import SCENES, in_colour, make_scene, shrunk
from shots import Shots
from steps import POINTWISE, STEPS, stored

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.field.stripes import stripe_powers
from noiseest.network.features import describe, rings, transform
from noiseest.network.lattice import BLOCK, Lattice, cut_lattice, cut_view, holds_data
from noiseest.network.layers import MOST_SEEN, SPECTRUM_RINGS, TRAITS
from noiseest.network.reading import TEXTURE_RINGS, TEXTURE_SCALE, VARIANCE_FLOOR
from noiseest.survey.survey import Survey, survey_plane
from noiseest.synthesis.camera import TO_YCC, Dice, mix

# Every kind's name, in the order of the flags that tell which made a sample.
KINDS = [*SCENES.kinds, *DETECTORS.kinds, *STEPS.kinds]
# What is left of a scene once a random margin has moved the grid of a JPEG.
KEPT = SIDE // BLOCK * BLOCK
# Most of the time a detector sees what it is made for, and otherwise anything.
EVERYDAY = "objects", "photograph", "landscape", "surface", "plain", "page"
BODIES, STAINS = (
    ("anatomy", "phantom"),
    ("cells", "filaments", "sources", "particles", "micrograph", "diffraction"),
)
USUAL_SCENES = {
    **dict.fromkeys(("camera", "compact_camera", "converted_raw"), (EVERYDAY, 0.95)),
    "machine_vision": (EVERYDAY, 0.8),
    **dict.fromkeys(("faint", "correlated", "gaussian", "student"), ((*EVERYDAY, "screen"), 0.35)),
    **dict.fromkeys(("counter", "multiplier", "microscope_camera"), (STAINS, 0.35)),
    "tomogram": (BODIES, 0.9),
    "magnitude": (BODIES, 0.65),
    "speckle": (("parcels", "strata", "terrain"), 0.3),
}
# Steps that mix pixels need noise with a variance that two exposures can show.
HEAVIEST_MIXED_TAIL = 0.24
# Noise is called striped if rows and columns share this much of its variance.
LEAST_STRIPES = 0.03


@dataclass(frozen=True)
class Simulation:
    shots: Shots
    kinds: list[str]
    window: tuple[slice, slice]  # the part that the estimator is given
    tables: Array | None  # if it is told of them

    @property
    def image(self) -> Array:
        """The first exposure, as (channels, height, width)."""
        return self.shots.pair[0, :, *self.window]

    @property
    def usable(self) -> Array | None:
        return None if self.shots.usable is None else self.shots.usable[self.window]


def simulate(dice: Dice) -> Simulation:
    detector = DETECTORS.draw(dice)
    usual, share = USUAL_SCENES.get(detector, ((), 0))
    name = SCENES.draw(dice, usual if dice.chance(share) else ())
    scene, side = make_scene(name, dice), KEPT
    if "camera" not in detector and detector != "converted_raw":
        scene = (
            in_colour(scene, dice)
            if dice.chance(0.22 if detector in ("gaussian", "student") else 0.08)
            else mix(TO_YCC[:1], scene)
            if len(scene) == 3
            else scene
        )
    if dice.chance(0.22 if name in BODIES else 0.07):
        side = int(dice.factor(40, 140))
        scene = shrunk(scene, side) if dice.chance(0.75) else scene
    elif name in BODIES and dice.chance(0.2):  # a montage of small slices, as scanners store fast series
        scene = shrunk(scene, int(dice.factor(48, 100)))
    shots, kinds = DETECTORS.kinds[detector](scene, dice), [name, detector]
    for chance in (0.48, 0.25, 0.15):
        if shots.finished or not dice.chance(chance):
            break
        kinds.append(STEPS.draw(dice, POINTWISE if shots.tail > HEAVIEST_MIXED_TAIL else ()))
        shots = STEPS.kinds[kinds[-1]](shots, dice)
    shots = shots if shots.finished else stored(shots, dice)
    top, left = (dice.rng.integers(SIDE - KEPT, size=2) * dice.chance(0.3)).tolist()
    told = shots.tables is not None and not top and not left and dice.chance(0.6)
    window = slice(top, top + side), slice(left, left + side)
    return Simulation(shots, kinds, window, np.array(shots.tables) if told else None)


def sample(seed: tuple[int, ...]) -> dict[str, Array]:
    """Return the features and the targets of one image. Too few blocks are made up by repeating them."""
    dice = Dice(np.random.default_rng(seed))
    while True:
        simulation = simulate(dice)
        try:
            surveys = [survey_plane(plane, simulation.usable, None, None) for plane in simulation.image]
            if all(survey.pixels.shape == simulation.image.shape[1:] for survey in surveys):
                lattice = cut_lattice(surveys)
                break
        except NoEstimateError:
            continue
    step = surveys[len(surveys) // 2].sensor.step
    description = describe(lattice, step, simulation.tables)
    blocks, whole = targets(simulation, surveys, lattice, description.unit, step)
    order = np.resize(dice.rng.permutation(len(lattice.y)), MOST_SEEN)
    return {
        "features": description.features[order].astype(np.float16),
        "places": np.column_stack([lattice.y, lattice.x, lattice.present])[order].astype(np.float16),
        "blocks": blocks[order].astype(np.float16),
        "whole": whole.astype(np.float32),
        "kinds": np.isin(KINDS, simulation.kinds),
    }


def targets(
    simulation: Simulation, surveys: list[Survey], lattice: Lattice, unit: float, step: float
) -> tuple[Array, Array]:
    """Return the truth for each block and for the whole image, in the order of the network's outputs."""
    shots, channels = simulation.shots, len(surveys)

    def blocks_of(planes: Array) -> Array:
        return cut_view(planes, *lattice.starts)[..., lattice.used]

    known = holds_data(surveys, simulation.image, *map(np.arange, simulation.image.shape[1:]))
    known = blocks_of(np.ones((1, *simulation.image.shape[1:]), bool) if known is None else known[None])
    variance = (blocks_of(shots.true_variance()[:, *simulation.window]) * known).sum(axis=(1, 2), dtype=float)
    variance = (variance / known.sum(axis=(1, 2)) + VARIANCE_FLOOR * step**2) / unit**2 + 1e-4
    first, second = (blocks_of(planes[:, *simulation.window]) / unit for planes in shots.pair)
    # What two exposures share is the scene.
    shared = (rings(BLOCK, TEXTURE_RINGS)[0] @ (transform(first) * transform(second))).mean(axis=0)
    texture = np.arcsinh(TEXTURE_SCALE * (shared / variance.mean(axis=0)).clip(-0.5, 50))
    noise = (first - second) * known
    noise = noise.clip(-8 * np.sqrt(variance[:, None, None]), 8 * np.sqrt(variance[:, None, None]))
    coefficients = transform(noise.astype(np.float32))
    stripes = sum(stripe_powers(coefficients.mean(axis=0), *np.nonzero(lattice.used))) / (
        np.mean(np.square(noise)) + 1e-9
    )
    traits = {**vars(shots), "striped": stripes > LEAST_STRIPES}
    power = rings(BLOCK, SPECTRUM_RINGS) @ np.square(coefficients).sum(axis=-1).T
    spectra = np.log(power / (np.square(noise).sum(axis=-1).mean(axis=(1, 2)) + 1e-9) + 1e-3).T
    products = noise.reshape(channels, -1) @ noise.reshape(channels, -1).T + 1e-9 * np.eye(channels)
    colours = (products / np.sqrt(np.outer(*2 * [np.diag(products)])))[np.triu_indices(channels, 1)]
    return (
        np.column_stack([np.tile(np.log(variance.T), 3 // channels), texture]),
        np.r_[
            len(lattice.y), channels, shots.tail, [traits[name] for name in TRAITS],
            np.resize(colours, 3), np.tile(spectra.ravel(), 3 // channels),
        ],
    )  # fmt: skip
