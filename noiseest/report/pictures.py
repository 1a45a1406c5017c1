"""The pictures that the command writes, as the bytes of files."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from matplotlib.axes import Axes

from noiseest.estimation.planes import Plane
from noiseest.estimation.results import ChannelEstimate, NoiseEstimate
from noiseest.report.canvas import MAX_CHANNELS, heading, new_figure, render, shown_channels
from noiseest.report.curve import draw_curve
from noiseest.report.histograms import draw_histogram, histograms_figure
from noiseest.report.noisemap import map_figure
from noiseest.report.overlay import overlay_figure, shown_planes
from noiseest.report.residuals import draw_residuals
from noiseest.report.spectrum import draw_spectrum

# Sharp on a phone, and small enough to embed.
REPORT_DPI = 130


def draw(kind: str, extension: str, result: NoiseEstimate, planes: Iterable[Plane], name: str) -> bytes:
    title = heading(result, name)
    if kind == "overlay":
        figure = overlay_figure(shown_planes(result, planes), title)
    else:
        figure = (
            map_figure(shown_channels(result), title) if kind == "map" else histograms_figure(result, title)
        )
    return render(figure, extension[1:].lower() or "png")


def report_sections(result: NoiseEstimate, planes: Iterable[Plane]) -> Iterator[tuple[str, str, list[bytes]]]:
    """Yield titles, notes and panels. Each panel is a picture of its own, so that a narrow page can stack them."""
    channels = shown_channels(result)

    def panels(*painters: Callable[[Axes, ChannelEstimate], None]) -> list[bytes]:
        images = []
        for paint in painters:
            for channel in channels:
                figure = new_figure(4.1, 3.2, "")
                paint(figure.subplots(), channel)
                images.append(render(figure, dpi=REPORT_DPI))
        return images

    note = "The marked areas should hold no visible detail."
    if len(result.channels) > MAX_CHANNELS:
        note += f" The pictures show the first {MAX_CHANNELS} channels."
    overlays = [overlay_figure([pair]) for pair in shown_planes(result, planes)]
    yield "Where it was measured", note, [render(figure, dpi=REPORT_DPI) for figure in overlays]
    if channels[0].evidence:
        note = "One colour means the same noise everywhere. Grey areas are blank or hold no data."
        yield "Noise map", note, [render(map_figure([channel]), dpi=REPORT_DPI) for channel in channels]
        yield (
            "Does the law fit?",
            "The points should follow the solid line into the tails.",
            panels(draw_residuals),
        )
        note = "A level curve means one scale everywhere. A level spectrum means white noise."
        yield "Brightness and frequency", note, panels(draw_curve, draw_spectrum)
    note = "A fit in each block that Kendall's test calls constant. Texture and clipping bias their means."
    histograms = panels(partial(draw_histogram, key="nu"), partial(draw_histogram, key="sigma"))
    yield "Constant regions", note, histograms
