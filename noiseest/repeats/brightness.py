"""What one frame tells of its exposure, and whether two frames are of the same one."""

import math
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.repeats.frames import RepeatFrame
from noiseest.repeats.residuals.planes import grid_of
from noiseest.survey.blocks import SIZE

# Frames are of one exposure if their means differ by less than this share of their noise,
SAME_MEAN = 0.25
# plus this share of the scene's contrast, which is what flicker may do,
FLICKER_OF_CONTRAST = 0.25
# or if their noise differs by less than this share, and their means by less than this many times the noise.
# Further apart, one of them is quiet because it is saturated.
SAME_NOISE, SATURATED_DISTANCE = 0.05, 30.0
# If no two frames are that alike, they are paired all the same, unless they are on other scales: their noise differs
# by the first factor and their means by this many times the noise, or their noise by the last factor.
OTHER_NOISE, OTHER_MEAN, OTHER_SCALE = 1.5, 5.0, 10.0
# A frame's brightness leaves out this share of the pixels at either end, for the sake of heavy tails.
TRIMMED_SHARE = 0.002
# It is judged on about this many blocks.
JUDGED_BLOCKS = 384


@dataclass(frozen=True)
class Brightness:
    mean: float
    contrast: float  # of the mean over the darkest blocks
    roughness: float  # the mean difference between neighbours: about the noise, and any fine detail
    chance: float  # a generous bound on the relative error of a mean over its pixels

    @staticmethod
    def of(frame: RepeatFrame) -> "Brightness":
        rows, columns = grid_of(frame.pixels.shape)
        cut = [
            plane[: rows * SIZE, : columns * SIZE].reshape(rows, SIZE, columns, SIZE)
            for plane in (frame.usable, frame.pixels)
        ]
        chosen = np.arange(rows * columns) if cut[0].all() else np.flatnonzero(cut[0].any(axis=(1, 3)))
        row, column = np.divmod(chosen[:: len(chosen) // JUDGED_BLOCKS | 1], columns)
        if not len(row):
            return Brightness(0.0, 0.0, 0.0, 1.0)
        usable: Array = cut[0][row, :, column].reshape(len(row), -1)
        blocks: Array = cut[1][row, :, column].reshape(len(row), -1).astype(float)
        low, high = np.quantile(blocks[usable], [TRIMMED_SHARE, 1 - TRIMMED_SHARE])
        blocks = np.where(usable, blocks, low).clip(low, high) - low
        mean, block_means = blocks[usable].mean(), blocks.sum(axis=1) / usable.sum(axis=1)
        steps = np.abs(np.diff(blocks))[usable[:, 1:] & usable[:, :-1]]
        roughness, contrast = steps.sum() / max(len(steps), 1), mean - np.quantile(block_means, 0.05)
        return Brightness(low + mean, max(contrast, 0), roughness, 4 / math.sqrt(usable.sum()))

    def as_rough_as(self, other: "Brightness", factor: float) -> bool:
        less, more = sorted((self.roughness, other.roughness))
        return more <= (factor + self.chance) * less

    def has_other_scale(self, other: "Brightness") -> bool:
        less, more = sorted((self.roughness, other.roughness))
        far = abs(self.mean - other.mean) > OTHER_MEAN * more
        return (far and not self.as_rough_as(other, OTHER_NOISE)) or 0 < OTHER_SCALE * less < more

    def is_same(self, other: "Brightness", flicker: float = 0.0) -> bool:
        """Tell whether the means differ by no more than a fraction of the noise, and this much `flicker`."""
        noise = min(self.roughness, other.roughness)
        return abs(self.mean - other.mean) <= (SAME_MEAN + self.chance) * noise + flicker

    def matches(self, other: "Brightness") -> bool:
        if self.has_other_scale(other):
            return False
        distance, noise = abs(self.mean - other.mean), min(self.roughness, other.roughness)
        if self.as_rough_as(other, 1 + SAME_NOISE) and distance < SATURATED_DISTANCE * noise:
            return True
        return self.is_same(other, FLICKER_OF_CONTRAST * min(self.contrast, other.contrast))
