"""Each pixel's own noise, from the differences of many frames. In an sCMOS sensor every pixel has its own amplifier."""

import numpy as np

from noiseest.arrays import Array
from noiseest.repeats.frames import RepeatFrame
from noiseest.repeats.residuals.planes import enlarged, thinned

# Runs of this many pairs go to two sums in turn. The pair between two runs is left out, since it has a frame of each.
PAIRS_PER_RUN = 8
# The scene has held still if the plain differences have less than this many times the variance of the noise.
MOST_STILL_RATIO = 1.15


class PixelSums:
    """Each pixel's summed squared differences, in two independent halves whose agreement tells how real a detail is."""

    def __init__(self, unit: float) -> None:
        self.unit, self.pairs = unit, 0
        # Two planes of summed squared differences, with NaN once a pixel lacks data.
        self.sums: list[Array | None] = [None, None]
        self.counts = [0, 0]

    def add(self, first: RepeatFrame, second: RepeatFrame) -> None:
        """Add each pixel's squared difference between two successive frames."""
        run, place = divmod(self.pairs, PAIRS_PER_RUN + 1)
        self.pairs += 1
        if place == PAIRS_PER_RUN:
            return
        with np.errstate(all="ignore"):  # a pixel that is not usable may hold anything
            difference = np.subtract(
                second.pixels, first.pixels, dtype=np.result_type(first.pixels, second.pixels, "f4")
            )
            difference /= self.unit
            difference[~(first.usable & second.usable)] = np.nan
            sample = thinned(difference)[::7]
            difference -= np.nansum(sample) / max(np.count_nonzero(np.isfinite(sample)), 1)  # flicker
            squares = np.square(difference, out=difference).astype(np.float32, copy=False)
            earlier = self.sums[run % 2]
            self.sums[run % 2] = squares if earlier is None else np.add(earlier, squares, out=earlier)
        self.counts[run % 2] += 1

    def relative_noise(self, smooth: Array, live: Array) -> Array | None:
        """Return each pixel's std over their root mean square, or None if that shows no more than the `smooth` level.

        `smooth` is the variance in each block. As far as the two sums disagree, a pixel is drawn towards it.
        """
        first, second = self.sums
        if first is None or second is None or self.counts[1] < PAIRS_PER_RUN:
            return None
        expected = enlarged(smooth.astype(np.float32))
        expected = np.pad(
            expected, [(0, full - own) for full, own in zip(live.shape, expected.shape, strict=True)], "edge"
        )
        known = live & np.isfinite(first) & np.isfinite(second)
        relative = [
            np.where(known, total / (2 * count * expected), 1)
            for total, count in zip((first, second), self.counts, strict=True)
        ]
        if (
            not known.any()
            or not 1 / MOST_STILL_RATIO
            < np.average(relative[0][known], weights=expected[known])
            < MOST_STILL_RATIO
        ):
            return None
        logs = [np.log(thinned(one[known]) + 0.05) for one in relative]
        agreement = np.corrcoef(logs)[0, 1] if all(np.ptp(one) for one in logs) else 0.0
        if agreement <= 0:
            return None
        # By the Spearman-Brown formula, the share 2 r / (1 + r) of both sums' joint scatter is the pixels' own.
        own = np.average(relative, axis=0, weights=self.counts)
        variance = expected * (own + 0.05) ** (2 * agreement / (1 + agreement))
        return np.sqrt(variance / variance[known].mean()).astype(np.float32)
