"""The tiles of a run's planes, a step at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.estimation.stack.runs import Run
from noiseest.methods.stack.copies import find_copies
from noiseest.methods.stack.tracking import Tracker
from noiseest.network.tiles import Cut, Tiles, Tiling, constant_patches
from noiseest.planes import Plane
from noiseest.survey.blanks import COARSE_TIES
from noiseest.survey.survey import Survey, both

# Planes cancel one another if they have this share of a typical one's pixels in common.
LEAST_COMMON = 0.5


@dataclass(frozen=True, eq=False)
class Cutter:
    """`surveys` are those of a typical step's planes, which are called its members."""

    run: Run
    surveys: list[Survey]
    tiles: int  # about how many in each plane
    tracked: bool = False  # whether the tiles follow a scene that drifts

    def tiling(self, member: int) -> Tiling:
        survey = self.surveys[member]
        return Tiling.over(survey.pixels.shape, survey.usable, self.tiles, survey.overview.blocks.unit)

    def cuts(self, steps: Iterable[int]) -> Iterator[list[tuple[Plane, Cut | None]]]:
        """Yield each step's planes with their tiles, which are None for a plane that is constant."""
        tilings = [self.tiling(member) for member in range(len(self.surveys))]
        tracker = Tracker(tilings[0].unit)
        # Among few levels, equal pixels are chance and no padding.
        padded = [ties_of(survey) < COARSE_TIES for survey in self.surveys]
        for step in steps:
            planes = self.run.load(step)
            if [plane.pixels.shape for plane in planes] != [tiling.shape for tiling in tilings]:
                raise NoEstimateError("The planes differ in size.")
            shift = tracker.shift_of(planes[0].pixels) if self.tracked else (0, 0)
            yield [
                (plane, cut_of(plane, survey, tiling, shift, may_be_padded))
                for plane, survey, tiling, may_be_padded in zip(
                    planes, self.surveys, tilings, padded, strict=True
                )
            ]

    def drifts(self, steps: Array) -> bool:
        tracker = Tracker(self.tiling(0).unit)
        return any(any(tracker.shift_of(self.run.load(step)[0].pixels)) for step in steps)

    def load(self, steps: Array) -> list[tuple[Array, Tiles]]:
        """Return for each member those of the steps in which it has noise of its own, and their tiles."""
        loaded = []
        for member, column in enumerate(zip(*self.cuts(steps), strict=True)):
            varied, tiles = joined(steps, [cut for _, cut in column])
            originals, _ = self.copies_in(tiles, member)
            loaded.append((varied[originals], tiles.of_planes(originals)))
        return loaded

    def copies_in(self, tiles: Tiles, member: int) -> tuple[Array, Array]:
        survey = self.surveys[member]
        return find_copies(tiles, survey.sensor.step / survey.overview.blocks.unit, self.run.axis == "F")


def ties_of(survey: Survey) -> float:
    values = survey.clear_blocks().values
    return float(np.median(np.mean(values[:, 1:] == values[:, :-1], axis=1)))


def cut_of(
    plane: Plane, survey: Survey, tiling: Tiling, shift: tuple[int, int], may_be_padded: bool
) -> Cut | None:
    """What the survey has found dead in one plane is dead in all."""
    usable = survey.usable if plane.usable is None else both(survey.usable, plane.usable)
    cut = tiling.cut(plane.pixels, usable, shift)
    if may_be_padded:
        cut = replace(cut, live=cut.live & ~constant_patches(cut.pixels))
    return cut if cut.live.any() and np.ptp(cut.pixels[cut.live]) else None


def joined(steps: Array, cuts: list[Cut | None]) -> tuple[Array, Tiles]:
    varied = [cut for cut in cuts if cut]
    if not varied:
        raise NoEstimateError("The planes are constant.")
    least = LEAST_COMMON * np.median([cut.live.sum() for cut in varied])
    # No other plane cancels a seam. So tiles with one are left out, unless the scene drifts so far that most have.
    seamless = np.logical_and.reduce([cut.seamless for cut in varied])[..., None, None]
    tiles = Tiles.of([replace(cut, live=cut.live & seamless) for cut in varied])
    if tiles.live.sum() <= least:
        tiles = Tiles.of(varied)
    if tiles.live.sum() <= least:
        raise NoEstimateError("The planes hold data in different places.")
    return steps[[cut is not None for cut in cuts]], tiles
