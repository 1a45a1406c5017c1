"""The entry point for planes that are measured alone: from their surveys to their noise fields."""

from dataclasses import dataclass, replace

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.field.field import NoiseField
from noiseest.field.ripples import Ripple
from noiseest.network.prediction import Prediction
from noiseest.network.reading import predict
from noiseest.settings import Settings
from noiseest.single.ambiguous import with_ripple
from noiseest.single.choice import noise_field
from noiseest.single.interference import without_ripple
from noiseest.survey.survey import Survey, survey_plane


@dataclass(frozen=True, eq=False)
class MeasuredPlane:
    """A plane's noise field, and the network's prediction that it started from."""

    field: NoiseField
    prediction: Prediction

    @property
    def survey(self) -> Survey:
        """The survey of the pixels that were measured, which are the plane's less any ripple."""
        return self.prediction.survey


def measure_planes(
    surveys: list[Survey], settings: Settings, tables: Array | None = None, raw: bool = False
) -> list[MeasuredPlane | NoEstimateError]:
    """Return each plane's noise, or the reason why it has no estimate.

    Three surveys of one shape are red, green and blue, which the network reads together. `tables` are a JPEG file's
    quantisation steps. `raw` planes come straight from a sensor's mosaic, so that their pixels are independent.
    """
    are_colours = len(surveys) == 3 and len({survey.pixels.shape for survey in surveys}) == 1
    if len(surveys) != 1 and not are_colours:
        return [found for survey in surveys for found in measure_planes([survey], settings, tables, raw)]
    try:
        predictions = predict_without_ripples(surveys, tables, settings.quick)
    except NoEstimateError as error:
        return [error] * len(surveys)
    return [fitted(prediction, ripple, settings, raw) for prediction, ripple in predictions]


def measure_plane(survey: Survey, settings: Settings) -> MeasuredPlane:
    """Return the noise of one grey plane, or raise the reason why it has no estimate."""
    (found,) = measure_planes([survey], settings)
    if isinstance(found, NoEstimateError):
        raise found
    return found


def predict_without_ripples(
    surveys: list[Survey], tables: Array | None, quick: bool
) -> list[tuple[Prediction, Ripple | None]]:
    """Return each plane's prediction, and any ripple that was taken out first, in units of its variance."""
    first = predict(surveys, tables, quick)
    found = [None if quick else without_ripple(prediction) for prediction in first]
    if not any(found):
        return [(prediction, None) for prediction in first]
    cleaned = [
        survey_plane(one[0], survey.usable, None, None) if one else survey
        for one, survey in zip(found, surveys, strict=True)
    ]
    return [
        (new, one and replace(one[1], share=one[1].share * (old.std / new.std) ** 2))
        for old, new, one in zip(first, predict(cleaned, tables), found, strict=True)
    ]


def fitted(
    prediction: Prediction, ripple: Ripple | None, settings: Settings, raw: bool
) -> MeasuredPlane | NoEstimateError:
    """Fit a model to what the network has read, and count the ripple that was taken out before."""
    try:
        field = noise_field(prediction, settings, raw)
    except NoEstimateError as error:
        return error
    if ripple and field.tail.std_ratio:
        std = field.std(prediction.survey.cells)
        field = with_ripple(field, ripple, ripple.share * (prediction.std / std) ** 2)
    return MeasuredPlane(field, prediction)
