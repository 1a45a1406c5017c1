"""One pass over a run, which measures every plane cheaply."""

import math

import numpy as np

from noiseest.arrays import Array
from noiseest.estimation.stack.cutter import Cutter, joined
from noiseest.estimation.stack.runs import LEAST_STEPS
from noiseest.field.noisemap import Placement
from noiseest.field.plane_levels import shrunk_to_mean
from noiseest.methods.stack.cancel import MOST_PLANES, windows
from noiseest.methods.stack.levels import fine_levels
from noiseest.network.tiles import Cut, Tiles
from noiseest.planes import Plane

# The log levels of planes that seem alike may still differ by this much.
LIKELY_SPREAD = 0.12
# The level follows the planes' brightness if its slope is this many standard errors.
TREND_EVIDENCE = 4.0


class Course:
    """A value for each step, of one of its planes. `level` is NaN where the plane's tiles are constant."""

    def __init__(self, count: int) -> None:
        self.level, self.error, self.coarseness, self.brightness = np.full((4, count), np.nan)
        self.usable = np.zeros(count, int)  # how many pixels are
        self.blend = np.ones(count)  # a blend's level over that of its main source
        self.labels: list[tuple[str, Placement]] = []

    def note(self, step: int, plane: Plane) -> None:
        self.usable[step] = plane.pixels.size if plane.usable is None else np.count_nonzero(plane.usable)
        self.labels.append((plane.name, plane.place))

    def measure(self, steps: Array, tiles: Tiles, cutter: Cutter, member: int) -> None:
        """A copy or a blend has the noise of its sources, by their weights."""
        originals, weights = cutter.copies_in(tiles, member)
        found, source = fine_levels(tiles.of_planes(originals)), np.abs(weights).argmax(axis=1)
        self.level[steps] = np.linalg.norm(weights * found.level, axis=1)
        self.blend[steps] = self.level[steps] / found.level[source]
        self.error[steps], self.coarseness[steps] = found.error[source], found.coarseness[source]
        self.brightness[steps] = cutter.surveys[member].overview.blocks.unit * tiles.brightness

    def steady(self) -> None:
        """Draw the levels towards their mean, or towards their trend with the brightness if they clearly have one."""
        known = self.known
        level, brightness = (self.level / self.blend)[known], self.brightness[known]
        trend = np.ones(len(known))
        if len(known) > LEAST_STEPS and np.ptp(brightness):
            place = (brightness - brightness.min()) / np.ptp(brightness)
            (slope, _), covariance = np.polyfit(place, np.log(level), 1, w=1 / self.error[known], cov=True)
            trend = np.exp(slope * place * (abs(slope) > TREND_EVIDENCE * math.sqrt(covariance[0, 0])))
        self.level[known] = self.blend[known] * trend * shrunk_to_mean(level / trend, self.error[known])
        # A level that the planes could not tell apart lies about as near to the others as those do.
        spread = math.hypot(np.std(np.log(self.level[known])), LIKELY_SPREAD)
        self.error *= spread / np.hypot(spread, self.error)

    @property
    def known(self) -> Array:
        return np.flatnonzero(np.isfinite(self.level))


def courses_of(cutter: Cutter, stride: int) -> list[Course]:
    """Return the course of each member, from planes that lie `stride` apart."""
    count = cutter.run.count
    courses, stream = [Course(count) for _ in cutter.surveys], cutter.cuts(range(count))
    held = max(MOST_PLANES, 4 * stride)
    for steps in np.array_split(np.arange(count), math.ceil(count / held)):
        cuts: list[list[Cut | None]] = [[] for _ in courses]
        for step, members in zip(steps, stream, strict=False):
            for course, own, (plane, cut) in zip(courses, cuts, members, strict=True):
                course.note(step, plane)
                own.append(cut)
        for member, (course, own) in enumerate(zip(courses, cuts, strict=True)):
            for window in windows(len(steps), stride):
                if any(chosen := [own[index] for index in window]):
                    course.measure(*joined(steps[window], chosen), cutter, member)
    for course in courses:
        course.steady()
    return courses
