"""From grey planes to their estimates: the constant regions, the survey, and the noise field."""

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.estimation.figures import with_field
from noiseest.estimation.means import with_mean, with_regions
from noiseest.estimation.pooling import skipped
from noiseest.estimation.results import ChannelEstimate
from noiseest.planes import Plane, check_plane
from noiseest.settings import Settings
from noiseest.single.measure import measure_planes
from noiseest.survey.blocks import SIZE
from noiseest.survey.survey import Survey, survey_plane


def estimate_planes(planes: list[Plane], tables: Array | None, settings: Settings) -> list[ChannelEstimate]:
    """Estimate one plane, or the three of a colour image, which the network reads together."""
    channels = [ChannelEstimate(name=plane.name, place=plane.place) for plane in planes]
    surveys: dict[int, Survey] = {}
    refined = settings.aggregate == "refined"
    for index, plane in enumerate(planes):
        try:
            check_plane(plane, SIZE if refined else settings.min_block_size)
            if not settings.quick:
                channels[index] = with_regions(channels[index], plane, settings)
            if refined:
                surveys[index] = survey_plane(
                    plane.pixels, plane.usable, settings.range, plane.bounds, settings.quick
                )
            else:
                channels[index] = with_mean(channels[index], plane, settings)
        except NoEstimateError as error:
            channels[index] = skipped(channels[index], error)
    measured = measure_planes(list(surveys.values()), settings, tables, raw=planes[0].place.stride > 1)
    for index, found in zip(surveys, measured, strict=True):
        if isinstance(found, NoEstimateError):
            channels[index] = skipped(channels[index], found)
        else:
            shape = planes[index].pixels.shape
            channels[index] = with_field(channels[index], found.field, found.survey, shape, settings)
    return channels
