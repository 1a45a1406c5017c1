"""The noise against the brightness: as a scale, as a photon transfer curve, and in words."""

from dataclasses import asdict

import numpy as np
from matplotlib.axes import Axes

from noiseest.arrays import Array
from noiseest.estimation.figures import describe_curve
from noiseest.estimation.results import ChannelEstimate, Curve
from noiseest.plots.canvas import BLUE, SIGMA
from noiseest.records import wording
from noiseest.report.shown import titled

MODEL_LABELS = {
    "constant": "constant",
    "poisson-gaussian": "variance linear in the mean",
    "quadratic": "variance quadratic in the mean",
}


def curve_of(channel: ChannelEstimate) -> Curve:
    """Return the channel's curve, which the pictures show even if the record does not."""
    assert channel.evidence
    ratio = channel.std and channel.std / channel.sigma
    return channel.curve or describe_curve(channel.evidence.curve, channel.sigma, ratio)


def draw_curve(axes: Axes, channel: ChannelEstimate) -> None:
    draw_bins(axes, channel, 1.0, 1)
    axes.set(xlabel="intensity (pixel values)", ylabel=f"scale {SIGMA} (pixel values)")
    titled(axes, channel, "noise against brightness")


def draw_transfer(axes: Axes, channel: ChannelEstimate) -> None:
    """Draw the variance against the mean, whose slope is the gain."""
    assert channel.std
    draw_bins(axes, channel, channel.std / channel.sigma, 2)
    axes.set(xlabel="mean (pixel values)", ylabel="temporal variance (pixel values\N{SUPERSCRIPT TWO})")
    titled(axes, channel, "photon transfer curve")


def draw_bins(axes: Axes, channel: ChannelEstimate, factor: float, power: int) -> None:
    """Draw (factor * sigma) ** power against the intensity: the measured bins, and the fitted curve."""
    assert channel.evidence
    fit, curve = channel.evidence.curve, curve_of(channel)

    def shown(scales: Array) -> Array:
        return (factor * scales) ** power

    levels, values = fit.bins.intensity, shown(fit.bins.scale)
    ends = shown(np.array([entry.sigma_ci for entry in curve.bins]).T)
    axes.errorbar(
        levels,
        values,
        np.abs(ends - values),
        fmt="o",
        color="0.2",
        ms=4,
        lw=0.8,
        label="measured, 95 % intervals",
    )
    margin = 0.0 if len(levels) > 1 else fit.bins.scale[0]
    x = np.linspace(levels[0] - margin, levels[-1] + margin, 200)
    fitted = shown(np.full(len(x), channel.sigma) if curve.model == "constant" else fit.scale(x))
    label = MODEL_LABELS.get(curve.model, curve.model) if curve.gain is None else f"gain {curve.gain:.3g}"
    axes.plot(x, fitted, color=BLUE, label=label)
    top = max(fitted.max(), ends.max())
    # The room above is the legend's, and that below keeps a dark frame's point whole.
    axes.set_ylim(-0.03 * top, 1.35 * top)
    axes.locator_params(axis="x", nbins=5)
    axes.legend(fontsize=8, loc="upper left")


def curve_in_words(channel: ChannelEstimate) -> str:
    return wording.curve_in_words(asdict(curve_of(channel)), channel.name)
