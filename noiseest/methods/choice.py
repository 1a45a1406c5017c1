"""Which method reads a plane, and why.

1. The user's `noise` decides, if it is given.
2. Nearly white noise goes to `photon` if any of these holds:
   - the survey found counts;
   - it is skewed, by as much as its own gain explains;
   - its variance equals its mean;
   - its variance grows severalfold with brightness, in a scene that optics have blurred.
3. Everything else goes to the likelihood.
"""

import math

import numpy as np

from noiseest.errors import NoEstimateError
from noiseest.methods import photon
from noiseest.methods.field import NoiseField
from noiseest.methods.likelihood import measure as likelihood
from noiseest.methods.moments import Moments, bulk_skewness, read_moments
from noiseest.settings import Settings
from noiseest.survey.survey import Survey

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


def read_field(survey: Survey, settings: Settings) -> NoiseField:
    if not survey.overview.clear.any():
        raise NoEstimateError("The image shows no noise: every part of it is constant, striped or smooth.")
    if settings.noise == "photon":
        return photon.measure(survey, photon.fit_line(survey))
    moments = read_moments(survey, survey.overview)
    if (
        settings.noise == "auto"
        and settings.nu in (None, math.inf)
        and (line := photon_line(survey, moments))
    ):
        return photon.measure(survey, line)
    return likelihood.measure(survey, moments, settings)


def photon_line(survey: Survey, moments: Moments) -> photon.Line | None:
    skew, error = bulk_skewness(moments)
    skew = skew if skew > SKEW_EVIDENCE * error else 0.0
    by_brightness = np.array_split(
        moments.local[np.argsort(moments.readings.intensity)], min(5, len(moments.local))
    )
    growing = np.quantile(by_brightness[-1], 0.1) > LEAST_GROWTH / 2 * np.quantile(by_brightness[0], 0.1)
    if not (survey.counts or skew or growing) or moments.least_tilt > MOST_TILT:
        return None
    line = photon.fit_line(survey)
    dim, bright = np.quantile(line.fitted, [0.05, 0.95])
    explained = np.average(line.gain / np.sqrt(line.fitted), weights=moments.whiteness)
    # A sharp scene's specks are skewed too, and its texture hides how the variance grows.
    blurred = line.sharpness < photon.SHARP
    signs = (
        survey.counts,
        LEAST_SKEW * (1 + 2 * line.sharpness) < skew < MOST_SKEW_PER_GAIN * explained,
        line.poisson
        and (blurred or skew > LEAST_SKEW * (1 + line.sharpness) or bright > 2 * LEAST_GROWTH * dim),
        blurred and bright > LEAST_GROWTH * dim,
    )
    return line if any(signs) and max(line.spectrum.correlation()) < MOST_CORRELATION else None
