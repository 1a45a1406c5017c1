"""The doubt of planes that are read alone, since they cancel one another's noise."""

from dataclasses import replace

from noiseest.estimation.findings import is_wide
from noiseest.estimation.messages import worded
from noiseest.estimation.results import ChannelEstimate, Interval
from noiseest.field.finding import Finding


def may_be_scene(entry: ChannelEstimate) -> ChannelEstimate:
    """What both neighbouring planes and neighbouring pixels share looks just like a texture that changes.

    So the intervals reach down to the finest noise, which no texture reaches.
    """
    if entry.noise != "correlated" or not entry.profile:
        return entry
    share = entry.profile.spectrum.white_floor()

    def lowered(ends: Interval | None, value: float) -> Interval | None:
        return ends and (min(ends[0], share * value), ends[1])

    sigma_ci, std_ci = lowered(entry.sigma_ci, entry.sigma), lowered(entry.std_ci, entry.std or 0)
    doubts = worded(Finding("inconsistent.planes")) if is_wide(sigma_ci, entry.step or 0) else ()
    return replace(entry, sigma_ci=sigma_ci, std_ci=std_ci, warnings=(*entry.warnings, *doubts))
