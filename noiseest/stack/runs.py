"""Runs: the planes of an image that follow one another along one axis, and may resemble one another."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby

from noiseest.arrays import Array
from noiseest.images.axes import MAX_COLOURS
from noiseest.images.raster import RGB, Raster
from noiseest.planes import Plane, chosen_frames, planes_of
from noiseest.settings import Settings

# Two planes cannot check one another.
LEAST_STEPS = 3


@dataclass(frozen=True)
class Run:
    """Each step has one plane, or the few that are stored together: colours, a mosaic's, or real and imaginary."""

    axis: str  # F for exposures, Z for slices, C for bands or channels
    frames: list[int]  # those of the raster that it comes from
    count: int
    load: Callable[[int], list[Plane]]

    def planes(self) -> Iterator[Plane]:
        return (plane for step in range(self.count) for plane in self.load(step))


def runs_of(raster: Raster, settings: Settings, mask: Array | None) -> Iterator[Run]:
    """Yield runs that hold every plane once. They go along the axis whose planes are likeliest to be alike."""
    frames = chosen_frames(raster, settings)
    positions = {index: raster.position(index) for index in frames}
    counts = {axis: len({one[index] for one in positions.values()}) for index, axis in enumerate("FZC")}

    def load(indices: list[int], step: int) -> list[Plane]:
        return list(planes_of(raster, settings, mask, [indices[step]]))

    layout = raster.arrangement()
    bands = raster.shape[layout.order[-1]] if layout.channels else 1
    along = best_axis(counts)
    if bands > MAX_COLOURS or (counts[along] < LEAST_STEPS and not raster.volume):
        yield from (run_of_bands(index, load([index], 0)) for index in frames)
        return
    groups: dict[tuple[int, ...], list[int]] = {}
    for index, position in positions.items():
        others = tuple(place for letter, place in zip("FZC", position, strict=True) if letter != along)
        groups.setdefault(others, []).append(index)
    yield from (Run(along, indices, len(indices), partial(load, indices)) for indices in groups.values())


def best_axis(counts: dict[str, int]) -> str:
    """Exposures are most alike. Many channels are bands of a spectrum, and a few are stains, which are least alike."""
    order = "FCZ" if counts["C"] > MAX_COLOURS else "FZC"
    return max(order, key=lambda letter: min(counts[letter], LEAST_STEPS))


def run_of_bands(frame: int, planes: Iterable[Plane]) -> Run:
    """The three colours of a photograph stay together, as one step."""
    groups = groupby(planes, lambda plane: RGB if plane.colour else plane.place.band)
    steps = [list(group) for _, group in groups]
    return Run("C", [frame], len(steps), steps.__getitem__)
