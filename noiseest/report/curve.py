"""The scale against intensity."""

import numpy as np
from matplotlib.axes import Axes

from noiseest.estimation.headline import describe_curve
from noiseest.estimation.results import ChannelEstimate
from noiseest.report.canvas import BLUE, SIGMA


def draw_curve(axes: Axes, channel: ChannelEstimate) -> None:
    assert channel.evidence
    fit = channel.evidence.curve
    curve = describe_curve(fit, channel.sigma, channel.std and channel.std / channel.sigma)
    levels, scales = fit.bins.intensity, fit.bins.scale
    bars = np.abs(np.array([entry.sigma_ci for entry in curve.bins]).T - scales)
    axes.errorbar(levels, scales, bars, fmt="o", color="0.2", ms=4, lw=0.8, label="bins, 95 % intervals")
    x = np.linspace(levels[0] - fit.bins.scale[0], levels[-1] + fit.bins.scale[-1], 100)
    fitted = np.full(len(x), channel.sigma) if curve.model == "constant" else fit.scale(x)
    label = curve.model if curve.gain is None else f"{curve.model}, gain {curve.gain:.3g}"
    axes.plot(x, fitted, color=BLUE, label=label)
    axes.set(
        xlabel="intensity (pixel values)",
        ylabel=f"scale {SIGMA} (pixel values)",
        ylim=(0, 1.9 * fitted.max()),
    )
    axes.set_title(f"{channel.name}: noise against brightness", fontsize=10)
    axes.legend(fontsize=8, loc="upper left")
