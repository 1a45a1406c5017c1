"""Noise that is clipped in many pixels, whose scale before the clipping is wanted."""

import numpy as np
import pytest

from noiseest import estimate

Y, X = np.mgrid[-1:1:256j, -1:1:256j]


def stored(values):
    return values.round().clip(0, 255).astype("uint8")


@pytest.mark.parametrize("nu", [1, 2])
@pytest.mark.parametrize("centre", [5, 250, 256])
def test_heavy_tails_at_a_limit_get_a_narrow_interval(rng, nu, centre):
    low, high = estimate(stored(centre + 10 * rng.standard_t(nu, X.shape))).sigma_ci
    assert 9 < low < 10 < high < 11


@pytest.mark.parametrize(("sigma", "span"), [(3, 1.9), (10, 1.55), (25, 1.15)])
def test_the_interval_allows_for_surfaces_fitted_to_clipped_blocks(rng, sigma, span, check_level):
    result = estimate(stored(rng.normal(255 + 0.3 * sigma, sigma, X.shape)))
    check_level(result, sigma, off=1.1, span=span, key="sigma")


@pytest.mark.parametrize("nu", [1, 2])
def test_clipped_heavy_tails_that_are_louder_in_the_corners_get_no_sure_level(rng, nu, check_level):
    scale = 10 * (1 + X * X + Y * Y)
    result = estimate(stored(6 + scale * rng.standard_t(nu, X.shape)))
    check_level(result, np.sqrt(np.mean(scale**2)), off=1.55, span=4.2, key="sigma")


@pytest.mark.parametrize("nu", [1, 2])
def test_clipped_heavy_tails_that_grow_with_brightness_get_no_sure_level(camera, rng, nu, check_level):
    scene = 0.6 * (camera - np.quantile(camera, 0.3))
    scale = 10 * np.sqrt(1 + scene.clip(0) / 20)
    result = estimate(stored(scene + scale * rng.standard_t(nu, scene.shape)))
    check_level(result, np.sqrt(np.mean(scale**2)), off=1.25, span=2.6, key="sigma")
