"""Scoring `std` and its interval against a known truth, beside scikit-image."""

import math
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from _tables import print_table
from skimage.restoration import estimate_sigma

from noiseest import NoEstimateError, estimate

Case = tuple[np.ndarray, float]  # an image, and the standard deviation of its noise


def score(case: Case) -> tuple[float, float, bool, float]:
    """Return our error and theirs in percent, whether the interval holds, and its high end over its low."""
    image, truth = case
    with warnings.catch_warnings(action="ignore"):
        theirs = estimate_sigma(image.astype(float), channel_axis=-1 if image.ndim == 3 else None)
    try:
        result = estimate(image)
        std, (low, high) = result.std or 0, result.std_ci or (0, 0)
    except NoEstimateError:
        std = low = high = 0
    errors = (100 * abs(value / truth - 1) for value in (std, math.sqrt(np.mean(np.square(theirs)))))
    return *errors, low <= truth <= high, high / low if low else math.inf


def print_scores(groups: Mapping[str, Iterable[Case]]) -> None:
    rows = []
    with ProcessPoolExecutor() as pool:
        for name, cases in groups.items():
            ours, theirs, covered, span = np.array(list(pool.map(score, cases))).T
            errors = ["{:.1f} ({:.0f})".format(*np.percentile(error, [50, 90])) for error in (ours, theirs)]
            rows.append([name, len(ours), *errors, f"{covered.mean():.0%}", f"{np.median(span):.2f}"])
    header = ["noise", "images", "noiseest", "estimate_sigma", "truth in interval", "its span"]
    print_table("Error of std in percent: median (90th percentile)", header, rows)
