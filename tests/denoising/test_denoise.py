import numpy as np
import pytest
from scipy import fft, ndimage
from skimage import data, restoration

from noiseest import InputError, add_noise, denoise, estimate
from noiseest.denoising import blocks, group

pytestmark = pytest.mark.filterwarnings(
    "ignore:textured", "ignore:The profile was measured on float64 values from 1"
)


def error(image, clean):
    return np.sqrt(np.nanmean(np.square(image - clean)))


@pytest.fixture
def scene(camera):
    return camera[60:220, 160:320]


@pytest.fixture(scope="module")
def white():
    """A profile of white noise of std 15."""
    return estimate(np.random.default_rng(0).normal(130, 15, (128, 128))).to_profile()


def test_the_blocks_are_those_of_scipy_and_add_up_again(rng):
    plane = rng.normal(size=(64, 96)).astype("f4")
    found = blocks.transformed(plane, 16, 4)
    np.testing.assert_allclose(found[2, :, 5], fft.dctn(plane[8:24, 20:36], norm="ortho"), atol=1e-5)
    weights = blocks.summed_weights(np.ones(found.shape[::2]), 16, 4)
    np.testing.assert_allclose(blocks.summed_blocks(found, 4) / weights, plane, atol=1e-4)


def test_white_noise_goes_as_well_as_with_a_peer_that_is_told_the_truth(scene, rng):
    noisy = scene + rng.normal(0, 20, scene.shape)
    assert error(denoise(noisy), scene) < 1.02 * error(
        restoration.denoise_nl_means(noisy, 5, 6, 12, sigma=20), scene
    )


def test_correlated_colour_noise_goes_far_better_than_with_that_peer(rng):
    clean = data.astronaut()[30:190, 150:310].astype(float)
    noise = ndimage.gaussian_filter(rng.normal(size=clean.shape), (1, 1, 0.7))
    noisy = clean + 15 * noise / noise.std()
    sigma = restoration.estimate_sigma(noisy, channel_axis=-1, average_sigmas=True)
    peer = restoration.denoise_nl_means(noisy, 5, 6, 0.8 * sigma, sigma=sigma, channel_axis=-1)
    assert error(denoise(noisy), clean) < 0.8 * error(peer, clean)


@pytest.mark.parametrize("law", [{"nu": 1}, {"nu": 2.5}, {"impulses": 0.05}])
def test_outliers_go_better_than_with_a_median(law, scene):
    noisy = add_noise(scene.astype("u1"), sigma=6, rng=0, **law)
    noisy = noisy.round().clip(0, 255) if "impulses" in law else noisy
    peer = min(error(ndimage.median_filter(noisy, size), scene) for size in (3, 5))
    assert error(denoise(noisy), scene) < 0.9 * peer


def test_counts_keep_their_mean(cells, rng):
    mean = 0.2 + 2 * cells
    denoised, dark = denoise(rng.poisson(mean)), mean < 0.5
    assert denoised[dark].mean() == pytest.approx(mean[dark].mean(), rel=0.07)  # bright blobs spread a little
    assert denoised.mean() == pytest.approx(mean.mean(), rel=0.015)
    assert error(denoised, mean) < 0.3 * np.sqrt(mean.mean())


def test_strong_noise_on_a_pedestal_leaves_the_brightness(rng):
    clean = np.broadcast_to(np.geomspace(10, 300, 256), (256, 256))
    denoised = denoise(100 + clean * rng.exponential(size=clean.shape))
    assert denoised.mean() - 100 == pytest.approx(clean.mean(), rel=0.08)


def test_rounded_speckle_goes_though_it_has_zeros(camera, rng):
    clean = camera[:256, 128:384] + 10
    assert error(denoise(np.rint(clean * rng.gamma(1, 1, clean.shape))), clean) < 28


def test_a_level_that_changes_with_position_is_followed(scene, rng):
    noisy = scene + rng.normal(0, np.linspace(3, 30, 160), scene.shape)
    assert error(denoise(noisy), scene) < 0.9 * error(denoise(noisy, like=estimate(noisy)), scene)


@pytest.mark.parametrize("axes", ["TYX", "CYX"])
def test_the_planes_of_a_stack_help_one_another(axes, scene, white, rng):
    clean = scene[:96, :96] * np.linspace(0.8, 1.2, 8)[:, None, None]
    noisy = rng.normal(clean, 15)
    assert error(denoise(noisy, axes=axes)[3], clean[3]) < 0.65 * error(denoise(noisy[3], white), clean[3])


def test_a_mosaic_keeps_its_colours(scene, rng):
    clean = (scene[:-1, :-1] + 20) * np.tile([[1, 3], [3, 0.5]], (80, 80))[:-1, :-1]
    noisy = rng.poisson(clean / 4) * 4
    ramp = rng.poisson(np.linspace(2, 200, 160), (160, 160)) * 4
    denoised, green = denoise(noisy, like=estimate(ramp, bayer=True)), np.s_[1::2, ::2]
    peer = restoration.denoise_nl_means(1.0 * noisy[green], 5, 6, 25, sigma=38)
    assert error(denoised[green], clean[green]) < error(peer, clean[green])
    assert error(denoised, clean) < 0.7 * error(noisy, clean)


def test_tiles_leave_no_seam(scene, white, rng, monkeypatch):
    noisy = rng.normal(scene, 15)
    whole = denoise(noisy, white)
    monkeypatch.setattr(group, "TILE_SIDE", 64)
    tiled = denoise(noisy, white)
    assert np.abs(tiled - whole).max() < 2.5 and error(tiled, whole) < 0.2


def test_what_holds_no_noise_stays(scene, white, rng):
    noisy = rng.normal(scene, 15)
    noisy[:, :40], noisy[60:80, 90:120], noisy[5, 100] = 0, np.nan, -9999
    denoised = denoise(noisy, white, nodata=-9999)
    assert not denoised[:, :40].any() and denoised[5, 100] == -9999
    np.testing.assert_array_equal(np.isnan(denoised), np.isnan(noisy))
    assert error(denoised[6:, 40:], scene[6:, 40:]) < 8


def test_strength_and_units(scene, white, rng):
    noisy = rng.normal(scene, 15)
    removed = [error(denoise(noisy, white, strength=strength), noisy) for strength in (0, 0.5, 1, 2)]
    assert removed[0] == 0 and removed == sorted(removed)
    assert error(1e9 * (denoise(1e-9 * noisy + 1) - 1), denoise(noisy)) < 0.3
    with pytest.warns(UserWarning, match="units"):
        denoise((256 * noisy.clip(0, 255)).astype("u2"), white)


def test_a_doubt_is_repeated_and_spares_the_texture(rng):
    noisy = data.gravel()[:96, :96] + rng.normal(0, 2, (96, 96))
    with pytest.warns(UserWarning) as said:
        denoised = denoise(noisy)
    assert "few_regions" in str(said[0].message) and "not known well" in str(said[-1].message)
    assert error(denoised, data.gravel()[:96, :96]) < 2.5


def test_bad_input(noisy, rng):
    with pytest.raises(InputError, match="measured in 3 channels"):
        denoise(noisy, like=rng.normal(100, 5, (64, 64, 3)))
    with pytest.raises(InputError, match="strength"):
        denoise(noisy, strength=-1)
    with pytest.raises(InputError, match="complex"):
        denoise(noisy + 1j * noisy[::-1], coils=1)
