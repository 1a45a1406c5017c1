"""Arrays with three planes before the rows, which may be colours or exposures."""

import imageio.v3 as iio
import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

from noiseest import add_noise, denoise, estimate
from noiseest.images.raster import array_raster
from noiseest.images.reading import open_image


@pytest.fixture(scope="module")
def clean(samples):
    return iio.imread(samples / "coffee.png")[40:168, 100:260]


@pytest.fixture(scope="module")
def photograph(clean):
    return add_noise(clean, camera=True, rng=1).round().clip(0, 255).astype("u1")


def first(image):
    return np.moveaxis(image, -1, -3)


def test_colours_first_are_measured_and_denoised_as_colours_last(photograph):
    found, expected = estimate(first(photograph)), estimate(photograph)
    assert (found.axes, found.std) == ("CYX", pytest.approx(expected.std, rel=1e-4))
    np.testing.assert_allclose(denoise(first(photograph)), first(denoise(photograph)), atol=1)


def test_colours_first_get_a_colour_camera_s_noise(clean):
    found, expected = (add_noise(image, camera=True, rng=1) for image in (first(clean), clean))
    np.testing.assert_allclose(found, first(expected), atol=1e-3)


def test_a_batch_a_file_and_independent_noise(photograph, clean, rng, tmp_path):
    assert array_raster(np.stack([first(photograph) / 255] * 2)).axes == "FCYX"
    assert array_raster(rng.normal(first(clean), 25)).axes == "CYX"
    fits.writeto(tmp_path / "a.fits", first(photograph))
    with open_image(str(tmp_path / "a.fits")) as raster:
        np.testing.assert_array_equal(raster.load(0).pixels, photograph)


CHANGES = {
    "none": lambda scene, k: scene,
    "fading": lambda scene, k: scene * 0.7**k,
    "flicker": lambda scene, k: scene + 5 * (k == 1),
    "drift": lambda scene, k: ndimage.shift(scene, (0.4 * k, 0.7 * k), mode="reflect"),
    "pan": lambda scene, k: np.roll(scene, (11 * k, 23 * k), (0, 1)),
}


@pytest.mark.parametrize(("change", "blur"), [*((name, 0) for name in CHANGES), ("none", 1), ("flicker", 1)])
def test_three_exposures_of_a_grey_scene_stay_exposures(clean, rng, change, blur):
    noise = ndimage.gaussian_filter(rng.normal(size=(3, *clean.shape[:2])), (0, blur, blur))
    frames = [CHANGES[change](clean.mean(axis=2), k) for k in range(3)] + 5 * noise / noise.std()
    assert array_raster(frames).axes == "FYX"
    if change == "none":
        assert not array_raster(frames).may_be_colours


def test_the_colours_of_a_grey_scene_are_doubted(rng):
    """Two thirds of the variance are shared. Red and blue have more of their own than green, as a Bayer sensor's do."""
    own, shared = np.split(ndimage.gaussian_filter(rng.normal(size=(4, 160, 160)), (0, 0.8, 0.8)), [3])
    planes = 100 + 20 * shared + own * np.array([16, 10, 16])[:, None, None]
    (doubt,) = (warning for warning in estimate(planes).warnings if warning.code == "colours")
    assert doubt.kind == "doubt" and "--channel-axis" in doubt.for_shell() and "channel_axis" in doubt.message
    assert "colours" not in [warning.code for warning in estimate(planes, axes="TYX").warnings]


@pytest.mark.parametrize(("levels", "stds"), [((160, 155, 75), (5, 5, 5)), ((100, 100, 100), (3, 5, 8))])
def test_planes_of_unlike_level_or_noise_are_doubted(rng, levels, stds):
    planes = first(rng.normal(levels, stds, (64, 64, 3)))
    for quick in (False, True):
        assert "colours" in [warning.code for warning in estimate(planes, quick=quick).warnings]


def test_a_cube_that_its_header_calls_rgb_is_a_colour_image(photograph, tmp_path):
    fits.writeto(tmp_path / "a.fits", first(photograph), fits.Header({"CTYPE3": "RGB"}))
    with open_image(str(tmp_path / "a.fits")) as raster:
        np.testing.assert_array_equal(raster.load(0).pixels, photograph)
