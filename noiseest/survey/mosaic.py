"""The sign of a colour mosaic that nobody declared."""

import numpy as np

from noiseest.arrays import Array

# In a mosaic, next neighbours differ at least this many times as much as second neighbours.
MOSAIC_RATIO = 1.5


def looks_like_mosaic(pixels: Array) -> bool:
    for lines in (pixels, pixels.T):
        sample = np.nan_to_num(lines[:: len(lines) // 16 | 1, :2048].astype(float), posinf=0, neginf=0) / 2
        near, far = (np.median(np.abs(sample[:, lag:] - sample[:, :-lag])) for lag in (1, 2))
        if near > MOSAIC_RATIO * far > 0 and near > 3 * np.diff(np.unique(sample)).min():
            return True
    return False
