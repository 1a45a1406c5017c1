"""A law of the noise against brightness is named only if the data tell it from a constant and from a line."""

from dataclasses import replace

import numpy as np
import pytest

from noiseest import estimate
from noiseest.field.curve import Bins, fit_polynomial

INTENSITY = np.array([50.0, 125, 210, 280])


@pytest.mark.parametrize(
    ("scale", "error", "contrast"),
    [
        (INTENSITY / 2, 0.02, 0.5),
        (INTENSITY / 2, 0.75, None),
        (np.full(4, 5.0), 0.75, None),
        (np.sqrt(INTENSITY), 0.25, None),
        (np.sqrt(INTENSITY - 40), 0.1, None),
    ],
)
def test_unsure_bins_are_no_speckle(scale, error, contrast):
    curve = fit_polynomial(Bins(INTENSITY, scale, np.full(4, error), np.zeros(4)), 2)
    assert curve.speckle_contrast() == pytest.approx(contrast)


def test_a_line_on_a_pedestal_is_no_speckle_even_if_its_gain_is_withheld():
    intensity = np.linspace(100, 210, 6)
    bins = Bins(intensity, np.sqrt(2 * (intensity - 68)), np.full(6, 0.002), np.zeros(6), 0.0025)
    assert bins.contrast()
    assert replace(fit_polynomial(bins, 1), may_be_line=False).speckle_contrast() is None


@pytest.mark.parametrize("seed", range(4))
def test_constant_noise_under_a_forced_line_is_constant(seed):
    steps = np.repeat(np.linspace(30, 300, 6), 32) * np.ones((192, 1))
    result = estimate(np.random.default_rng(seed).normal(steps, 5), curve=True, noise="photon")
    curve = result.channels[0].curve
    assert (curve.model, curve.looks, curve.gain) == ("constant", None, None)
    assert result.std_at([0, 30, 300, 3000]) == pytest.approx(5, rel=0.05)
