"""A level that varies with position or with brightness."""

import math

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from noiseest import estimate

Y, X = np.mgrid[:384, :448]
SCENE = 500 + 40 * np.sin(X / 50) + 60 * (np.hypot(X - 200, Y - 150) < 90)
SHAPES = {
    "strip": np.where(X < 64, 5.0, 15),
    "quadrant": np.where((X < 224) & (Y < 192), 5.0, 8),
    "radial": 5 + ((X - 192) ** 2 + (Y - 192) ** 2) / 8000,
    "slope": np.broadcast_to(np.linspace(8, 12, 448), X.shape),
    "disc": np.where(np.hypot(X - 300, Y - 250) < 100, 12.0, 3),
}


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.mark.parametrize("nu", [math.inf, 4])
@pytest.mark.parametrize("name", SHAPES)
def test_a_level_that_varies_with_position(rng, name, nu):
    sigma = SHAPES[name]
    result = estimate(
        SCENE + sigma * (rng.normal(size=X.shape) if nu == math.inf else rng.standard_t(nu, X.shape))
    )
    truth = np.sqrt(np.mean(sigma**2))
    assert "nonuniform" in codes(result)
    assert (result.sigma, result.nu) == (pytest.approx(truth, rel=0.04), pytest.approx(nu, rel=0.15))
    assert np.median(np.abs(result.noise_map() * result.sigma / result.std / sigma - 1)) < 0.05


@pytest.mark.parametrize("corner", [(30, 40), (200, 300)])
def test_a_small_patch_with_more_noise_is_mapped_and_counted(camera, rng, corner):
    sigma, (top, left) = np.full(camera.shape, 2.0), corner
    sigma[top : top + 90, left : left + 90] = 8
    result = estimate(rng.normal(ndimage.gaussian_filter(camera, 1.2), sigma))
    assert result.std == pytest.approx(np.sqrt(np.mean(sigma**2)), rel=0.06)
    assert np.median(result.noise_map()[top + 16 : top + 74, left + 16 : left + 74]) == pytest.approx(
        8, rel=0.15
    )


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("colour", [False, True])
def test_a_quiet_part_of_a_photograph_does_not_mislead_the_loud_one(camera, rng, colour, masked):
    sigma = np.where(np.indices(camera.shape)[0] < 204, 4.0, 12)
    image = np.dstack([rng.normal(camera, sigma) for _ in range(3)]) if colour else rng.normal(camera, sigma)
    if masked:
        image[300:400, 40:200] = sigma[300:400, 40:200] = np.nan
    result = estimate(image)
    assert result.std == pytest.approx(np.sqrt(np.nanmean(sigma**2)), rel=0.04)
    errors = np.abs(np.atleast_3d(result.noise_map()) / sigma[..., None] - 1)
    # The step is sharp on the map: within a block of it, both sides have their own level.
    assert np.median(errors[176:192]) < 0.06 and np.median(errors[216:232]) < 0.06
    assert np.nanmedian(errors[290:410, 30:210]) < 0.08


def test_faint_noise_in_black_bars_does_not_mislead_the_picture_between_them(rng):
    scene, sigma = data.coins().astype(float), np.full(data.coins().shape, 8.0)
    for bar in (np.s_[:42], np.s_[-42:]):
        scene[bar], sigma[bar] = 16, 1
    assert estimate(rng.normal(scene, sigma)).std == pytest.approx(np.sqrt(np.mean(sigma**2)), rel=0.06)


def test_a_blurred_patch_does_not_turn_grass_into_noise(camera, rng):
    image = rng.normal(camera, 9)
    image[90:180, 170:280] = ndimage.gaussian_filter(image, 5)[90:180, 170:280]
    assert estimate(image).sigma == pytest.approx(9, rel=0.06)


def test_a_curve_stays_within_what_was_measured(rng):
    """The air's noise rises with its faint glow, and the bright object's must not follow that line."""
    inside = np.hypot(X - 224, Y - 192) < 80
    glow = 10 * X / 448
    sigma = np.where(inside, 2, 1 + glow / 10)
    result = estimate(np.where(inside, 1000, glow) + sigma * rng.normal(size=X.shape))
    assert result.std == pytest.approx(np.sqrt(np.mean(sigma**2)), rel=0.04)


def test_a_level_that_no_parabola_follows(rng):
    scene = np.broadcast_to(np.tile(np.r_[0:112, 112:0:-1], 2) * 20.0, X.shape)
    sigma = 8 + 5 * np.sin(scene / 200)
    result = estimate(scene + sigma * rng.normal(size=X.shape))
    assert (result.std, result.nu) == (pytest.approx(np.sqrt(np.mean(sigma**2)), rel=0.05), math.inf)
    assert "signal_dependent" in codes(result)


def test_a_large_image_is_mapped_as_a_whole(rng):
    sigma = np.broadcast_to(np.linspace(2, 8, 1800), (1500, 1800))
    result = estimate(rng.normal(100, sigma).astype("float32"))
    assert result.std == pytest.approx(np.sqrt(np.mean(sigma**2)), rel=0.02)
    assert np.mean(np.abs(result.noise_map() / sigma - 1)) < 0.04


@pytest.mark.parametrize("nu", [math.inf, 6])
def test_the_interval_of_std_covers_the_truth(nu):
    draws = (np.random.default_rng(seed) for seed in range(30))
    results = [
        estimate(g.normal(size=(96, 96)) if nu == math.inf else g.standard_t(nu, (96, 96))) for g in draws
    ]
    assert sum(low < (1 - 2 / nu) ** -0.5 < high for low, high in (r.std_ci for r in results)) >= 26
    assert np.median([np.ptp(r.std_ci) for r in results]) < 0.08
