"""Each kind of picture, as the bytes of a file."""

from collections.abc import Iterable

from noiseest.estimation.planes import Plane
from noiseest.estimation.results import NoiseEstimate
from noiseest.plots.canvas import render
from noiseest.plots.histograms import histograms_figure
from noiseest.plots.overlay import overlay_figure


def draw(kind: str, extension: str, result: NoiseEstimate, planes: Iterable[Plane], name: str) -> bytes:
    figure = overlay_figure(result, planes, name) if kind == "overlay" else histograms_figure(result, name)
    return render(figure, extension[1:].lower() or "png")
