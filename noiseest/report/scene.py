"""The image itself, at full size and as a thumbnail."""

import io
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image
from skimage.measure import block_reduce

from noiseest.arrays import Array
from noiseest.field.noisemap import Placement
from noiseest.planes import Plane
from noiseest.plots.canvas import colour_bar, frame_axes, single_panel
from noiseest.records.rounding import rounded

# A larger image is shown by every n-th pixel.
SHOWN_SIDE = 1600
# Twice the size at which the index shows it, for sharp screens.
THUMBNAIL_SIDE = 96


@dataclass(frozen=True, eq=False)
class StretchedImage:
    """An image for display: one plane, or three colours along the last axis, linear from `black` to `white`."""

    pixels: Array
    black: float
    white: float
    place: Placement

    @staticmethod
    def of(planes: list[Plane], sigma: float) -> "StretchedImage":
        first = planes[0]
        skip = -(-max(first.pixels.shape) // SHOWN_SIDE)
        shown = np.dstack([plane.pixels[::skip, ::skip] for plane in planes]).astype(float)
        if first.usable is not None:
            shown[~first.usable[::skip, ::skip]] = np.nan
        # Local medians set the range, so that neither outliers nor unused bits flatten the picture.
        medians = block_reduce(shown, (3, 3, 1), np.median, cval=np.nan)
        medians = medians if np.isfinite(medians).any() else np.append(shown, first.pixels[first.usable][:1])
        low, high = np.nanpercentile(medians, [1, 99])
        black, white = (
            max(low - 2 * sigma, np.nanmin(shown, initial=low)),
            min(high + 2 * sigma, np.nanmax(shown, initial=high)),
        )
        white = white if white > black else black + sigma
        return StretchedImage(shown.clip(black, white), float(black), float(white), first.place)

    @property
    def stretch(self) -> str:
        ends = self.black + (self.white - self.black) / 30, self.white - (self.white - self.black) / 30
        return f"black is {rounded(self.black, ends, 1)}, white is {rounded(self.white, ends, 1)}"

    def shares(self) -> Array:
        """Return the pixels from 0 for black to 1 for white. Those without data are white."""
        return np.nan_to_num((self.pixels - self.black) / (self.white - self.black), nan=1)

    def draw(self, axes: Axes) -> None:
        options = frame_axes(axes, self.place)
        if self.pixels.shape[2] == 1:
            axes.imshow(self.pixels[..., 0], cmap="gray", vmin=self.black, vmax=self.white, **options)
        else:
            axes.imshow(self.shares(), **options)
        axes.autoscale(False)

    def thumbnail(self) -> bytes:
        """Return a small JPEG file."""
        levels = np.rint(255 * self.shares()).astype(np.uint8)
        image, file = Image.fromarray(levels if levels.shape[2] == 3 else levels[..., 0]), io.BytesIO()
        image.thumbnail((THUMBNAIL_SIDE, THUMBNAIL_SIDE))
        image.save(file, "JPEG", quality=60, optimize=True)
        return file.getvalue()


def scene_figure(scene: StretchedImage, name: str) -> Figure:
    figure, axes = single_panel(scene.place.shape)
    scene.draw(axes)
    if scene.pixels.shape[2] == 1:
        colour_bar(axes, ScalarMappable(Normalize(scene.black, scene.white), "gray"), "pixel values")
    axes.set_title(name, fontsize=10, parse_math=False)
    return figure
