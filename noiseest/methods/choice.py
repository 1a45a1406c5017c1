"""Which method reads an image, and why.

1. The user's `noise` decides, if it is given.
2. The network looks at all colours together. If it finds the noise processed, `learned` reads them all. Signs of
   unprocessed noise call for near certainty: counts, or white noise where the image is quietest. A raw mosaic
   is never processed, and with a fixed finite `nu` the noise is taken to be white.
3. A plane goes to `photon` if it holds counts: the survey found them, they are skewed by as much as their gain
   explains, or their variance equals their mean. So does one whose variance grows severalfold with brightness,
   in a scene that optics have blurred.
4. Everything else goes to the likelihood.

With `coils`, the field of the magnitude is then turned into that of one receiver channel.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import InputError, NoEstimateError
from noiseest.field.field import NoiseField
from noiseest.methods import magnitude, photon
from noiseest.methods.learned import measure as learned
from noiseest.methods.likelihood import measure as likelihood
from noiseest.methods.moments import Moments, bulk_skewness, read_moments
from noiseest.settings import Settings
from noiseest.survey.survey import Survey

# The probability above which the network takes over. The likelihood is the better of the two on white noise.
# Against signs of unprocessed noise it must be all but certain.
PROCESSED, SURELY_PROCESSED = 0.7, 0.998
# So it must with fewer blocks than it ever saw in training.
FEWEST_BLOCKS = 12
# The bulk skewness of Poisson noise at about 25 counts, and how many standard errors it must be above 0.
LEAST_SKEW, SKEW_EVIDENCE = 0.13, 4.0
# Counts have a skewness of gain / std or more, and the bulk shows less. The air in an MRI image has no such gain.
MOST_SKEW_PER_GAIN = 2.0
# Texture and clipping never make the fitted variance grow by this factor.
LEAST_GROWTH = 4.0
# Charge sharing and a scanner's bandwidth correlate neighbours by less. More means that it was processed.
MOST_CORRELATION = 0.4
# That much on both axes gives the low band about this many times the power of the high one.
MOST_TILT = 4.0
# This many of the quietest blocks are white if their low band is below this many times their high one.
QUIETEST, WHITE_TILT = 16, 1.55
# The network takes white noise for processed if this share of it is clipped. The likelihood models that.
MUCH_CLIPPED = 0.1
# What has this many times the std of a white floor is scene, however much it looks like noise.
ABOVE_FLOOR = 6.0


def choose(surveys: list[Survey], tables: Array | None, settings: Settings) -> list[Callable[[], NoiseField]]:
    """Return how to read each of these planes: one that is grey, or three of colour."""
    looks = [Look(survey, settings) for survey in surveys]
    readers = by_kind(looks, tables, settings)
    return (
        [partial(look.per_channel, read) for look, read in zip(looks, readers, strict=True)]
        if settings.coils
        else readers
    )


def by_kind(looks: list["Look"], tables: Array | None, settings: Settings) -> list[Callable[[], NoiseField]]:
    surveys = [look.survey for look in looks]
    automatic = settings.noise == "auto" and settings.nu in (None, math.inf)
    forced, reading = settings.noise == "correlated", None
    if forced:
        reading = learned.read(surveys, tables)
    elif automatic and not surveys[0].mosaic:
        with suppress(NoEstimateError):  # too little for the network's larger blocks
            if not learned.plainly_unprocessed(surveys, tables):
                seen = learned.read(surveys, tables)
                reading = seen if is_processed(seen, looks) else None
    if reading:
        return [
            partial(learned.measure, survey, reading, index, settings.nu, forced)
            for index, survey in enumerate(surveys)
        ]
    return [partial(look.measure, automatic) for look in looks]


def is_processed(reading: learned.Reading, looks: list["Look"]) -> bool:
    chance = reading.prediction.processed
    if chance < PROCESSED or all(look.holds_plain_counts() for look in looks):
        return False
    if len(reading.lattice.y) < FEWEST_BLOCKS and chance < SURELY_PROCESSED:
        return False
    sure = chance > SURELY_PROCESSED and reading.prediction.novelty <= 1
    if all(shows_white(look, reading.std / ABOVE_FLOOR if sure else math.inf) for look in looks):
        return False
    return sure or not all(look.signs.counts for look in looks)


def shows_white(look: "Look", below: float) -> bool:
    """Tell whether a plane holds clipped white noise, or its quietest blocks hold white noise `below` this std."""
    survey = look.survey
    if not survey.calm.clear.any():
        return False
    moments = look.moments if survey.calm is survey.overview else read_moments(survey, survey.calm)
    if survey.clipped_share > MUCH_CLIPPED and 1 / WHITE_TILT < moments.least_tilt < WHITE_TILT:
        return True
    blocks = moments.blocks
    # Rounding is white too, and so is what a highlight leaves of any noise.
    noisy = np.flatnonzero(
        (moments.total > (blocks.sensor.step / blocks.unit) ** 2 / 3) & (blocks.clipped < MUCH_CLIPPED)
    )
    quietest = noisy[np.argsort(moments.total[noisy])[:QUIETEST]]
    low, high = (float(band[quietest].sum()) / QUIETEST for band in (moments.low, moments.high))
    return len(quietest) == QUIETEST and low < WHITE_TILT * high and blocks.unit * math.sqrt(high) < below


@dataclass(frozen=True)
class Signs:
    """The signs of photon noise, and the line that showed them."""

    line: photon.Line | None = None
    counts: bool = False
    growing: bool = False


@dataclass(frozen=True)
class Look:
    """A plane, with what is computed only if the choice comes to need it."""

    survey: Survey
    settings: Settings

    @cached_property
    def moments(self) -> Moments:
        if not self.survey.overview.clear.any():
            raise NoEstimateError(
                "The image shows no noise: every part of it is constant, striped or smooth."
            )
        return read_moments(self.survey, self.survey.overview)

    @cached_property
    def signs(self) -> Signs:
        return photon_signs(self.survey, self.moments)

    def holds_plain_counts(self) -> bool:
        return bool(self.survey.counts and self.signs.line and self.signs.line.poisson)

    def per_channel(self, read: Callable[[], NoiseField]) -> NoiseField:
        if self.survey.cells.intensity.min() < 0:
            raise InputError(
                "--coils needs a magnitude, but this image has negative values. Leave it out, or undo the offset."
            )
        return magnitude.per_channel(read(), self.moments, self.settings.coils or 1)

    def measure(self, automatic: bool) -> NoiseField:
        moments = self.moments
        if self.settings.noise == "photon":
            return photon.measure(self.survey, photon.fit_line(self.survey))
        if (
            automatic
            and not self.settings.coils
            and self.signs.line
            and (self.signs.counts or self.signs.growing)
        ):
            return photon.measure(self.survey, self.signs.line)
        return likelihood.measure(self.survey, moments, self.settings)


def photon_signs(survey: Survey, moments: Moments) -> Signs:
    skew, error = bulk_skewness(moments)
    skew = skew if skew > SKEW_EVIDENCE * error else 0.0
    by_brightness = np.array_split(
        moments.local[np.argsort(moments.readings.intensity)], min(5, len(moments.local))
    )
    growing = np.quantile(by_brightness[-1], 0.1) > LEAST_GROWTH / 2 * np.quantile(by_brightness[0], 0.1)
    if (
        not (survey.counts or skew or growing)
        or moments.least_tilt > MOST_TILT
        or magnitude.is_rayleigh(moments.blocks)
    ):
        return Signs()
    line = photon.fit_line(survey)
    if max(line.spectrum.correlation()) > MOST_CORRELATION:
        return Signs()
    dim, bright = np.quantile(line.fitted, [0.05, 0.95])
    explained = np.average(line.gain / np.sqrt(line.fitted), weights=moments.whiteness)
    # A sharp scene's specks are skewed too, and its texture hides how the variance grows.
    blurred = line.sharpness < photon.SHARP
    signs = (
        survey.counts,
        LEAST_SKEW * (1 + 2 * line.sharpness) < skew < MOST_SKEW_PER_GAIN * explained,
        line.poisson
        and (blurred or skew > LEAST_SKEW * (1 + line.sharpness) or bright > 2 * LEAST_GROWTH * dim),
    )
    # Growth alone is a photograph's too, and there the likelihood copes better with texture.
    return Signs(line, any(signs), line.sharpness < photon.SHARP / 4 and bright > LEAST_GROWTH * dim)
