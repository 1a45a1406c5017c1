import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from noiseest import InputError, estimate


def check(image, variance, rel=0.03, method="photon", **options):
    result, truth = estimate(image, **options), np.sqrt(np.mean(variance))
    assert (result.method, result.distribution, result.sigma) == (
        method or result.method,
        "gaussian",
        result.std,
    )
    assert result.std == pytest.approx(truth, rel=rel)
    assert (
        result.std_ci[0] < truth < result.std_ci[1] < (1.22 if method == "photon" else 1.4) * result.std_ci[0]
    )
    return result


@pytest.mark.parametrize("mean", [0.1, 1, 30])
@pytest.mark.parametrize("flat", [False, True])
def test_counts(cells, rng, mean, flat):
    rate = mean * (np.ones_like(cells) if flat else cells)
    result = check(rng.poisson(rate).astype("uint16"), rate, curve=True)
    assert result.channels[0].curve.gain == pytest.approx(1, rel=0.02)
    assert result.snr == pytest.approx(mean**0.5, rel=0.03)
    assert result.warnings == ()


@pytest.mark.parametrize(("pedestal", "read"), [(200, 2), (0, 0), (-50, 6)])
def test_a_photomultiplier(cells, rng, pedestal, read):
    image = pedestal + rng.gamma(3 * rng.poisson(3 * cells), 5) + rng.normal(0, read, cells.shape)
    curve = check(image.round(), 300 * 3 * cells + read**2, curve=True).channels[0].curve
    assert curve.gain == pytest.approx(20, rel=0.06)  # the mean square of a pulse over its mean


def test_flat_fielding(cells, rng):
    response = np.linspace(0.6, 1.5, cells.shape[1]) * rng.normal(1, 0.01, cells.shape)
    check(rng.poisson(2 * cells) * response, 2 * cells * response**2, rel=0.04, method="learned")


@pytest.mark.parametrize("mean", [0.3, 0.7, 1, 1.5, 2.5])
def test_the_zeros_of_flat_fielded_counts_are_not_clipped_noise(rng, mean):
    counts = rng.poisson(mean, (240, 240)) * rng.normal(1, 0.03, (240, 240))
    assert estimate(counts).std == pytest.approx(mean**0.5, rel=0.02)


@pytest.mark.parametrize("sign", [1, -1])
def test_read_noise_that_is_clipped_at_black(cells, rng, sign):
    electrons = 60 * (cells - cells.min())
    image = sign * rng.normal(5 * rng.poisson(electrons), 9).round().clip(0)
    assert estimate(image, curve=True).channels[0].curve.variance[:2] == (
        pytest.approx(81, rel=0.2),
        pytest.approx(5 * sign, rel=0.1),
    )


def test_a_dark_frame_that_is_clipped_all_over_gets_no_wrong_gain(rng):
    spots = np.zeros((320, 320))
    spots[*rng.integers(320, size=(2, 100))] = 1000
    image = rng.normal(4 * rng.poisson(ndimage.gaussian_filter(spots, 2)), 8).round().clip(0)
    gain = estimate(image, curve=True, noise="photon").channels[0].curve.gain
    assert gain is None or gain == pytest.approx(4, rel=0.1)


def test_pulses_without_a_pedestal_get_a_doubt(rng, check_level):
    image = rng.gamma(2 * rng.poisson(np.linspace(0.1, 0.9, 320), (320, 320)), 15).round()
    result = estimate(image)
    assert "low_counts" in [warning.code for warning in result.warnings]
    check_level(result, np.sqrt(1350 * 0.5), off=2.1, span=1.2, misses=True)


def test_a_subtracted_background(cells, rng):
    background = np.linspace(0, 8, cells.shape[1])
    check(rng.poisson(2 * cells + background) - background, 2 * cells + background, method=None)


@pytest.mark.parametrize("kernel", [[[0.8, 0.2]], [[0.75, 0.11], [0.11, 0.03]]])
def test_neighbours_that_share_their_photons(cells, rng, kernel):
    noise = ndimage.convolve(rng.poisson(4 * cells) - 4 * cells, np.array(kernel))
    channel = check(4 * cells + noise, noise**2, rel=0.04, method=None).channels[0]
    assert channel.correlation.horizontal == pytest.approx(
        np.mean(noise[:, 1:] * noise[:, :-1]) / noise.var(), abs=0.04
    )


def test_hot_pixels_and_a_border_do_not_count(cells, rng):
    image = rng.poisson(5 * cells).astype(float)
    image[rng.random(image.shape) < 2e-4] += rng.uniform(200, 900)
    check(np.pad(image, 30), 5 * cells, rel=0.04)


def test_the_map_follows_the_scene(cells, rng):
    smooth = ndimage.gaussian_filter(cells, 8) + 0.2
    assert np.mean(np.abs(estimate(rng.poisson(5 * smooth)).noise_map() / np.sqrt(5 * smooth) - 1)) < 0.06


