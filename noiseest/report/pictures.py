"""The pictures that the command writes, as the bytes of files."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from matplotlib.axes import Axes

from noiseest.estimation.planes import Plane
from noiseest.estimation.results import ChannelEstimate, NoiseEstimate
from noiseest.report.canvas import heading, new_figure, render, shown_channels, shown_planes
from noiseest.report.curve import draw_curve
from noiseest.report.histograms import draw_histogram, histograms_figure
from noiseest.report.noisemap import map_figure
from noiseest.report.overlay import overlay_figure
from noiseest.report.residuals import draw_residuals
from noiseest.report.scene import scene_figure
from noiseest.report.spectrum import draw_spectrum

# Sharp on a phone, and small enough to embed.
REPORT_DPI = 120


@dataclass(frozen=True)
class Section:
    """Each panel is a PNG file of its own, so that a narrow page can stack them."""

    title: str
    note: str  # what a good one looks like
    images: list[bytes]


def draw(kind: str, extension: str, result: NoiseEstimate, planes: Iterable[Plane], name: str) -> bytes:
    title = heading(result, name)
    if kind == "overlay":
        figure = overlay_figure(shown_planes(result, planes), title)
    elif kind == "map":
        figure = map_figure([[channel] for channel in shown_channels(result)], title)
    else:
        figure = histograms_figure(result, title)
    return render(figure, extension[1:].lower() or "png")


def report_sections(result: NoiseEstimate, planes: Iterable[Plane]) -> list[Section]:
    """The first section goes on the page's first screen."""
    pairs, channels = shown_planes(result, planes), shown_channels(result)
    png = partial(render, dpi=REPORT_DPI)

    def panels(
        *painters: Callable[[Axes, ChannelEstimate], None], among: list[ChannelEstimate] = channels
    ) -> list[bytes]:
        images = []
        for paint in painters:
            for channel in among:
                figure = new_figure(4.1, 3.2, "")
                paint(figure.subplots(), channel)
                images.append(png(figure))
        return images

    # The colours of a photograph are shown as one. Of anything else, the middle plane is.
    front = (
        pairs[:3]
        if len(pairs) > 2 and all(plane.colour for plane, _ in pairs[:3])
        else [pairs[len(pairs) // 2]]
    )
    sections = [Section("The image", "", [png(scene_figure(front))])]
    if channels[0].evidence:
        maps = png(map_figure([[channel for _, channel in front]], side=4.4))
        note = "A good map is smooth, or follows the brightness. It does not trace the texture. Grey holds no data."
        law = (
            "The differences between frames. Good ones are symmetric, and have no second bump."
            if result.method == "repeats"
            else "With a good fit, the points follow the solid line into the tails."
            if result.method == "likelihood"
            else "This method assumes no law, so the points may leave the line. Good ones have a single peak."
        )
        sections = [
            Section("The image and its noise", note, [*sections[0].images, maps]),
            Section(
                "Noise against brightness",
                "A good curve passes through its bins. Photon noise rises, and read noise is level.",
                panels(draw_curve),
            ),
            Section("Residuals", law, panels(draw_residuals)),
            Section(
                "Spectrum",
                "A good spectrum is smooth: level for white noise, falling for correlated. Spikes are patterns.",
                panels(draw_spectrum),
            ),
        ]
    overlays = [png(overlay_figure([pair], side=4.4)) for pair in pairs]
    sections.append(
        Section(
            "Where it was measured",
            "Good areas hold no visible detail, unless the scene cancels between repeats.",
            overlays,
        )
    )
    if among := [channel for channel in channels if channel.regions]:
        histograms = panels(
            partial(draw_histogram, key="nu"), partial(draw_histogram, key="sigma"), among=among
        )
        note = (
            "A fit in each block that Kendall's test calls constant. Good ones cluster near the headline, "
            "and texture raises them."
        )
        sections.append(Section("The paper's constant regions", note, histograms))
    return sections
