"""Following a scene that drifts, by whole pixels, which leaves each pixel's noise as it is."""

import numpy as np

from noiseest.arrays import Array, central
from noiseest.repeats.residuals.shift import whole_shift

# Frames are matched on a central window of at most this side.
WINDOW = 128
# A frame is matched with a key frame, which is renewed once the scene has moved this far from it.
RENEWED = 4


class Tracker:
    def __init__(self, unit: float) -> None:
        self.unit = unit
        self.key: Array | None = None
        self.origin = 0, 0  # the key frame's own shift

    def shift_of(self, pixels: Array) -> tuple[int, int]:
        """Return how far the scene has moved since the first frame, down and to the right."""
        window = np.nan_to_num(pixels[central(pixels.shape, WINDOW)].astype(float), posinf=0, neginf=0)
        window = ((window - np.median(window)) / self.unit).clip(-1e6, 1e6).astype(np.float32)
        down, right = (0, 0) if self.key is None else whole_shift(self.key, window)
        shift = self.origin[0] + down, self.origin[1] + right
        if self.key is None or max(abs(down), abs(right)) >= RENEWED:
            self.key, self.origin = window, shift
        return shift