def test_skew_is_no_tail(rng):
    check(rng.exponential(10, (256, 256)), 100)


def test_the_choice_can_be_forced(cells, rng):
    bright = rng.normal(1000 + 50 * cells, np.sqrt(3 * (1000 + 50 * cells)))
    assert estimate(bright).method == "likelihood"
    check(bright, 3 * (1000 + 50 * cells), noise="photon")
    assert estimate(rng.poisson(3 * cells), noise="white").method == "likelihood"
    with pytest.raises(InputError, match="no nu"):
        estimate(bright, noise="photon", nu=3)


def test_mostly_clipped_noise_is_told_that_it_may_be_counts(rng):
    result = estimate(rng.normal(-3, 10, (256, 256)).round().clip(0))
    assert result.sigma == pytest.approx(10, rel=0.05)
    assert "low_counts" in [warning.code for warning in result.warnings]


@pytest.mark.parametrize("sign", [1, -1])
def test_saturation_neither_passes_for_black_nor_flattens_the_line(rng, sign):
    photons = np.linspace(20, 900, 320)
    image = sign * (300 + 4.3 * rng.poisson(photons, (320, 320)) + rng.normal(0, 6, (320, 320))).clip(
        max=3200
    )
    result = estimate(image, noise="photon", curve=True)
    assert result.channels[0].curve.variance[1] == pytest.approx(sign * 4.3, rel=0.03)


@pytest.mark.parametrize(("scene", "nu"), [(data.gravel, np.inf), (data.coins, 8)])
def test_photon_noise_on_fine_detail_has_only_its_own_tail(rng, scene, nu):
    clean = scene()[:320, :320].astype(float)
    if nu == np.inf:
        image = (2 * rng.poisson(clean / 2) + rng.normal(0, 5, clean.shape)).round().clip(0, 255)
    else:
        image = clean + np.sqrt(2 * clean + 25) * rng.standard_t(nu, clean.shape)
    assert 1 / estimate(image).nu == pytest.approx(1 / nu, abs=0.04)


def test_small_bright_spots_give_a_gain_with_a_wide_interval(rng):
    spots = ndimage.gaussian_filter(1.0 * (rng.random((256, 256)) < 0.002), 2.5)
    image = rng.normal(100 + 4 * rng.poisson(20 + 3000 * spots / spots.max()), 15).round()
    curve = estimate(image, curve=True, noise="white").channels[0].curve
    assert curve.gain == pytest.approx(4, rel=0.15)
    assert curve.gain_ci[0] < 0.85 * curve.gain


def test_the_skew_of_an_even_background_is_no_gain(rng):
    """One textured cell hides its own noise, and a background block's variance rises by chance with its mean."""
    y, x = np.indices((64, 64)) - 32
    light = 3 + np.pad(20.0 * data.gravel()[:64, :64] / (1 + np.exp(np.hypot(y, x) - 16)), 352)
    curve = estimate(rng.normal(100 + 2 * rng.poisson(light), 3), curve=True).channels[0].curve
    assert curve.gain is None or curve.gain_ci[0] < 2 < curve.gain_ci[1]


def test_the_quick_mode_counts_the_light_between_its_blocks():
    rng = np.random.default_rng(0)
    lights = [20 + 1e6 * ndimage.gaussian_filter(1.0 * (rng.random((640, 640)) < 5e-5), 8) for _ in range(6)]
    for light in lights:
        result = estimate(rng.normal(light, light**0.5), quick=True)
        assert result.std == pytest.approx(light.mean() ** 0.5, rel=0.05)


@pytest.mark.parametrize("sign", [1, -1])
def test_spots_that_are_smaller_than_a_block_keep_their_noise(sign):
    ratios = []
    for rng in map(np.random.default_rng, range(7)):
        spots = np.zeros((128, 128))
        spots[*rng.integers(128, size=(2, 20))] = rng.exponential(1e4, 20)
        light = 10 + ndimage.gaussian_filter(spots, 1.5)
        image = 200 + 3 * (rng.poisson(light) + rng.normal(0, 2, light.shape))
        ratios.append(estimate(sign * image).std / (3 * np.sqrt(light.mean() + 4)))
    assert np.mean(ratios) == pytest.approx(1, rel=0.07)


def test_bright_counts_keep_their_gain_if_a_slight_slope_confirms_it():
    light = np.where(np.arange(160) < 80, 28.0, 30.5) * np.ones((160, 1))
    curves = [
        estimate(np.random.default_rng(seed).poisson(light), curve=True).channels[0].curve
        for seed in range(4)
    ]
    assert [curve.gain for curve in curves].count(1) >= 1 and all(curve.gain in (1, None) for curve in curves)
