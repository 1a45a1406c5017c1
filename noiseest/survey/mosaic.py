"""The sign of a colour mosaic that nobody declared."""

import numpy as np

from noiseest.arrays import Array

# In a mosaic, next neighbours differ at least this many times as much as second neighbours.
MOSAIC_RATIO = 1.5


def looks_like_mosaic(pixels: Array, usable: Array | None) -> bool:
    present = np.broadcast_to(True, pixels.shape) if usable is None else usable
    for lines, known in ((pixels, present), (pixels.T, present.T)):
        part = np.s_[:: len(lines) // 16 | 1, :2048]
        sample, known = np.where(known[part], lines[part], 0).astype(float) / 2, known[part]
        whole = known[:, :-2] & known[:, 1:-1] & known[:, 2:]
        if not whole.any():
            continue
        near, far = (
            np.median(np.abs(other - sample[:, :-2])[whole]) for other in (sample[:, 1:-1], sample[:, 2:])
        )
        if near > MOSAIC_RATIO * far > 0 and near > 3 * np.diff(np.unique(sample)).min():
            return True
    return False
