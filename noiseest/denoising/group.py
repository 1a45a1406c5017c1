"""Which planes are denoised together: colours, the planes of a mosaic, or neighbours in a stack."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, product

import numpy as np

from noiseest.arrays import Array
from noiseest.denoising.covariance import PlaneCovariance
from noiseest.denoising.noise import ImageNoise
from noiseest.denoising.plane import NoisyPlane
from noiseest.denoising.shrinkage import CUBE_SLICES
from noiseest.field.level import Level
from noiseest.images.axes import MAX_COLOURS
from noiseest.planes import Plane
from noiseest.stack.runs import Run

# A group has up to this many planes of each slice. Large planes come in fewer, down to the second number, so as to
# hold no more than this many pixels.
MOST_GROUP_PLANES, LEAST_GROUP_PLANES, GROUP_PIXELS = 72, 8, 2**25
# A group's spectrum, and its level by position, are the means over so many of its planes.
AVERAGED_PLANES = 8
# A series of at least this many volumes is denoised in slabs of slices.
LEAST_SLAB_VOLUMES = 16
# A tile has at most this side, and with its margins about this many pixels in all its planes.
TILE_SIDE, TILE_PIXELS = 384, 2_000_000
# The margin around a tile is half of the largest block: in a plane, and in a slab.
TILE_MARGIN, SLAB_MARGIN = 16, 8

Tile = tuple[slice, slice]  # its rows and columns
Step = list[NoisyPlane]  # one step along a stack: the planes that are stored together, such as colours


@dataclass(frozen=True, eq=False)
class PlaneGroup:
    """Planes of one shape that are denoised together."""

    members: list[NoisyPlane]
    covariance: PlaneCovariance  # of the stabilised noise, among the planes of one slice
    slices: int  # the members are those of so many slices, one slice after the other
    stains: bool  # whether the planes are a few channels, each of which may show something else
    rotates_as_one: bool  # whether one set of principal components serves a whole tile
    impulses: bool
    is_magnitude: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return self.members[0].plane.pixels.shape

    @property
    def margin(self) -> int:
        return TILE_MARGIN if self.slices == 1 else SLAB_MARGIN

    @property
    def is_colour(self) -> bool:
        return len(self.members) == 3 and self.members[0].plane.colour

    @cached_property
    def nu(self) -> float:
        return float(np.median([member.profile.nu for member in self.members]))

    def tiles(self) -> Iterator[Tile]:
        """Yield parts of about equal size that cover the planes."""
        longest = min(math.sqrt(TILE_PIXELS / len(self.members)) - 2 * self.margin, TILE_SIDE)
        cuts = []
        for length in self.shape:
            side = self.margin * math.ceil(length / math.ceil(length / longest) / self.margin)
            cuts.append([slice(start, min(start + side, length)) for start in range(0, length, side)])
        yield from product(cuts[0], cuts[1])

    def level_by_position(self, rows: Array, columns: Array) -> Array:
        """Return a factor on the level, which is 1 unless the image itself was measured and showed another."""
        factors = [member.profile.by_position or Level.constant(1) for member in self.members]
        if all(factor.factor.size == 1 for factor in factors):
            return np.ones((len(rows), len(columns)), np.float32)
        # It is smooth, and is worked out once for each square of 2x2 pixels.
        y, x = (rows[::2, None] + 1) / self.shape[0], (columns[::2] + 1) / self.shape[1]
        factors = factors[:: math.ceil(len(factors) / AVERAGED_PLANES)]
        squares = (np.square(factor.scale[0] * factor.by_position(y, x)) for factor in factors)
        return np.sqrt(sum(squares) / len(factors), dtype=np.float32).repeat(2, 0).repeat(2, 1)


def groups_of(runs: list[Run], noise: ImageNoise) -> Iterator[PlaneGroup]:
    """Yield all planes that have noise, in groups of neighbours along the axis on which they are likeliest alike."""
    for slab in slabs_of(runs, noise):
        first = slab[0].load(0)
        fitting = GROUP_PIXELS // (len(slab) * first[0].pixels.size)
        size = np.clip(fitting, LEAST_GROUP_PLANES, MOST_GROUP_PLANES)
        count = math.ceil(slab[0].count * len(first) / size)
        for numbers in np.array_split(np.arange(slab[0].count), min(count, slab[0].count)):
            slices = [
                [step for number in numbers for step in steps_of(run.load(number), noise)] for run in slab
            ]
            if len(slab) > 1 and all(len(steps) == len(numbers) for steps in slices):
                yield group_of(slices, slab[0], noise)
                continue
            for steps in slices:
                for _, alike in groupby(sorted(steps, key=layout_of), layout_of):
                    yield group_of([list(alike)], slab[0], noise)


def slabs_of(runs: list[Run], noise: ImageNoise) -> Iterator[list[Run]]:
    """Yield each run alone, or in a long series of grey volumes, the runs of a few neighbouring slices."""
    raster, run = noise.raster, runs[0]
    if run.axis == "F" and run.count >= LEAST_SLAB_VOLUMES and raster.extent.depth >= CUBE_SLICES:
        planes = run.load(0)
        if len(planes) == 1 and 2 * CUBE_SLICES * LEAST_SLAB_VOLUMES * planes[0].pixels.size <= GROUP_PIXELS:
            for channel in range(raster.extent.channel):
                own = [run for run in runs if raster.position(run.frames[0]).channel == channel]
                count = min(math.ceil(len(own) / (CUBE_SLICES + 2)), len(own) // CUBE_SLICES)
                yield from ([own[index] for index in part] for part in np.array_split(range(len(own)), count))
            return
    yield from ([run] for run in runs)


def steps_of(planes: list[Plane], noise: ImageNoise) -> list[Step]:
    """Return the planes of one step by their shape. Those of a mosaic differ in shape if its sides are odd."""
    steps: dict[tuple[int, ...], Step] = {}
    for member in filter(None, map(noise.member, planes)):
        steps.setdefault(member.plane.pixels.shape, []).append(member)
    return list(steps.values())


def layout_of(step: Step) -> tuple[int, ...]:
    return len(step), *step[0].plane.pixels.shape


def group_of(slices: list[list[Step]], run: Run, noise: ImageNoise) -> PlaneGroup:
    """Join the steps of one or more slices, and work out the covariance of their noise."""
    steps, assumed = slices[0], noise.assumed
    from_camera = assumed.from_camera and len(steps[0]) == 3 and steps[0][0].plane.colour
    correlation = noise.profile.plane_correlation or 0.0
    is_mosaic = steps[0][0].plane.place.stride > 1
    few_channels = run.axis == "C" and not (from_camera or is_mosaic) and sum(map(len, steps)) <= MAX_COLOURS
    if few_channels and not correlation:  # then each keeps its own spectrum
        steps = [[member for step in steps for member in step]]
    within = noise.colour_spectrum if from_camera else None
    if within is None:
        sample = steps[:: math.ceil(len(steps) / AVERAGED_PLANES)]
        spectra = np.mean([[member.power() for member in step] for step in sample], axis=0)
        within = np.einsum("pyx,pq->yxpq", spectra, np.eye(len(spectra)))
    members = [member for own in slices for step in own for member in step]
    if len(slices) > 1:  # a block spans the slices, so that all need one stabiliser
        laws = [step[0].law for step in slices[len(slices) // 2]] * len(slices)
        members = [replace(member, law=law) for member, law in zip(members, laws, strict=True)]
    return PlaneGroup(
        members,
        PlaneCovariance.of(within, len(steps), correlation),
        len(slices),
        stains=few_channels,
        rotates_as_one=len(members) == 1 or (len(members) == 3 and from_camera),
        impulses=assumed.impulses,
        is_magnitude=bool(assumed.coils),
    )
