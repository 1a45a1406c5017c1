"""The fitted noise curve, in the form that is reported."""

import math

import numpy as np

from noiseest.estimation.results import Curve, CurveBin
from noiseest.methods.likelihood.curve import BIN_SCATTER, CurveFit
from noiseest.methods.likelihood.tail import interval


def describe_curve(fit: CurveFit, sigma: float) -> Curve:
    """A constant curve is the headline `sigma`, which the bins pooled give more precisely."""
    with np.errstate(all="ignore"):  # the squares of extreme units may overflow, and are then null
        c0, c1, c2 = map(float, np.r_[fit.variance.convert().coef, 0, 0][:3] * fit.unit * fit.unit)
    bins = tuple(
        CurveBin(float(level), float(scale), interval(float(scale), math.hypot(uncertainty, BIN_SCATTER)))
        for level, scale, uncertainty in zip(
            fit.bins.intensity, fit.bins.scale, fit.bins.uncertainty, strict=True
        )
    )
    if fit.variance.degree() == 0:
        return Curve("constant", (sigma * sigma, 0.0, 0.0), None, None, bins)
    if c2 == 0 and 0 < c1 < math.inf:
        return Curve("poisson-gaussian", (c0, c1, 0.0), c1, c0, bins)
    return Curve("quadratic", (c0, c1, c2), None, None, bins)
