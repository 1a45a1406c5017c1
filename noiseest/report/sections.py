"""What the report on one image shows, and what it says of each picture."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from noiseest.estimation.results import ChannelEstimate, NoiseEstimate, by_label, map_panel, typical_plane
from noiseest.field.level import varies
from noiseest.planes import Plane
from noiseest.plots.canvas import PAGE_DPI, PAGE_PANEL, image_panels, new_figure, panel, render, single_panel
from noiseest.plots.noisemap import draw_map
from noiseest.report.along import directions_of, draw_along
from noiseest.report.curve import curve_in_words, curve_of, draw_curve, draw_transfer
from noiseest.report.histograms import draw_histogram
from noiseest.report.overlay import add_legend, draw_channel
from noiseest.report.pattern import draw_pattern
from noiseest.report.residuals import draw_residuals
from noiseest.report.scene import StretchedImage, scene_figure
from noiseest.report.sensor import draw_linearity, draw_photon_transfer, draw_snr
from noiseest.report.shown import share_scales, shown_planes
from noiseest.report.spectrum import draw_spectrum

RESIDUALS_NOTE = "What is left of the pixels without the scene. "
FITTED_NOTE = "With a good fit, they follow the solid line."
UNFITTED_NOTE = (
    "No distribution was fitted to them, and their tails were not tested. Good ones have one peak."
)

ShownPlane = tuple[Plane, ChannelEstimate]


@dataclass(frozen=True)
class ReportSection:
    """A heading of the report, with its plots. Each is a PNG file, so that a narrow page can stack them."""

    title: str
    note: str  # what a good one looks like
    images: list[bytes]
    findings: tuple[str, ...] = ()  # figures in words
    folded: bool = False
    wide: bool = False  # whether its one panel is large, with a row of the page to itself
    thumbnail: bytes = b""  # of the front section: the image as a small JPEG file, for the index


@dataclass(frozen=True)
class ReportSections:
    """All that a report shows below its figures."""

    sensor: ReportSection | None  # a ladder's page leads with it
    front: ReportSection  # the image and its map
    others: list[ReportSection]


def report_sections(result: NoiseEstimate, planes: Iterable[Plane]) -> ReportSections:
    """Draw every picture that this result has the data for."""
    shown = shown_planes(result, planes)
    channels = [channel for _, channel in shown]
    sensor, others = sensor_section([channel for channel in channels if channel.sensor]), []
    if directions := directions_of(result):
        images = [panel(partial(draw_along, result=result, direction=direction)) for direction in directions]
        note = "A steady instrument has no jumps. The shaded area is the 95 % interval."
        others.append(ReportSection("Noise along the stack", note, images))
    if channels[0].evidence:
        others += [] if sensor else [curve_section(channels)]
        others += evidence_sections(result, channels)
    others += [overlay_section(in_front(shown)), *region_sections(channels)]
    others.sort(key=lambda section: not section.images)  # mere notes come last
    return ReportSections(sensor, front_section(shown), others)


def panels(
    paint: Callable[[Axes, ChannelEstimate], None], channels: list[ChannelEstimate], shared: bool = True
) -> list[bytes]:
    """Return a plot for each channel. If `shared`, those of comparable channels have the same axes."""
    figures = [new_figure(*PAGE_PANEL, "") for _ in channels]
    plots = [figure.subplots() for figure in figures]
    for axes, channel in zip(plots, channels, strict=True):
        paint(axes, channel)
    if shared:
        share_scales(plots, channels)
    return [render(figure, dpi=PAGE_DPI) for figure in figures]


def in_front(shown: list[ShownPlane]) -> list[ShownPlane]:
    """Pick the planes that stand for the image: a photograph's three colours, or else a typical one."""
    if len(shown) > 2 and all(plane.colour for plane, _ in shown[:3]):
        return shown[:3]
    typical = typical_plane([channel for _, channel in shown])
    return [pair for pair in shown if pair[1] is typical]


def sensor_section(channels: list[ChannelEstimate]) -> ReportSection | None:
    """Return the curves of EMVA 1288, if the channels come from a ladder of exposures."""
    if not channels:
        return None
    sensors = [channel.sensor for channel in channels if channel.sensor]
    painters = [draw_photon_transfer]
    if all(one.curve and one.curve.gain for one in channels) and all(
        one.dark_mean is not None for one in sensors
    ):
        painters.append(draw_snr)
    if any(sensor.linearity_basis for sensor in sensors):
        painters.append(draw_linearity)
    note = (
        "The figures are those of the standard EMVA 1288. The gain is the slope of the variance, in pixel values per "
        "electron, and the variance collapses at saturation. DSNU is the fixed pattern in the dark, and PRNU the "
        "scatter of the pixels' response to light."
    )
    lead = (
        curve_in_words(typical_plane(channels))
        or "The variance is no rising line in the mean, so there is no gain."
    )
    return ReportSection(
        "The sensor", note, [panel(partial(paint, channels=channels)) for paint in painters], (lead,)
    )


