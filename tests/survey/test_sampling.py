import numpy as np
import pytest

from noiseest import add_noise, estimate
from noiseest.survey.sampling import MOST_PIXELS


@pytest.mark.parametrize("nu", [1, 5])
def test_choosing_tiles_does_not_bias(nu):
    result = estimate(add_noise(np.zeros((2000, 2000)), nu, 10, rng=0))
    assert (result.sigma, result.nu) == (pytest.approx(10, rel=0.007), pytest.approx(nu, rel=0.02))
    assert result.channels[0].pixels_used <= MOST_PIXELS


def test_one_flat_patch_between_texture_and_a_blank(rng, camera):
    scene = np.tile(camera[100:228, 200:328], (12, 12))
    scene[900:1100, 300:500] = 100
    image = add_noise(scene, sigma=3, rng=rng)
    image[:400] = 0
    channel = estimate(image).channels[0]
    assert channel.sigma == pytest.approx(3, rel=0.02)
    assert channel.sigma_ci[0] < 3 < channel.sigma_ci[1]


def test_the_headline_of_a_large_image_averages_over_its_intensities():
    scene = np.geomspace(20, 2000, 1500) * np.ones((1200, 1))
    assert estimate(add_noise(scene, sigma=3, gain=1, rng=0)).sigma == pytest.approx(
        (scene.mean() + 9) ** 0.5, rel=0.03
    )


@pytest.mark.parametrize("shape", [(10, 70_000), (30_000, 30)])
def test_long_strips(rng, shape):
    assert estimate(rng.normal(0, 2, shape)).sigma == pytest.approx(2, rel=0.01)


def test_a_sparse_mask_on_a_large_colour_image(rng):
    mask = np.zeros((1000, 1000), bool)
    mask[:150, :150] = mask[-150:, -150:] = True
    image = (
        add_noise(np.zeros((1000, 1000, 3)), sigma=2, blur=0.8, rng=rng) * np.where(mask, 1, 0.1)[..., None]
    )
    assert estimate(image, mask=mask).sigma == pytest.approx(2, rel=0.05)
