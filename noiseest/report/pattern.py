"""The fixed pattern that repeats share."""

import numpy as np
from matplotlib.axes import Axes

from noiseest.estimation.results import ChannelEstimate
from noiseest.plots.canvas import colour_bar
from noiseest.report.shown import titled


def draw_pattern(axes: Axes, channel: ChannelEstimate) -> None:
    """Draw the middle of the mean frame without its shading, pixel for pixel."""
    assert channel.evidence and channel.evidence.pattern is not None and channel.place
    pattern, place = channel.evidence.pattern, channel.place
    top, left = ((whole - part) // 2 for whole, part in zip(place.shape, pattern.shape, strict=True))
    (x0, y0, _), (x1, y1, _) = (
        place.locate(left, top, 0),
        place.locate(left + pattern.shape[1], top + len(pattern), 0),
    )
    sizes = np.abs(pattern[np.isfinite(pattern)])
    limit = (float(np.quantile(sizes, 0.995)) if sizes.size else 0) or channel.sigma
    axes.set(facecolor="0.85", xlabel="x (pixels)", ylabel="y (pixels)")
    image = axes.imshow(pattern, cmap="RdBu_r", vmin=-limit, vmax=limit, extent=(x0, x1, y1, y0))
    colour_bar(axes, image, "offset (pixel values)")
    titled(axes, channel, f"fixed pattern, std = {channel.fixed_pattern_std:.3g}")
