"""The one place where the prediction and a refinement become a level with a 95 % interval.

Two stories are possible. Either the refinement's model fits, and both figures measure the level, each with its own
error. Or it does not, and only the prediction holds. The network's traits say how likely the first story is, and
the distance between the two figures adds its own evidence. The likelier story gives the level, and the interval
covers 95 % of both together.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from noiseest.field.field import Z95, NoiseField
from noiseest.methods import learned
from noiseest.network.prediction import TAMED_TAIL, Prediction, tamed_variance

# Real instruments differ from simulated ones. On real pairs of exposures the network's interval holds once it
# is this many times as wide, below the prediction and above it. Colour cameras' own denoisers differ most, and leave
# more noise than the simulated ones.
WIDENING, CAMERA_WIDENING = (1.4, 1.4), (1.4, 2.3)
# No interval reaches less far than this in log std, since real truths are no better known.
LEAST_REACH = 0.02, 0.02
# In cameras' own JPEG files the true level lies this share of the network's upward reach above the prediction.
JPEG_SHORTFALL = 0.5
# An image unlike any in training may be off by this much in log std.
NOVEL_REACH = 0.4
# Tails heavier than Cauchy's swamp its features. The reach grows by this for each further unit of 1/nu.
BEYOND_CAUCHY = 2.0
# Where the network denies a model that explains the second share of an image, the first share still fit it.
FITS_ANYWAY, CONVINCING = 0.9, 0.3
# A refinement with less chance than this has no say, not even by disagreeing.
LEAST_CHANCE = 0.3
# The chance of a model whose residuals do not fit is raised to this power: 0.95 stays likely, and 0.8 does not.
MISFIT_POWER = 6
# A refinement whose model does not fit is off by about this much in log std.
MISFIT_ERROR = 0.15
# Only about this share of a refinement's error is its own. The prediction has the rest too, and cannot average it out.
OWN_SHARE = 0.4
# Errors have heavier tails than a Gaussian. They are weighed as a Student-t law of this nu.
ERROR_NU = 4


@dataclass(frozen=True)
class Belief:
    """Where the true log level may lie: a centre, and how far the 95 % interval reaches below and above it."""

    centre: float
    below: float
    above: float

    @property
    def error(self) -> float:
        return (self.below + self.above) / (2 * Z95)

    @property
    def ends(self) -> tuple[float, float]:
        return self.centre - self.below, self.centre + self.above

    def chance_below(self, values: np.ndarray) -> np.ndarray:
        """A logistic law on either side, with 2.5 % beyond each end."""
        distance = (values - self.centre) / np.where(values < self.centre, self.below, self.above)
        return 0.5 + 0.5 * np.tanh(math.atanh(0.95) * distance)


def calibrated(
    prediction: Prediction, refined: NoiseField | None, chance: float | None, nu: float | None
) -> NoiseField:
    """`chance` is the probability that the model of `refined` fits, or None if the user has said that it does."""
    read, doubts = belief_of_prediction(prediction), novelty_doubt(prediction)
    if refined is None or (chance is not None and prior_chance(refined, prediction, chance) < LEAST_CHANCE):
        return with_belief(learned.measure(prediction, nu), 0.0, read, doubts)
    own = belief_of_refinement(refined, prediction)
    if chance is not None and own.error > MISFIT_ERROR + 3 * read.error:  # it has found nothing to hold on to
        return with_belief(learned.measure(prediction, nu), 0.0, read, doubts)
    joint = own if chance is None else combined(read, own)
    fitting = 1.0 if chance is None else chance_of_fit(read, own, prior_chance(refined, prediction, chance))
    belief = mixed(joint, read, fitting) if fitting > 0.5 else mixed(read, joint, 1 - fitting)
    if own.ends[0] > read.ends[1] or own.ends[1] < read.ends[0]:
        # A field with heavy tails reports a scale, which lies below the figure that is compared.
        to_scale = math.log(tamed_variance(1 / refined.tail.nu)) / 2 * (fitting > 0.5)
        low, high = min(own.ends[0], read.ends[0]), max(own.ends[1], read.ends[1] + to_scale)
        belief = Belief(belief.centre, belief.centre - low, high - belief.centre)
        doubts = (*doubts, disagreement_doubt(refined.method, own.centre))
    if fitting > 0.5:
        return with_belief(refined, own.centre, belief, doubts)
    return with_belief(learned.measure(prediction, nu), 0.0, belief, doubts)


def belief_of_prediction(prediction: Prediction) -> Belief:
    """Beliefs count the log level from that of the prediction."""
    beyond_cauchy = BEYOND_CAUCHY * max(prediction.tail - 1, 0)
    further = math.hypot(
        Z95 * prediction.sampling_error, NOVEL_REACH * (prediction.novelty > 1), beyond_cauchy
    )
    camera = prediction.colour_correlation is not None
    below, above = (
        math.hypot(widening * reach, least, further)
        for widening, reach, least in zip(
            CAMERA_WIDENING if camera else WIDENING, prediction.reach, LEAST_REACH, strict=True
        )
    )
    shortfall = JPEG_SHORTFALL * prediction.reach[1] * (camera and prediction.jpeg_step > 0)
    return Belief(shortfall, below + shortfall, above - shortfall)


def belief_of_refinement(field: NoiseField, prediction: Prediction) -> Belief:
    """Compare in the figure that the network reads, which hardly depends on how the tail was fitted."""
    cells, reach = prediction.survey.cells, Z95 * tamed_error(field) + 1e-9
    level = field.level.overall(cells) * math.sqrt(tamed_variance(1 / field.tail.nu))
    return Belief(math.log(level / prediction.level.overall(cells)), reach, reach)


def tamed_error(field: NoiseField) -> float:
    return field.std_error if field.tail.nu > 4 else field.error


def prior_chance(refined: NoiseField, prediction: Prediction, chance: float) -> float:
    """A model that the network denies may fit all the same, and the likelier so, the more of the image it explains."""
    # Its residuals may speak against it, or tails that only it sees. Then the network must be all the surer.
    if refined.misfit or 1 / refined.tail.nu > 2 * prediction.tail + TAMED_TAIL:
        return chance**MISFIT_POWER
    return chance + (1 - chance) * FITS_ANYWAY * min(refined.explained / CONVINCING, 1)


def chance_of_fit(read: Belief, own: Belief, prior: float) -> float:
    """Update the chance that a model fits by how far its refinement lies from the prediction."""

    def density(error: float) -> float:
        return (1 + ((own.centre - read.centre) / error) ** 2 / ERROR_NU) ** (-(ERROR_NU + 1) / 2) / error

    apart = math.hypot(read.error, own.error)
    fits, fails = prior * density(apart), (1 - prior) * density(math.hypot(apart, MISFIT_ERROR))
    return fits / (fits + fails)


def combined(read: Belief, own: Belief) -> Belief:
    """Weigh both by their precision. They see the same pixels, so the result is no surer than the better one."""
    share = read.error**2 / (read.error**2 + (OWN_SHARE * own.error) ** 2)
    return Belief(
        read.centre + share * (own.centre - read.centre),
        min(read.below, own.below),
        min(read.above, own.above),
    )


def mixed(likelier: Belief, other: Belief, chance: float) -> Belief:
    """Keep the likelier centre, and cover 95 % of the two beliefs together."""
    (low, high), (other_low, other_high) = likelier.ends, other.ends
    values = np.linspace(min(low, other_low), max(high, other_high), 200)
    shares = chance * likelier.chance_below(values) + (1 - chance) * other.chance_below(values)
    ends = np.interp([0.025, 0.975], shares, values).tolist()
    return Belief(likelier.centre, likelier.centre - min(ends[0], low), max(ends[1], high) - likelier.centre)


def with_belief(
    field: NoiseField, offset: float, belief: Belief, doubts: tuple[tuple[str, str], ...]
) -> NoiseField:
    """Move a field, whose log level lies at `offset`, to the belief's centre, and give it that interval."""
    factor = math.exp(belief.centre - offset)
    # What the tail adds to the error of sigma, or to that of std, comes on top.
    tamed = tamed_error(field)
    error, std_error = (math.sqrt(max(own**2 - tamed**2, 0)) for own in (field.error, field.std_error))
    return replace(
        field,
        level=field.level.scaled(factor),
        curve=field.curve if field.method == "photon" else field.curve.scaled(factor),
        error=error,
        std_error=std_error,
        reach=(belief.below, belief.above),
        doubts=(*field.doubts, *doubts),
    )


def novelty_doubt(prediction: Prediction) -> tuple[tuple[str, str], ...]:
    message = (
        "The image is unlike any that the network was trained on. Go by the wide interval, or take a second "
        "exposure and use `noiseest repeats`."
    )
    return (("unfamiliar", message),) if prediction.novelty > 1 else ()


def disagreement_doubt(method: str, offset: float) -> tuple[str, str]:
    model = {"likelihood": "independent noise", "photon": "photon noise"}[method]
    return (
        "inconsistent",
        f"A fit of {model} gives {math.exp(offset):.2f} times the level that the network reads. The interval takes "
        "in both. To settle it, take a second exposure and use `noiseest repeats`.",
    )
