"""From the first prediction to the final noise field.

1. The user's `noise` names the refinement, and so does a finite `nu`. Otherwise the network's traits do.
2. `calibration` joins the refinement with the prediction, and gives the result its interval.
3. With `coils`, the field of the magnitude is then turned into that of one receiver channel.
"""

import math
from contextlib import suppress
from dataclasses import replace

from noiseest.errors import NoEstimateError
from noiseest.field.field import NoiseField
from noiseest.methods import calibration, learned, magnitude, photon
from noiseest.methods.likelihood import measure as likelihood
from noiseest.network.prediction import Prediction
from noiseest.settings import Settings
from noiseest.studentt.state import NU_MAX

# A refinement is tried if its model has at least this chance.
WORTH_TRYING = 0.03
# The network is unsure if its interval reaches further than this below its prediction, in log std.
UNSURE = 0.1
# If this share of the pixels lie on a limit, the noise may be clipped, whatever it looks like.
PILED = 0.15
# Rounding hides noise below this share of the step between levels, unless that step is one photon.
SMOOTH = 0.25
# A JPEG has rounded most of the noise to 0 if what is left is less than this share of its step.
ROUNDED_AWAY = 0.25
# Rows and columns that share less of the variance than this are taken as they are measured. More may be the
# scene's own lines: surely so if the network gives stripes less than the second chance, and perhaps up to even odds.
SLIGHT_STRIPES, UNSTRIPED = 0.05, 0.15


def noise_field(prediction: Prediction, settings: Settings, raw: bool = False) -> NoiseField:
    """A `raw` plane comes straight from a sensor's mosaic, so that its pixels are independent."""
    if raw and settings.noise == "auto" and not settings.quick and prediction.traits.linear < WORTH_TRYING:
        settings = replace(settings, noise="white")
    if max(prediction.traits.student, prediction.traits.linear) < WORTH_TRYING:
        prediction = learned.without_ringing(prediction)
    traits, field = prediction.traits, calibrated_field(prediction, settings)
    field = replace(
        field,
        correlated=field.correlated or settings.noise == "correlated",
        colour_correlation=prediction.colour_correlation,
        compressed=prediction.std < ROUNDED_AWAY * prediction.jpeg_step,
        magnitude=traits.magnitude > 0.5 and not settings.coils,
    )
    field = magnitude.per_channel(field, prediction, settings.coils) if settings.coils else field
    return with_stripes(field, prediction)


def calibrated_field(prediction: Prediction, settings: Settings) -> NoiseField:
    survey, nu, refined, chance = prediction.survey, settings.nu, None, None
    if forced := forced_method(settings):
        refined = refine(prediction, forced, settings)
    elif not settings.quick:
        method, chance = likeliest_method(prediction)
        with suppress(NoEstimateError):  # the refinement's small blocks hold nothing that it can use
            refined = refine(prediction, method, settings)
        if method != "likelihood" and survey.clipped_share > PILED and prediction.colour_correlation is None:
            with suppress(NoEstimateError):
                # The network has then read the stored pixels, and has no say on the noise before clipping.
                if clipped := likelihood.as_clipped_noise(prediction, nu):
                    return clipped
    field = calibration.calibrated(prediction, refined, chance, nu)
    if field.method == "learned":
        check_shows_noise(prediction)
    return field


def check_shows_noise(prediction: Prediction) -> None:
    survey = prediction.survey
    if prediction.std < SMOOTH * survey.sensor.step and not photon.may_be_counts(prediction):
        raise NoEstimateError("The image shows no noise: its flat parts are smooth to within their rounding.")
    if survey.saturated_share > 0.5 and prediction.reach[0] > 2 * UNSURE:
        raise NoEstimateError(
            "The image is mostly clipped, and what is left cannot be told from the scene. Record it less brightly."
        )


def forced_method(settings: Settings) -> str | None:
    if settings.noise == "auto":
        return None if settings.nu is None or settings.nu >= NU_MAX or settings.quick else "likelihood"
    return {"white": "likelihood", "photon": "photon", "correlated": "learned"}[settings.noise]


def likeliest_method(prediction: Prediction) -> tuple[str, float]:
    """Return the refinement to try, and the chance that its model fits. Where both fit, only one gives a tail."""
    traits = prediction.traits
    if traits.student > max(min(traits.linear, 0.5), WORTH_TRYING):
        return "likelihood", traits.student
    if photon.may_be_counts(prediction):  # a variance that equals the mean is seldom chance
        return "photon", max(traits.linear, 0.5)
    if traits.linear > WORTH_TRYING:
        return "photon", traits.linear
    # Where the network is unsure of a grey image, a fit to its plain parts may know better.
    if prediction.reach[0] > UNSURE and prediction.colour_correlation is None and not prediction.jpeg_step:
        return "likelihood", traits.student
    return "learned", 1.0


def refine(prediction: Prediction, method: str, settings: Settings) -> NoiseField | None:
    if method == "likelihood":
        return likelihood.measure(prediction, settings.nu)
    return photon.measure(prediction) if method == "photon" else None


def with_stripes(field: NoiseField, prediction: Prediction) -> NoiseField:
    shares, chance = prediction.stripe_shares, prediction.traits.striped
    if sum(shares) < SLIGHT_STRIPES or chance > 0.5:
        overall = field.level.overall(prediction.survey.cells) * (field.tail.std_ratio or 1)
        rows, columns = (
            min(prediction.std, overall) * math.sqrt(share / max(sum(shares), 1)) for share in shares
        )
        return replace(field, stripes=(rows, columns))
    message = (
        "Whole rows or columns share an offset, which may be noise or lines in the scene. "
        "To tell them apart, take a second exposure and use `noiseest repeats`."
    )
    return replace(
        field, stripes=None, doubts=(*field.doubts, *[("banding", message)] * (chance > UNSTRIPED))
    )
