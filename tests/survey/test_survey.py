"""What is no noise must neither capture the estimate nor cause a refusal."""

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

from noiseest import NoEstimateError, add_noise, estimate
from noiseest.survey.enlargement import original_pixels

Y, X = np.mgrid[:300, :340]
SCENE = 90 + 30 * np.sin(X / 60) + 50 * (np.abs(X - 150) + np.abs(Y - 140) < 70)


@pytest.fixture
def image(rng):
    return rng.normal(SCENE, 6)


def eight_bits(values):
    return values.round().clip(0, 255).astype("uint8")


def check(image, rel=0.03, **options):
    result = estimate(image, **options)
    assert (result.sigma, result.distribution) == (pytest.approx(6, rel=rel), "gaussian")
    return result


@pytest.mark.parametrize("fill", [-9999, 3.4e38, 0])
def test_fill_values_are_found(image, rng, fill):
    image += 500
    image[(np.hypot(X - 170, Y - 150) > 140) | (rng.random(X.shape) < 0.04)] = fill
    assert np.array_equal(np.isnan(check(image).noise_map()), image == fill)


def test_fill_values_inside_the_range_can_be_named(image, rng):
    image[rng.random(X.shape) < 0.2] = 100
    image[rng.random(X.shape) < 0.05] = 111.1
    check(image.astype("float32"), nodata=[100, 111.1])


def test_a_clipping_level_just_inside_a_fill_value(rng):
    image = rng.normal(np.where(X < 170, -1022, 0), 6).round().clip(-1024)
    image[np.hypot(X - 170, Y - 150) > 145] = -2000
    assert check(image.astype("int16")).channels[0].clipped_fraction > 0.1


@pytest.mark.parametrize("value", [0, 100])
@pytest.mark.parametrize("lines", [np.s_[:, ::5], np.s_[3::7], np.s_[140:157], np.s_[:, 100:103]])
def test_dead_lines_and_gaps(image, lines, value):
    image[lines] = value
    assert np.isnan(check(image).noise_map()[lines]).all()


@pytest.mark.parametrize("share", [0.002, 0.1])
@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_impulses(share, dtype):
    noisy = add_noise(SCENE.astype(dtype), sigma=6, impulses=share, rng=0)
    assert np.mean((noisy == 0) | (noisy == np.iinfo(dtype).max)) == pytest.approx(share, rel=0.2)
    assert "impulses" in [warning.code for warning in check(noisy.round().astype(dtype)).warnings]


@pytest.mark.parametrize("zoom", [(2, 2), (5, 5), (1, 3), (1.5, 1.5)])
def test_enlarged_pixels(image, zoom):
    large = ndimage.zoom(eight_bits(image[:160, :200]), zoom, order=0, grid_mode=True, mode="nearest")
    assert check(large).noise_map().shape == large.shape


@pytest.mark.parametrize("store", [eight_bits, np.float32])
@pytest.mark.parametrize("side", [24, 90])
def test_a_blurred_patch(image, store, side):
    patch = np.s_[20 : 20 + side, 230 : 230 + side]
    image[patch] = ndimage.gaussian_filter(image, 5)[patch]
    check(store(image), rel=0.06)


def test_resampled_zeros(image):
    check(np.pad(image, 70) + 1e-9 * ndimage.gaussian_filter(np.pad(image, 70), 9))


@pytest.mark.parametrize("store", [eight_bits, np.float32])
def test_a_drawn_gradient_around_a_picture(image, store):
    screen = np.add.outer(np.linspace(20, 60, 600), np.linspace(0, 130, 700))
    screen[101:401, 203:543] = image
    assert np.isnan(check(store(screen)).noise_map()[500:]).all()


def page(paper):
    sheet = Image.new("L", (420, 360), 255)
    for top in range(12, 340, 25):
        ImageDraw.Draw(sheet).text(
            (9, top), "the quick brown fox jumps over the lazy dog " * 2, 20, font_size=15
        )
    return np.asarray(sheet) / 255 * paper


def test_ink_is_scene(rng):
    assert estimate(eight_bits(rng.normal(page(210), 6))).sigma == pytest.approx(6, rel=0.04)
    with pytest.raises(NoEstimateError, match="mostly clipped"):
        estimate(eight_bits(rng.normal(page(263), 6)))


def test_mostly_clipped_noise_is_measured_where_the_rest_bounds_it(rng):
    image = eight_bits(255.6 + 3 * rng.standard_t(1, (256, 256)))
    assert np.mean(image == 255) > 0.6
    assert estimate(image).sigma == pytest.approx(3, rel=0.05)
    assert estimate(image, noise="white").sigma == pytest.approx(3, rel=0.05)


def test_texture_in_a_mosaic_is_not_correlated_noise(rng):
    texture = ndimage.gaussian_filter(rng.normal(0, 2000, (400, 400)), 2.5)
    mosaic = rng.normal(texture, 6)
    assert estimate(mosaic, bayer=True).sigma == estimate(mosaic, bayer=True, noise="white").sigma


def test_very_sparse_counts_in_colour(rng):
    result = estimate(rng.poisson(np.dstack(3 * [SCENE]) / 30000).astype("uint8"))
    assert (result.method, result.std) == ("photon", pytest.approx(np.sqrt(SCENE.mean() / 30000), rel=0.1))


def test_missing_pixels_are_no_mosaic(image):
    image[::2, ::2] = np.nan
    assert "mosaic" not in [warning.code for warning in estimate(image).warnings]


def test_two_runs_of_equal_rows_are_no_enlargement(rng):
    image = np.repeat(rng.normal(size=(2, 64)), [10, 54], axis=0)
    assert original_pixels(image) is None
