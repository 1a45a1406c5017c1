"""From grey planes to their estimates: the constant regions, the survey, and the noise field."""

from collections.abc import Iterator
from contextlib import contextmanager

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.estimation.figures import with_field
from noiseest.estimation.means import with_mean, with_regions
from noiseest.estimation.planes import Plane, check_plane
from noiseest.estimation.pooling import skipped
from noiseest.estimation.results import ChannelEstimate
from noiseest.methods.choice import noise_field
from noiseest.network.prediction import predict
from noiseest.settings import Settings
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
                channels[index] = with_mean(channels[index], settings)
    together = len(surveys) == 3 and len({survey.pixels.shape for survey in surveys.values()}) == 1
    for indices in [list(surveys)] if together else [[index] for index in surveys]:
        with skipping(*indices):
            predictions = predict([surveys[index] for index in indices], tables, settings.quick)
            for index, prediction in zip(indices, predictions, strict=True):
                with skipping(index):
                    field, shape = (
                        noise_field(prediction, settings, planes[index].place.stride > 1),
                        planes[index].pixels.shape,
                    )
                    channels[index] = with_field(channels[index], field, prediction.survey, shape, settings)
    return channels
