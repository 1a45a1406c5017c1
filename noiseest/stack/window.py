"""A window of successive planes. They pass through it one at a time, and it keeps what the network needs."""

from contextlib import suppress
from hashlib import sha1

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.field.ripples import Ripple
from noiseest.network.prediction import Prediction
from noiseest.network.reading import predict
from noiseest.planes import Plane
from noiseest.repeats.residuals.sample import without
from noiseest.repeats.residuals.shift import whole_shift
from noiseest.settings import Settings
from noiseest.stack.features import StackFeatures, describe
from noiseest.stack.runs import LEAST_STEPS
from noiseest.stack.tiles import Sampling, StackTiles
from noiseest.survey.survey import survey_plane

# More planes than this predict the scene no better, and make the regression slower.
MOST_PLANES = 24
# Frames are registered to a key frame, which is renewed once the scene has moved this many pixels from it.
KEY_FRAME_REACH = 4


class PlaneWindow:
    """The single-image network sees the middle of `count` planes, and if `thorough` the dimmest and brightest too."""

    def __init__(self, sampling: Sampling, count: int, tracked: bool, thorough: bool) -> None:
        self.sampling, self.count, self.tracked, self.thorough = sampling, count, tracked, thorough
        self.key_frame = 0
        self.indices: dict[bytes, int] = {}  # of the planes, by a digest of their tiles
        self.index_of: dict[int, int] = {}  # and by their step. A copy has that of its original
        # The next lists have an entry for each plane that is no copy, and not constant.
        self.cuts: list[tuple[Array, Array]] = []
        self.unshifted: list[tuple[Array, Array]] = []  # the tiles as they would be without tracking
        self.centres: list[Array] = []
        self.shifts: list[tuple[int, int]] = []
        self.brightness: list[float] = []
        self.whole: dict[int, Plane] = {}

    def add(self, step: int, plane: Plane) -> None:
        if plane.pixels.shape != self.sampling.survey.pixels.shape:
            raise NoEstimateError("The planes differ in size.")
        centre = self.sampling.centre_of(plane)
        shift = (0, 0)  # by how many whole pixels the scene has moved since the first frame, down and right
        if self.tracked and self.cuts:
            down, right = whole_shift(self.centres[self.key_frame], centre)
            shift = self.shifts[self.key_frame][0] + down, self.shifts[self.key_frame][1] + right
        pixels, live = self.sampling.cut(plane, shift)
        if not (live.any() and np.ptp(pixels[live])):
            return
        self.index_of[step] = self.indices.setdefault(sha1(pixels.tobytes()).digest(), len(self.cuts))
        if self.index_of[step] < len(self.cuts):
            return
        if self.cuts and np.abs(np.subtract(shift, self.shifts[self.key_frame])).max() >= KEY_FRAME_REACH:
            self.key_frame = len(self.cuts)
        self.whole[len(self.cuts)] = plane
        self.cuts.append((pixels, live))
        self.unshifted.append(self.sampling.cut(plane, (0, 0)) if any(shift) else (pixels, live))
        self.centres.append(centre)
        self.shifts.append(shift)
        self.brightness.append(pixels.sum() / live.sum())
        ends = (np.argmin(self.brightness), np.argmax(self.brightness)) if self.thorough else ()
        kept = {min(len(self.cuts) - 1, self.count // 2), *map(int, ends)}
        self.whole = {index: self.whole[index] for index in sorted(kept)}

    def subtract(self, ripple: Ripple) -> None:
        """Take a ripple out of every tile. The tracking may have followed the wave, so it is undone."""
        self.cuts, self.shifts = [], [(0, 0)] * len(self.shifts)
        for pixels, live in self.unshifted:
            mean = pixels.sum(axis=(1, 2), keepdims=True) / live.sum(axis=(1, 2), keepdims=True).clip(1)
            self.cuts.append((live * (mean + without((ripple,), live * (pixels - mean))), live))

    def features(self, axis: str, settings: Settings) -> tuple[StackTiles, StackFeatures]:
        alone: dict[int, Prediction] = {}
        for index, plane in self.whole.items():
            with suppress(NoEstimateError):
                survey = survey_plane(plane.pixels, plane.usable, settings.range, plane.bounds, quick=True)
                alone[index] = predict([survey], quick=True)[0]
        if not alone or len(self.cuts) < LEAST_STEPS:
            raise NoEstimateError("Too few planes show noise.")
        pixels, live = (np.stack(part, axis=1) for part in zip(*self.cuts, strict=True))
        tiles = self.sampling.joined(*(part.reshape(*part.shape[:2], -1) for part in (pixels, live)))
        return tiles, describe(tiles, self.sampling, alone, axis)
