"""One plane's frames, taken one at a time, sorted by exposure and paired."""

from dataclasses import dataclass, replace

from noiseest.arrays import Array
from noiseest.errors import InputError, NoEstimateError
from noiseest.planes import Plane, check_plane
from noiseest.repeats.brightness import OTHER_SCALE, SAME_NOISE, Brightness
from noiseest.repeats.exposure import Exposure
from noiseest.repeats.frames import RepeatFrame, is_copy, live_pixels, padding
from noiseest.repeats.residuals.sample import ResidualSample
from noiseest.repeats.rungs import MOST_WAITING, RungFinder
from noiseest.settings import Settings
from noiseest.survey.blocks import SIZE
from noiseest.survey.survey import Survey, survey_plane

# A series that has kept one exposure for so many frames is no ladder, until it changes.
STEADY_FRAMES = 32
# An exposure with more planes than this is a volume or a spectrum, and gets no data sheet.
SENSOR_PLANES = 16


@dataclass(eq=False)
class BrightnessGroup:
    """The frames of one brightness. An exposure ladder has several such groups."""

    brightness: Brightness  # of its first frame
    first: int  # that frame's number
    waiting: tuple[int, RepeatFrame] | None = None  # its latest frame with its number, if that is still held
    exposure: Exposure | None = None  # from its first pair on
    error: NoEstimateError | None = None  # why it has none


class PlaneSeries:
    """Pairs one plane's frames as they come. It holds only the last frame, some sums and a bounded sample."""

    def __init__(self, plane: Plane, planes: int, settings: Settings) -> None:
        """Start a series of planes like this one. `planes` is how many series share the memory."""
        self.template, self.limits = plane, settings.range
        self.planes, self.sample = planes, ResidualSample(plane.pixels.shape, planes)
        self.groups: list[BrightnessGroup] = []
        # The darkest group so far. From a second group on, it has a sample of its own.
        self.darkest: BrightnessGroup | None = None
        self.dark_sample: ResidualSample | None = None
        self.current: BrightnessGroup | None = None
        self.anchor: Brightness | None = None  # of the first of the latest frames that are equally bright
        self.rungs, self.count = RungFinder() if planes <= SENSOR_PLANES else None, 0
        self.survey: Survey | None = None  # of the exposure with the most pixels that count
        self.copies = 0  # frames that only repeat the one before
        self.constant = 0  # and frames that are not added, because they are constant
        self.mismatched = False  # whether frames of unlike brightness had to be paired

    def add(self, number: int, frame: RepeatFrame, exposure_time: float | None = None) -> None:
        """Sort a frame into the group of its brightness, and pair it with the last one there."""
        brightness = Brightness.of(frame)
        # Frames of one rung stay together, even if they lie at the edge of what their group takes in.
        is_same = (
            self.anchor
            and self.anchor.is_same(brightness)
            and self.anchor.as_rough_as(brightness, 1 + SAME_NOISE)
        )
        self.anchor = brightness = self.anchor if self.anchor and is_same else brightness
        known = [self.current, *self.groups] if self.current else []
        group = next((group for group in known if group.brightness.matches(brightness)), None)
        if group is None:
            self.groups.append(group := BrightnessGroup(brightness, number))
        if group is not self.current:
            self.leave()
        self.current, self.count = group, self.count + 1
        if self.rungs and (self.count <= STEADY_FRAMES or len(self.groups) > 1):
            self.rungs.add(frame, brightness, exposure_time)
        self.join(group, number, frame)

    def reached_noisiest(self) -> bool:
        """Tell whether the last frame made the first pair of the noisiest exposure, which is not saturated."""
        paired = [group for group in self.groups if group.exposure]
        brightest = max(paired, key=lambda group: group.brightness.roughness, default=None)
        if len(paired) < 2 or brightest is not self.current:
            return False
        return bool(brightest and brightest.exposure and brightest.exposure.sums.count == 1)

    def leave(self) -> None:
        """Let the frames of the current exposure go, unless one still waits for a second."""
        if self.current and self.current.exposure and self.current.exposure.run:
            self.current.exposure.end_run()
            self.current.waiting = None
        for group in [group for group in self.groups if group.waiting][:-MOST_WAITING]:
            group.waiting = None

    def join(self, group: BrightnessGroup, number: int, frame: RepeatFrame) -> None:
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

    def pair(
        self, group: BrightnessGroup, first: RepeatFrame, second: RepeatFrame, numbers: tuple[int, int]
    ) -> None:
        if group.exposure is None:
            padded = padding(first, second)
            survey = self.surveyed(first.pixels, first.usable & ~padded)
            group.exposure = Exposure(survey, live_pixels(survey, first, second) & ~padded, self.planes)
            if self.survey is None or survey.cells.weight.mean() > self.survey.cells.weight.mean():
                self.survey = survey
        if group.exposure.follow(first, second, numbers):
            residual = group.exposure.add(first, second)
            for sample in self.samples_for(group, first.pixels.shape):
                sample.add(residual, group.exposure.sums)

    def surveyed(self, pixels: Array, usable: Array) -> Survey:
        check_plane(replace(self.template, pixels=pixels, usable=usable), SIZE)
        return survey_plane(pixels, None if usable.all() else usable, self.limits, self.template.bounds)

    def samples_for(self, group: BrightnessGroup, shape: tuple[int, ...]) -> list[ResidualSample]:
        """Return the samples that a group's residuals belong in."""
        self.darkest = self.darkest or group
        if group.brightness.mean < self.darkest.brightness.mean:
            self.darkest, self.dark_sample = group, ResidualSample(shape, self.planes)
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

    def force(self, first: BrightnessGroup, other: BrightnessGroup) -> None:
        """Pair a lone frame with the others. Unless the scales are far apart, another scene is the likelier fault."""
        if other.waiting and other.brightness.as_rough_as(first.brightness, OTHER_SCALE):
            self.join(first, *other.waiting)
        if other.brightness.has_other_scale(first.brightness):
            raise InputError(
                f"Frames {first.first} and {other.first} differ in scale or exposure: their means are "
                f"{first.brightness.mean:.6g} and {other.brightness.mean:.6g}. "
                "Give two or more frames at each exposure, all on one scale."
            )
