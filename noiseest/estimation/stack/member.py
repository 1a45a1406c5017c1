"""One member of a run's steps, such as one colour, with what it takes to cancel its scene."""

import math
from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.estimation.stack.course import Course
from noiseest.estimation.stack.cutter import Cutter
from noiseest.estimation.stack.runs import LEAST_STEPS
from noiseest.methods.stack.cancel import windows
from noiseest.methods.stack.reading import Reading, read
from noiseest.methods.stack.sharing import SAME, Spacing, find_spacing
from noiseest.network.tiles import Tiles
from noiseest.settings import Settings

# This many tiles give a plane's level to under 1 %, and the second number its map.
LEVEL_TILES, MAP_TILES = 64, 512


@dataclass(frozen=True, eq=False)
class Stack:
    """What is known of one member of a run's steps, such as one colour."""

    cutter: Cutter
    member: int
    stride: int  # between the steps that cancel one another
    course: Course
    unproven: float  # as in `Spacing`

    def window(self, step: int) -> tuple[Array, Tiles]:
        """Return the steps that cancel this one, and their tiles."""
        group = next(group for group in windows(self.cutter.run.count, self.stride) if step in group)
        return self.cutter.load(np.intersect1d(group, self.course.known))[self.member]

    def read(self, steps: Array, tiles: Tiles, chosen: Array, settings: Settings) -> Reading:
        levels, tiling = self.course.level[steps], self.cutter.tiling(self.member)
        return read(tiles, levels, chosen, tiling, settings, thorough=self.unproven <= SAME)

    def unproven_in_place(self, steps: Array, settings: Settings) -> float:
        """Return `unproven` for tiles that stay in place while the scene drifts, as the noise does.

        A shift by one pixel unties the finest noise of two frames, but not the coarser noise that pixels share.
        """
        cutter = replace(self.cutter, tracked=False, tiles=LEVEL_TILES)
        spacing = spacings_of(cutter, steps, settings)[self.member]
        # Noise with the correlation c leaves sqrt(1 - c) times as much in a difference as noise without.
        correlation = 0 if spacing.stride == 1 else spacing.correlation or 0
        return max(spacing.unproven, 1 / math.sqrt(max(1 - correlation, 1e-6)))


def spacings_of(cutter: Cutter, tested: Array, settings: Settings) -> list[Spacing]:
    spacings = []
    for member, (_, tiles) in enumerate(cutter.load(tested)):
        if tiles.count < LEAST_STEPS:
            raise NoEstimateError("Too few planes show noise.")
        spacings.append(find_spacing(tiles, cutter.tiling(member), settings))
    return spacings
