"""One plane's frames, taken one at a time, sorted by exposure and paired."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import InputError, NoEstimateError
from noiseest.methods.repeats.exposure import Exposure
from noiseest.methods.repeats.frames import Frame, is_copy, live_pixels, padding
from noiseest.methods.residuals.planes import grid_of
from noiseest.methods.residuals.sample import Sample
from noiseest.survey.blocks import SIZE
from noiseest.survey.survey import Survey

# Frames are of one exposure if their means differ by less than this share of their noise,
SAME_MEAN = 0.25
# plus this share of the scene's contrast, which is what flicker may do,
FLICKER = 0.25
# or if their noise differs by less than this share, and their means by less than this many times the noise.
# Further apart, one of them is quiet because it is saturated.
SAME_NOISE, FAR_MEAN = 0.05, 30.0
# If no two frames are that alike, they are paired all the same, unless they are on other scales: their noise differs
# by the first factor and their means by this many times the noise, or their noise by the last factor.
OTHER_NOISE, OTHER_MEAN, OTHER_SCALE = 1.5, 5.0, 10.0
# At most this many frames wait for another of their exposure.
MOST_WAITING = 16
# A frame's brightness leaves out this share of the pixels at either end, for the sake of heavy tails.
TRIMMED = 0.002
# It is judged on about this many blocks.
JUDGED_BLOCKS = 384


@dataclass(frozen=True)
class Brightness:
    """What one frame tells of its exposure."""

    mean: float
    contrast: float  # of the mean over the darkest blocks
    roughness: float  # the mean difference between neighbours: about the noise, and any fine detail
    chance: float  # a generous bound on the relative error of a mean over its pixels

    @staticmethod
    def of(frame: Frame) -> "Brightness":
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
        low, high = np.quantile(blocks[usable], [TRIMMED, 1 - TRIMMED])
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

    def matches(self, other: "Brightness") -> bool:
        if self.has_other_scale(other):
            return False
        distance, noise = abs(self.mean - other.mean), min(self.roughness, other.roughness)
        if self.as_rough_as(other, 1 + SAME_NOISE) and distance < FAR_MEAN * noise:
            return True
        return distance <= (SAME_MEAN + self.chance) * noise + FLICKER * min(self.contrast, other.contrast)


@dataclass(eq=False)
class Group:
    """The frames of one brightness. An exposure ladder has several such groups."""

    brightness: Brightness  # of its first frame
    first: int  # that frame's number
    waiting: tuple[int, Frame] | None = None  # its latest frame with its number, if that is still held
    exposure: Exposure | None = None  # from its first pair on
    error: NoEstimateError | None = None  # why it has none


class Series:
    """Holds the last frame, the sum of its exposure's frames, sums for each block and a bounded sample."""

    def __init__(self, surveyed: Callable[[Frame], Survey], shape: tuple[int, ...], planes: int) -> None:
        """`planes` is how many series share the memory."""
        self.surveyed, self.planes, self.sample = surveyed, planes, Sample(shape, planes)
        self.groups: list[Group] = []
        # The darkest group so far. From a second group on, it has a sample of its own.
        self.darkest: Group | None = None
        self.dark_sample: Sample | None = None
        self.current: Group | None = None
        self.survey: Survey | None = None  # of the exposure with the most pixels that count
        self.copies = 0  # frames that only repeat the one before
        self.constant = 0  # and frames that are not added, because they are constant
        self.mismatched = False  # whether frames of unlike brightness had to be paired

    def add(self, number: int, frame: Frame) -> None:
        brightness = Brightness.of(frame)
        known = [self.current, *self.groups] if self.current else []
        group = next((group for group in known if group.brightness.matches(brightness)), None)
        if group is None:
            self.groups.append(group := Group(brightness, number))
        if group is not self.current:
            self.leave()
        self.current = group
        self.join(group, number, frame)

    def just_rose(self) -> bool:
        """Tell whether the last frame made the first pair of the brightest exposure so far."""
        paired = [group for group in self.groups if group.exposure]
        brightest = max(paired, key=lambda group: group.brightness.mean, default=None)
        is_new = (
            brightest is self.current
            and brightest
            and brightest.exposure
            and brightest.exposure.sums.count == 1
        )
        return len(paired) > 1 and bool(is_new)

    def leave(self) -> None:
        """Let the frames of the current exposure go, unless one still waits for a second."""
        if self.current and self.current.exposure and self.current.exposure.run:
            self.current.exposure.end_run()
            self.current.waiting = None
        for group in [group for group in self.groups if group.waiting][:-MOST_WAITING]:
            group.waiting = None

    def join(self, group: Group, number: int, frame: Frame) -> None:
        if group.waiting and is_copy(group.waiting[1], frame):
            self.copies += 1
            return
        if group.waiting:
            try:
                self.pair(group, group.waiting[1], frame, (group.waiting[0], number))
            except InputError as error:
                raise InputError(f"Frames {group.waiting[0]} and {number} {error}") from None
            except NoEstimateError as error:
                group.error = error
        group.waiting = number, frame

    def pair(self, group: Group, first: Frame, second: Frame, numbers: tuple[int, int]) -> None:
        if group.exposure is None:
            padded = padding(first, second)
            survey = self.surveyed(Frame(first.pixels, first.usable & ~padded))
            group.exposure = Exposure(survey, live_pixels(survey, first, second) & ~padded, self.planes)
            if self.survey is None or survey.cells.weight.mean() > self.survey.cells.weight.mean():
                self.survey = survey
        if group.exposure.follow(first, second, numbers):
            residual = group.exposure.add(first, second)
            for sample in self.samples_for(group, first.pixels.shape):
                sample.add(residual, group.exposure.sums)

    def samples_for(self, group: Group, shape: tuple[int, ...]) -> list[Sample]:
        """Return the samples that a group's residuals belong in."""
        self.darkest = self.darkest or group
        if group.brightness.mean < self.darkest.brightness.mean:
            self.darkest, self.dark_sample = group, Sample(shape, self.planes)
        elif group is not self.darkest and not self.dark_sample:
            self.dark_sample = self.sample.copy()
        return (
            [self.sample, self.dark_sample] if self.dark_sample and group is self.darkest else [self.sample]
        )

    def finish(self) -> None:
        """End the series. If no frame found another of its exposure, take their differences for strong flicker."""
        if len(self.groups) > 1 and not any(group.exposure or group.error for group in self.groups):
            lone, self.groups = self.groups, self.groups[:1]
            self.current, self.mismatched = lone[0], True
            for group in lone[1:]:
                self.force(lone[0], group)
        self.leave()

    def force(self, first: Group, other: Group) -> None:
        """Pair a lone frame with the others. Unless the scales are far apart, another scene is the likelier fault."""
        if other.waiting and other.brightness.as_rough_as(first.brightness, OTHER_SCALE):
            self.join(first, *other.waiting)
        if other.brightness.has_other_scale(first.brightness):
            raise InputError(
                f"Frames {first.first} and {other.first} differ in scale or exposure: their means are "
                f"{first.brightness.mean:.6g} and {other.brightness.mean:.6g}. "
                "Give two or more frames at each exposure, all on one scale."
            )
