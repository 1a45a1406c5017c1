"""The image itself."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from skimage.measure import block_reduce

from noiseest.estimation.planes import Plane
from noiseest.estimation.results import ChannelEstimate
from noiseest.report.canvas import frame_axes, image_panels

# A larger image is shown by every n-th pixel.
MAX_SIDE = 1600


def scene_figure(pairs: list[tuple[Plane, ChannelEstimate]]) -> Figure:
    """Draw one plane in grey, or three in colour."""
    figure, (axes,) = image_panels(1, pairs[0][0].pixels.shape, "", 4.4)
    draw_scene(axes, [plane for plane, _ in pairs], pairs[0][1].sigma)
    axes.set_title(pairs[0][0].name if len(pairs) == 1 else "colour", fontsize=10)
    return figure


def draw_scene(axes: Axes, planes: list[Plane], sigma: float) -> None:
    first = planes[0]
    skip = -(-max(first.pixels.shape) // MAX_SIDE)
    shown = np.dstack([plane.pixels[::skip, ::skip] for plane in planes]).astype(float)
    if first.usable is not None:
        shown[~first.usable[::skip, ::skip]] = np.nan
    # Local medians set the grey range, so that neither outliers nor unused bits flatten the picture.
    scene = block_reduce(shown, (3, 3, 1), np.median, cval=np.nan)
    scene = scene if np.isfinite(scene).any() else np.append(shown, first.pixels[first.usable][:1])
    low, high = np.nanpercentile(scene, [1, 99])
    low, high = low - sigma, high + sigma
    shown = shown.clip(low, high)
    if len(planes) == 1:
        axes.imshow(shown[..., 0], cmap="gray", vmin=low, vmax=high, **frame_axes(axes, first.place))
    else:
        axes.imshow(np.nan_to_num((shown - low) / (high - low), nan=1), **frame_axes(axes, first.place))
    axes.autoscale(False)
