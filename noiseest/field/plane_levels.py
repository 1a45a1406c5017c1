"""The course of the noise's level from plane to plane."""

from collections.abc import Sequence

import numpy as np

from noiseest.arrays import Array
from noiseest.field.finding import Finding

# The level changes clearly if one plane's whole interval lies this many times above another's.
UNSTEADY_RATIO = 1.15
# A level is an outlier if it lies this many standard deviations from the others.
OUTLIER_Z = 4.0


def shrunk_to_mean(levels: Array, errors: Array) -> Array:
    """Draw each level towards their mean, as far as chance explains their scatter. `errors` are of the logarithms.

    This is the James-Stein estimator: a distance from the mean keeps the share real / (real + chance) of the two
    variances. A level that lies too far out for that scatter stays, so that one loud plane among many stays loud.
    """
    logs, chance = np.log(levels), np.square(errors) + 1e-12
    distance = logs - np.average(logs, weights=1 / chance)
    # Chance alone gives the first mean a standard error of sqrt(2 / planes) times the second.
    real = max(np.mean(distance**2) - np.mean(chance) * (1 + 2 * np.sqrt(2 / len(logs))), 0)
    outlying = np.square(distance / OUTLIER_Z) / (chance + real)
    return levels * np.exp(-distance * chance / (chance + real) / (1 + outlying**3))


def unsteady_finding(names: Sequence[str], levels: Array) -> Finding:
    """Return which of the named planes are the quietest and the loudest, and where the level jumps most."""
    lowest, highest = int(levels.argmin()), int(levels.argmax())
    step = int(np.abs(np.diff(np.log(levels))).argmax())
    return Finding(
        "unsteady",
        quietest=names[lowest],
        lowest=levels.min(),
        loudest=names[highest],
        highest=levels.max(),
        before=names[step],
        after=names[step + 1],
    )
