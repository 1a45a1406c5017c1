"""The pictures that the command writes, as the bytes of files."""

from collections.abc import Iterable

from noiseest.estimation.results import NoiseEstimate, map_panel, shown_channels
from noiseest.planes import Plane
from noiseest.plots.canvas import render
from noiseest.plots.noisemap import map_figure
from noiseest.records.record import Record
from noiseest.records.wording import printable, title_of
from noiseest.report.histograms import histograms_figure
from noiseest.report.overlay import overlay_figure
from noiseest.report.pages import report_page
from noiseest.report.sections import report_sections
from noiseest.report.shown import heading, shown_planes
from noiseest.report.spectrum import spectrum_figure


def draw(kind: str, extension: str, record: Record, result: NoiseEstimate, planes: Iterable[Plane]) -> bytes:
    """Return the report, or a figure in the format of this extension. Without one it is a PNG."""
    if kind == "report":
        return report_page(record, result.warnings, report_sections(result, planes))
    title = heading(result, printable(title_of(record)))
    if kind == "overlay":
        figure = overlay_figure(shown_planes(result, planes), title)
    elif kind == "spectrum":
        figure = spectrum_figure(result, title)
    elif kind == "map":
        figure = map_figure([map_panel(plane) for plane in shown_channels(result)], title)
    else:
        figure = histograms_figure(result, title)
    return render(figure, extension[1:] or "png")
