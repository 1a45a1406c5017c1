"""Which method reads a plane, and why.

1. The user's `noise` decides, if it is given.
2. Counts go to `photon`: those that the survey recognised, and noise whose skew its own gain explains.
3. Everything else goes to the likelihood.
"""

import math

import numpy as np

from noiseest.errors import NoEstimateError
from noiseest.methods import photon
from noiseest.methods.field import NoiseField
from noiseest.methods.likelihood import measure as likelihood
from noiseest.methods.moments import bulk_skewness, read_moments
from noiseest.settings import Settings
from noiseest.survey.survey import Survey

# The bulk skewness of Poisson noise at about 25 counts. Above that a Student-t law is close enough.
LEAST_SKEW = 0.13
# It must stand this many standard errors above 0.
SKEW_EVIDENCE = 4.0
# Counts have a skewness of gain / std or more, and the bulk shows less. The air in an MRI image has no such gain.
MOST_SKEW_PER_GAIN = 2.0
# Charge sharing and a scanner's bandwidth correlate neighbours by less. More means that it was processed.
MOST_CORRELATION = 0.36
# That much on both axes gives the low band about this many times the power of the high one.
MOST_TILT = 4.0


def read_field(survey: Survey, settings: Settings) -> NoiseField:
    if not survey.overview.clear.any():
        raise NoEstimateError("The image shows no noise: every part of it is constant, striped or smooth.")
    if settings.noise == "photon":
        return photon.measure(survey, photon.fit_line(survey))
    moments = read_moments(survey, survey.overview)
    skew, error = bulk_skewness(moments)
    free = settings.noise == "auto" and settings.nu in (None, math.inf)
    if free and (survey.counts or skew > SKEW_EVIDENCE * error) and moments.least_tilt < MOST_TILT:
        line = photon.fit_line(survey)
        explained = np.average(line.gain / np.sqrt(line.fitted), weights=moments.whiteness)
        # A sharp scene's specks are skewed too, and its texture hides whether the variance equals the mean.
        skewed = LEAST_SKEW * (1 + 2 * line.sharpness) < skew < MOST_SKEW_PER_GAIN * explained
        counted = line.poisson and (line.sharpness < photon.SHARP or skew > LEAST_SKEW * (1 + line.sharpness))
        if (survey.counts or skewed or counted) and max(line.spectrum.correlation()) < MOST_CORRELATION:
            return photon.measure(survey, line)
    return likelihood.measure(survey, moments, settings)
