"""Scoring `std` and its interval against a known truth, beside scikit-image."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from _tables import print_table
from skimage.restoration import estimate_sigma

from noiseest import NoEstimateError, estimate

# An image, and the standard deviation of its noise. A file is given as its path, which lets a JPEG's tables count.
Case = tuple[np.ndarray | Path, float]
# An answer is silently wrong if it is off by more than this many percent, outside its interval and without a doubt.
WRONG = 15


def score(case: Case, quick: bool) -> tuple[float, float, bool, float, bool]:
    """Return our error and theirs in percent, whether the interval misses, its span, and whether there is a doubt."""
    image, truth = case
    pixels = iio.imread(image) if isinstance(image, Path) else np.asarray(image)
    with warnings.catch_warnings(action="ignore"):
        theirs = estimate_sigma(pixels.astype(float), channel_axis=-1 if pixels.ndim == 3 else None)
    try:
        result = estimate(image, quick=quick)
        std, (low, high) = result.std or 0, result.std_ci or (0, 0)
        doubted = any(warning.kind == "doubt" for warning in result.warnings)
    except NoEstimateError:
        std, low, high, doubted = 0, 0, 0, True
    errors = (100 * abs(value / truth - 1) for value in (std, math.sqrt(np.mean(np.square(theirs)))))
    return *errors, not low <= truth <= high, high / low if low else math.inf, doubted


def print_scores(
    groups: Mapping[str, Iterable[Case]], quick: bool = False, prepare: Callable[[], None] | None = None
) -> None:
    """`prepare` runs first in each worker process."""
    rows = []
    with ProcessPoolExecutor(initializer=prepare) as pool:
        for name, cases in groups.items():
            ours, theirs, missed, span, doubted = np.array(
                list(pool.map(partial(score, quick=quick), cases))
            ).T
            errors = ["{:.1f} ({:.0f})".format(*np.percentile(error, [50, 90])) for error in (ours, theirs)]
            silent = np.sum((ours > WRONG) * missed * (1 - doubted))
            counts = [int(count) for count in (missed.sum(), doubted.sum(), silent)]
            rows.append([name, len(ours), *errors, f"{np.median(span):.2f}", *counts])
    header = [
        "noise",
        "images",
        "noiseest",
        "estimate_sigma",
        "span",
        "interval misses",
        "doubts",
        "silently wrong",
    ]
    print_table("Error of std in percent: median (90th percentile)", header, rows)
