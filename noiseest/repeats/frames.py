"""A frame, and which of its pixels cannot show noise."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from noiseest.arrays import Array
from noiseest.repeats.residuals.planes import stretched
from noiseest.survey.blocks import SIZE
from noiseest.survey.survey import Survey

# Beside a padded margin, at most this share of the pixels takes its value in one frame and not in the other.
MOST_STRAY_SHARE = 0.002
# A blank area keeps this share of its pixels from frame to frame. The rest is its rim.
STEADY_BLANK_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class RepeatFrame:
    """A plane in its stored type, and which of its pixels hold data."""

    pixels: Array
    usable: Array


def is_copy(first: RepeatFrame, second: RepeatFrame) -> bool:
    """Tell whether two frames differ only by a constant, as when a camera delivers one twice."""
    both: Array = first.usable & second.usable
    # Some rows settle it for all but a copy.
    for rows in (np.s_[:: len(both) // 8 + 1], np.s_[:]):
        differences = np.subtract(
            second.pixels[rows][both[rows]], first.pixels[rows][both[rows]], dtype=float
        )
        if len(differences) and np.ptp(differences):
            return False
    return bool(both.any())


def padding(first: RepeatFrame, second: RepeatFrame) -> Array:
    """Return the margin that both frames hold at their lowest value. Counts reach it too, but in other pixels."""
    lowest = first.pixels[first.usable].min()
    earlier, later = (first.usable & (frame.pixels == lowest) for frame in (first, second))
    both = earlier & later
    stray, rest = np.count_nonzero(earlier ^ later), np.count_nonzero(first.usable & ~both)
    return both & (np.count_nonzero(both) >= SIZE**2 and stray <= MOST_STRAY_SHARE * rest)


def live_pixels(survey: Survey, first: RepeatFrame, second: RepeatFrame) -> Array:
    """Return which pixels are no dead line, no fill value and no part of a blank area.

    The survey finds blank cells in one frame. Where they change in the next, they are only faint noise that was
    rounded away. The exact outline of the others is where the two frames stop being equal.
    """
    shape, square = first.pixels.shape, np.ones((3, 3))
    live = np.ones(shape, bool) if survey.usable is None else stretched(survey.usable, shape)
    live |= ~first.usable  # what only this frame lacks
    blank, equal = survey.cells.blank, first.pixels == second.pixels
    if blank.any():
        areas, count = ndimage.label(blank)
        steady = np.r_[
            False, ndimage.mean(equal, stretched(areas, shape), np.arange(1, count + 1)) > STEADY_BLANK_SHARE
        ]
        near = stretched(ndimage.binary_dilation(steady[areas], square), shape)
        live &= ~(near & ndimage.binary_opening(equal, square))
    return live
