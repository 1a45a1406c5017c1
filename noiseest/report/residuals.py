"""The pooled residuals under the fitted distribution and under the best Gaussian."""

import math

import numpy as np
from matplotlib.axes import Axes

from noiseest.arrays import Array
from noiseest.estimation.results import ChannelEstimate
from noiseest.plots.canvas import BLUE, NU, RED
from noiseest.report.shown import titled
from noiseest.studentt.distribution import student_t_pdf

# The axis ends where this share of the residuals lies beyond it, but is between so many sigma long.
TAIL_LEFT_OUT, SHORTEST_AXIS, LONGEST_AXIS = 0.0005, 4.0, 30.0


def draw_residuals(axes: Axes, channel: ChannelEstimate) -> None:
    """Draw the residuals' histogram on a logarithmic axis, corrected for rounding and clipping."""
    assert channel.evidence
    residuals, sigma = channel.evidence.residuals, channel.evidence.residual_scale
    unclipped = (residuals.low < residuals.values) & (residuals.values < residuals.high)
    values = residuals.values + residuals.step * np.random.default_rng(0).uniform(-0.5, 0.5, len(unclipped))
    limit = float(np.clip(np.quantile(np.abs(values), 1 - TAIL_LEFT_OUT), SHORTEST_AXIS, LONGEST_AXIS))
    edges = np.linspace(-limit, limit, int(np.clip(math.sqrt(len(values)) / 2, 15, 60)))
    # A bin counts only the pixels that could have reached all of it without being clipped.
    within = (residuals.low <= edges[:-1, None]) & (edges[1:, None] <= residuals.high)
    counts = (within & unclipped & (edges[:-1, None] < values) & (values < edges[1:, None])).sum(axis=1)
    seen = counts > 0
    density = counts[seen] / (within[seen].sum(axis=1) * (edges[1] - edges[0]) * sigma)
    centres = sigma * (edges[1:] + edges[:-1])[seen] / 2
    axes.errorbar(
        centres, density, density / np.sqrt(counts[seen]), fmt=".", color="0.2", lw=0.6, label="residuals"
    )

    peak = (
        draw_distribution(axes, channel, sigma * np.linspace(-limit, limit, 401), values.var())
        if channel.nu_ci
        else 0.4 / sigma
    )
    axes.set(yscale="log", xlabel="residual (pixel values)", ylabel="probability density")
    low, high = density.min(initial=peak / 100) / 3, density.max(initial=peak)
    axes.set_ylim(low, high * (high / low) ** 0.35)
    titled(axes, channel, f"{len(values):,} residuals")
    axes.legend(fontsize=8, loc="upper right")


def draw_distribution(axes: Axes, channel: ChannelEstimate, x: Array, variance: float) -> float:
    """Draw the fitted density, and beside a Student-t one the Gaussian of this `variance`. Return the peak."""
    assert channel.evidence
    sigma, step = channel.evidence.residual_scale, channel.evidence.residuals.step
    # Rounding, and the draw that undoes it, each blur the residuals by one step.
    blur = step * (np.linspace(-0.4, 0.4, 5)[:, None] + np.linspace(-0.4, 0.4, 5)).ravel()
    fitted = student_t_pdf(x[:, None] / sigma + blur, channel.nu).mean(axis=1) / sigma
    name = "fitted Gaussian" if channel.nu == math.inf else f"Student-t, {NU} = {channel.nu:.3g}"
    axes.plot(x, fitted, color=BLUE, label=name)
    if channel.nu < math.inf:
        gaussian = student_t_pdf(x / sigma, math.inf, 0, variance) / sigma
        axes.plot(x, gaussian, "--", color=RED, label="best Gaussian")
    return float(fitted.max())