def front_section(shown: list[ShownPlane]) -> ReportSection:
    """Return the image beside its noise map."""
    front = in_front(shown)
    plane, channel = front[0]
    scene = StretchedImage.of([plane for plane, _ in front], channel.sigma)
    figures = [scene_figure(scene, "the image" if len(front) > 1 or plane.name == "gray" else plane.name)]
    note = f"The image is stretched linearly: {scene.stretch}."
    if channel.evidence:
        figure, axes = single_panel(plane.place.shape)
        draw_map(axes, [map_panel(channel) for _, channel in front])
        figures.append(figure)
        note += " A good map is smooth, or follows the brightness, and does not trace the texture. Grey holds no data."
    images = [render(figure, dpi=PAGE_DPI) for figure in figures]
    # A curve that was asked for is stated here, and any other beside its picture.
    stated = [one for _, one in (shown if len(shown) == len(by_label(one for _, one in shown)) else front)]
    findings = tuple(filter(None, (curve_in_words(one) for one in stated if one.curve and one.evidence)))
    return ReportSection("The image and its noise", note, images, findings, thumbnail=scene.thumbnail())


def evidence_sections(result: NoiseEstimate, channels: list[ChannelEstimate]) -> Iterator[ReportSection]:
    """Yield the fixed pattern, the residuals and the spectrum."""
    method = channels[0].method or ""
    if method == "repeats" or any(one.evidence and one.evidence.pattern is not None for one in channels):
        yield pattern_section(channels)
    yield ReportSection(
        "Residuals",
        RESIDUALS_NOTE + (FITTED_NOTE if channels[0].nu_ci else UNFITTED_NOTE),
        panels(draw_residuals, channels),
    )
    note = "How the variance is spread over spatial frequencies. It is level if pixels are independent of each other."
    yield ReportSection("Spectrum", note, [panel(partial(draw_spectrum, result=result))])


def curve_section(channels: list[ChannelEstimate]) -> ReportSection:
    fits = [(channel.evidence.curve, channel.sigma) for channel in channels if channel.evidence]
    if all(not fit.variance.degree() and np.ptp(fit.bins.intensity) < sigma for fit, sigma in fits):
        return ReportSection(
            "Noise against brightness", "The image has only one brightness, so it gives no curve.", []
        )
    # Processing correlates the noise, and then the slope counts no electrons.
    unasked = (channel for channel in channels if not channel.curve and channel.noise != "correlated")
    findings = tuple(filter(None, map(curve_in_words, unasked)))
    note = "A good curve passes through its points. Photon noise rises, and read noise is level."
    if any(curve_of(channel).gain for channel in channels):
        note += " The gain is the slope of the variance. It counts electrons only for a linear, unprocessed image."
    if all(channel.method == "repeats" and channel.std for channel in channels):
        return ReportSection("Photon transfer curve", note, panels(draw_transfer, channels), findings)
    return ReportSection("Noise against brightness", note, panels(draw_curve, channels), findings)


def pattern_section(channels: list[ChannelEstimate]) -> ReportSection:
    found = [channel for channel in channels if channel.evidence and channel.evidence.pattern is not None]
    note = (
        "The middle of the mean frame, without its shading. A little temporal noise remains in the picture, "
        "but not in its std. Of several exposures, the picture shows the brightest, and std is pooled over all."
        if found
        else "The scene hides it. To measure it, take dark frames or flat fields with a camera that holds still."
    )
    return ReportSection("Fixed pattern", note, panels(draw_pattern, found, shared=False))


def overlay_section(front: list[ShownPlane]) -> ReportSection:
    """Return the image with the areas that were used. It is large, since people are asked to check its detail."""
    channel = front[len(front) // 2][1]
    figure, (axes,) = image_panels(1, front[0][0].pixels.shape, "")
    draw_channel(axes, [plane for plane, _ in front], channel)
    add_legend(figure, channel)
    note = {
        "repeats": "The scene cancels between frames, so only what moved is left out.",
        "stack": "Other planes cancel the scene, so detail does no harm where they show it too.",
    }.get(channel.method or "", "The clear areas gave the result. Good ones hold no visible detail.")
    return ReportSection("Where it was measured", note, [render(figure, dpi=PAGE_DPI)], wide=True)


def region_sections(channels: list[ChannelEstimate]) -> Iterator[ReportSection]:
    """Yield the histograms of the constant regions' fits, folded away if the noise is not white as they assume."""
    if not (among := [channel for channel in channels if channel.regions]):
        return
    images = [
        image
        for key in ("nu", "sigma")
        for image in panels(partial(draw_histogram, key=key, among=among), among)
    ]
    note = (
        "A Student-t fit in each block that Kendall's test calls constant, after Hasannasab, Hertrich, Laus and "
        "Steidl. Good ones cluster near the result, and texture raises them."
    )
    if folded := any(channel.evidence and not is_white(channel) for channel in channels):
        note += " They assume white noise of one level, which this is not, and did not make the result."
    yield ReportSection("Constant regions", note, images, folded=folded)


def is_white(channel: ChannelEstimate) -> bool:
    """Tell whether the noise is independent from pixel to pixel, and alike in all."""
    is_uneven = channel.local and varies(channel.local.values, np.ones(channel.local.values.shape))
    return channel.noise != "correlated" and not is_uneven
