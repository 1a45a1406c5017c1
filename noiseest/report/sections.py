"""What the report on one image shows, and what it says of each picture."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from matplotlib.axes import Axes

from noiseest.estimation.planes import Plane
from noiseest.estimation.results import ChannelEstimate, NoiseEstimate, by_label, map_panel, typical_plane
from noiseest.plots.canvas import new_figure, render, single_panel
from noiseest.plots.noisemap import draw_map
from noiseest.report.along import directions_of, draw_along
from noiseest.report.curve import curve_in_words, curve_of, draw_curve, draw_transfer
from noiseest.report.histograms import draw_histogram
from noiseest.report.overlay import add_legend, draw_channel
from noiseest.report.pattern import draw_pattern
from noiseest.report.residuals import draw_residuals
from noiseest.report.scene import Scene, scene_figure
from noiseest.report.shown import shown_planes
from noiseest.report.spectrum import draw_spectrum

# Sharp on a phone, and small enough to embed.
REPORT_DPI = 140
# A panel's width and height, in inches.
PANEL = 4.4, 3.3
RESIDUALS = "What is left of the pixels without the scene. "
WITH_LAW = "With a good fit, they follow the solid line."
WITHOUT_LAW = "No distribution was fitted to them, and their tails were not tested. Good ones have one peak."

Shown = tuple[Plane, ChannelEstimate]
Subject = TypeVar("Subject")


@dataclass(frozen=True)
class Section:
    """Each panel is a PNG file of its own, so that a narrow page can stack them."""

    title: str
    note: str  # what a good one looks like
    images: list[bytes]
    findings: tuple[str, ...] = ()  # figures in words
    folded: bool = False
    wide: bool = False  # whether even a single panel has a row of the page to itself
    thumbnail: bytes = b""  # of the first section: the image as a small JPEG file, for the index


def report_sections(result: NoiseEstimate, planes: Iterable[Plane]) -> list[Section]:
    """The first section goes on the page's first screen."""
    shown = shown_planes(result, planes)
    channels = [channel for _, channel in shown]
    sections = [front_section(shown)]
    if directions := directions_of(result):
        images = panels(lambda axes, direction: draw_along(axes, result, direction), directions)
        note = "A steady instrument has no jumps. The shaded area is the 95 % interval."
        sections.append(Section("Noise along the stack", note, images, wide=True))
    if channels[0].evidence:
        sections += evidence_sections(result, channels)
    sections += [overlay_section(shown), *region_sections(channels)]
    return sorted(sections, key=lambda section: not section.images)  # mere notes come last


def panels(paint: Callable[[Axes, Subject], None], subjects: Iterable[Subject]) -> list[bytes]:
    images = []
    for subject in subjects:
        figure = new_figure(*PANEL, "")
        paint(figure.subplots(), subject)
        images.append(render(figure, dpi=REPORT_DPI))
    return images


def front_section(shown: list[Shown]) -> Section:
    """The colours of a photograph are shown as one. Of anything else, a typical plane is."""
    colour = len(shown) > 2 and all(plane.colour for plane, _ in shown[:3])
    typical = typical_plane([channel for _, channel in shown])
    front = shown[:3] if colour else [pair for pair in shown if pair[1] is typical]
    plane, channel = front[0]
    scene = Scene.of([plane for plane, _ in front], channel.sigma)
    figures = [scene_figure(scene, "the image" if colour or plane.name == "gray" else plane.name)]
    note = f"The image is stretched linearly: {scene.stretch}."
    if channel.evidence:
        figure, axes = single_panel(plane.place.shape)
        draw_map(axes, [map_panel(channel) for _, channel in front])
        figures.append(figure)
        note += " A good map is smooth, or follows the brightness, and does not trace the texture. Grey holds no data."
    images = [render(figure, dpi=REPORT_DPI) for figure in figures]
    # A curve that was asked for is stated here, and any other beside its picture.
    stated = [one for _, one in (shown if len(shown) == len(by_label(one for _, one in shown)) else front)]
    findings = tuple(filter(None, (curve_in_words(one) for one in stated if one.curve and one.evidence)))
    return Section("The image and its noise", note, images, findings, thumbnail=scene.thumbnail())


def evidence_sections(result: NoiseEstimate, channels: list[ChannelEstimate]) -> Iterator[Section]:
    method = channels[0].method or ""
    yield curve_section(channels)
    if method == "repeats" or any(one.evidence and one.evidence.pattern is not None for one in channels):
        yield pattern_section(channels)
    yield Section(
        "Residuals",
        RESIDUALS + (WITH_LAW if channels[0].nu_ci else WITHOUT_LAW),
        panels(draw_residuals, channels),
    )
    note = "How the variance is spread over spatial frequencies. It is level if pixels are independent of each other."
    yield Section("Spectrum", note, panels(draw_spectrum, [result]))


def curve_section(channels: list[ChannelEstimate]) -> Section:
    # Processing correlates the noise, and then the slope counts no electrons.
    unasked = (channel for channel in channels if not channel.curve and channel.noise != "correlated")
    findings = tuple(filter(None, map(curve_in_words, unasked)))
    note = "A good curve passes through its points. Photon noise rises, and read noise is level."
    if any(curve_of(channel).gain for channel in channels):
        note += " The gain is the slope of the variance. It counts electrons only for a linear, unprocessed image."
    if all(channel.method == "repeats" and channel.std for channel in channels):
        return Section("Photon transfer curve", note, panels(draw_transfer, channels), findings)
    return Section("Noise against brightness", note, panels(draw_curve, channels), findings)


def pattern_section(channels: list[ChannelEstimate]) -> Section:
    found = [channel for channel in channels if channel.evidence and channel.evidence.pattern is not None]
    note = (
        "The middle of the mean frame, without its shading. A little temporal noise remains in the picture, "
        "but not in its std. Of several exposures, the picture shows the brightest, and std is pooled over all."
        if found
        else "The scene hides it. To measure it, take dark frames or flat fields with a camera that holds still."
    )
    return Section("Fixed pattern", note, panels(draw_pattern, found))


def overlay_section(shown: list[Shown]) -> Section:
    def paint(axes: Axes, pair: Shown) -> None:
        draw_channel(axes, *pair)
        add_legend(axes.figure, pair[1])

    note = {
        "repeats": "The scene cancels between frames, so only what moved is left out.",
        "stack": "Other planes cancel the scene, so detail does no harm where they show it too.",
    }.get(shown[0][1].method or "", "Good areas hold no visible detail.")
    return Section("Where it was measured", note, panels(paint, shown))


def region_sections(channels: list[ChannelEstimate]) -> Iterator[Section]:
    """These fits assume white noise. They are folded away if it is not, unless they made the result."""
    if not (among := [channel for channel in channels if channel.regions]):
        return
    images = [image for key in ("nu", "sigma") for image in panels(partial(draw_histogram, key=key), among)]
    note = (
        "A Student-t fit in each block that Kendall's test calls constant, after Hasannasab, Hertrich, Laus and "
        "Steidl. Good ones cluster near the result, and texture raises them."
    )
    if folded := any(channel.evidence and not is_white(channel) for channel in channels):
        note += " They assume white noise of one level, which this is not, and did not make the result."
    yield Section("Constant regions", note, images, folded=folded)


def is_white(channel: ChannelEstimate) -> bool:
    """Tell whether the noise is independent from pixel to pixel, and alike in all."""
    varies = {"signal_dependent", "nonuniform"} & {warning.code for warning in channel.warnings}
    return (
        channel.noise != "correlated"
        and not varies
        and not (channel.curve and channel.curve.model != "constant")
    )
