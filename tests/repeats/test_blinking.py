"""Spots that come and go, and are too faint for any block to be left out."""

import numpy as np
import pytest
from scipy import ndimage

from noiseest import estimate_repeats


@pytest.mark.parametrize("frames", [2, 10])
@pytest.mark.parametrize(("count", "width", "peak"), [(60, 1.3, 15), (200, 0.7, 15), (60, 0.7, 40)])
def test_the_interval_holds_the_noise_without_the_spots(rng, check_level, frames, count, width, peak):
    flashes = 2 * np.pi * width**2 * peak * (rng.random((frames, 128, 128)) < count / 128**2)
    light = 20 + ndimage.gaussian_filter(flashes, (0, width, width))
    result = estimate_repeats((100 + 2 * rng.normal(rng.poisson(light), 1.5)).round(), curve=True)
    check_level(result, 2 * np.sqrt(light.mean() + 1.5**2), off=1.2, span=1.5)
    assert result.channels[0].curve.gain is None


def test_noise_with_the_same_spectrum_keeps_its_narrow_interval(rng, check_level):
    white, coarse = rng.normal(size=(2, 4, 128, 128))
    noise = white + 2 * ndimage.gaussian_filter(coarse, (0, 1.3, 1.3))
    result = estimate_repeats(noise)
    check_level(result, noise.std(), off=1.01, span=1.04)
    assert [warning.code for warning in result.warnings] == ["correlated"]
