"""From grey planes to their estimates: the constant regions, the survey, and the noise field."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.estimation.figures import with_field
from noiseest.estimation.means import with_mean, with_regions
from noiseest.estimation.pooling import skipped
from noiseest.estimation.results import ChannelEstimate
from noiseest.field.field import NoiseField
from noiseest.field.ripples import Ripple
from noiseest.network.prediction import Prediction
from noiseest.network.reading import predict
from noiseest.planes import Plane, check_plane
from noiseest.settings import Settings
from noiseest.single.choice import noise_field
from noiseest.single.interference import with_ripple, without_ripple
from noiseest.survey.blocks import SIZE
from noiseest.survey.survey import Survey, survey_plane


def estimate_planes(planes: list[Plane], tables: Array | None, settings: Settings) -> list[ChannelEstimate]:
    """Estimate one plane, or the three of a colour image, which the network reads together."""
    channels = [ChannelEstimate(name=plane.name, place=plane.place) for plane in planes]
    surveys: dict[int, Survey] = {}

    @contextmanager
    def skipping(*indices: int) -> Iterator[None]:
        try:
            yield
        except NoEstimateError as error:
            for index in indices:
                channels[index] = skipped(channels[index], error)

    refined = settings.aggregate == "refined"
    for index, plane in enumerate(planes):
        with skipping(index):
            check_plane(plane, SIZE if refined else settings.min_block_size)
            if not settings.quick:
                channels[index] = with_regions(channels[index], plane, settings)
            if refined:
                surveys[index] = survey_plane(
                    plane.pixels, plane.usable, settings.range, plane.bounds, settings.quick
                )
            else:
                channels[index] = with_mean(channels[index], plane, settings)
    together = len(surveys) == 3 and len({survey.pixels.shape for survey in surveys.values()}) == 1
    for indices in [list(surveys)] if together else [[index] for index in surveys]:
        with skipping(*indices):
            predictions = predictions_of([surveys[index] for index in indices], tables, settings)
            for index, (prediction, ripple) in zip(indices, predictions, strict=True):
                with skipping(index):
                    plane, survey = planes[index], prediction.survey
                    field = fitted_field(prediction, ripple, settings, raw=plane.place.stride > 1)
                    channels[index] = with_field(channels[index], field, survey, plane.pixels.shape, settings)
    return channels


def field_of(survey: Survey, settings: Settings) -> NoiseField:
    """Return the noise field of one grey plane, by the same steps as `estimate_planes`."""
    return fitted_field(*predictions_of([survey], None, settings)[0], settings)


def fitted_field(
    prediction: Prediction, ripple: Ripple | None, settings: Settings, raw: bool = False
) -> NoiseField:
    """Fit a model to what the network has read, and count the ripple that was taken out before."""
    field = noise_field(prediction, settings, raw)
    if not (ripple and field.tail.std_ratio):
        return field
    std = field.std(prediction.survey.cells)
    return with_ripple(field, ripple, ripple.share * (prediction.std / std) ** 2)


def predictions_of(
    surveys: list[Survey], tables: Array | None, settings: Settings
) -> list[tuple[Prediction, Ripple | None]]:
    """Return each plane's prediction, and any ripple that was taken out first, in units of its variance."""
    first = predict(surveys, tables, settings.quick)
    found = [None if settings.quick else without_ripple(prediction) for prediction in first]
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
