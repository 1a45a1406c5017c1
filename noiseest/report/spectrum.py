"""The noise's power against spatial frequency."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from noiseest.estimation.results import MOST_SHOWN, NoiseEstimate
from noiseest.plots.canvas import legend, new_figure
from noiseest.profile.radial import radial_spectra
from noiseest.report.shown import CHANNEL_COLOURS, LINE_COLOURS


def draw_spectrum(axes: Axes, result: NoiseEstimate) -> None:
    spectra = radial_spectra(result.to_profile())[:MOST_SHOWN]
    for spectrum, spare in zip(spectra, LINE_COLOURS, strict=False):
        axes.plot(
            spectrum.frequency,
            spectrum.power,
            color=CHANNEL_COLOURS.get(spectrum.channel, spare),
            label=spectrum.channel,
        )
    power_unit = spectra[0].power_unit.replace("^2", "\N{SUPERSCRIPT TWO}")
    axes.set(xlabel=f"frequency ({spectra[0].frequency_unit})", ylabel=f"power ({power_unit})")
    axes.set(xlim=(0, None), ylim=(0, 1.15 * max(spectrum.power.max() for spectrum in spectra)))
    axes.set_title("noise power spectrum", fontsize=10)
    if len(spectra) > 1:
        legend(axes, "best")


def spectrum_figure(result: NoiseEstimate, title: str) -> Figure:
    figure = new_figure(5.5, 3.8, title)
    draw_spectrum(figure.subplots(), result)
    return figure
