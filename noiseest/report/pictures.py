"""The pictures that the command writes, as the bytes of files."""

from collections.abc import Iterable

from noiseest.estimation.results import NoiseEstimate, map_panel, shown_channels
from noiseest.planes import Plane
from noiseest.plots.canvas import render
from noiseest.plots.noisemap import map_figure
from noiseest.report.histograms import histograms_figure
from noiseest.report.overlay import overlay_figure
from noiseest.report.sections import report_sections
from noiseest.report.shown import heading, shown_planes
from noiseest.report.spectrum import spectrum_figure

__all__ = ["draw", "report_sections"]


def draw(kind: str, extension: str, result: NoiseEstimate, planes: Iterable[Plane], name: str) -> bytes:
    title = heading(result, name)
    if kind == "overlay":
        figure = overlay_figure(shown_planes(result, planes), title)
    elif kind == "spectrum":
        figure = spectrum_figure(result, title)
    elif kind == "map":
        figure = map_figure([map_panel(plane) for plane in shown_channels(result)], title)
    else:
        figure = histograms_figure(result, title)
    return render(figure, extension[1:].lower() or "png")
