"""Correlated and signal-dependent noise."""

import io
import math

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

from noiseest import InputError, add_noise, estimate
from noiseest.estimation.pipeline import estimate_raster
from noiseest.images.reading import open_image
from noiseest.settings import Settings


def eight_bits(values):
    return values.round().clip(0, 255).astype("uint8")


def codes(result):
    return {warning.code for warning in result.warnings}


def lag_one(noise):
    return [np.mean(a * b) / noise.var() for a, b in [(noise[:, 1:], noise[:, :-1]), (noise[1:], noise[:-1])]]


@pytest.fixture
def above_grass(camera):
    return camera[:256]


@pytest.mark.xfail(strict=True, reason="The network reads fine grass as noise of a similar grain.")
def test_grass_is_not_blurred_noise(camera):
    assert estimate(eight_bits(add_noise(camera, sigma=10, blur=0.6, rng=0))).sigma == pytest.approx(
        10, rel=0.07
    )


@pytest.mark.parametrize("blur", [0.6, 1.0, 2.5, (0, 1.0)])
def test_blurred_noise_on_a_photograph(above_grass, rng, blur):
    noise = ndimage.gaussian_filter(rng.normal(size=above_grass.shape), blur)
    noise *= 10 / noise.std()
    result = estimate(eight_bits(above_grass + noise))
    correlation = result.channels[0].correlation
    assert "correlated" in codes(result)
    assert result.sigma == pytest.approx(10, rel=0.12 if blur == (0, 1.0) else 0.07)
    assert [correlation.horizontal, correlation.vertical] == pytest.approx(lag_one(noise), abs=0.06)


def jpeg(pixels):
    buffer = io.BytesIO()
    Image.fromarray(eight_bits(pixels)).save(buffer, "JPEG", quality=75)
    return np.asarray(Image.open(buffer), float)


def demosaic(pixels):
    green = np.indices(pixels.shape).sum(axis=0) % 2
    return ndimage.convolve(pixels * green, np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4, mode="mirror")


def sharpen(pixels):
    return 2 * pixels - ndimage.gaussian_filter(pixels, 0.8)


@pytest.mark.parametrize("process", [jpeg, demosaic, sharpen, lambda x: ndimage.zoom(x[:200, :200], 2)])
def test_processed_noise(above_grass, rng, process):
    scene = 60 + above_grass / 2
    noisy = process(scene + rng.normal(0, 10, scene.shape))
    result, truth = estimate(noisy), (noisy - process(scene)).std()
    assert "correlated" in codes(result)
    assert result.std_ci[0] < truth < result.std_ci[1]
    assert result.std == pytest.approx(truth, rel=0.15 if process is jpeg else 0.07)


def test_correlated_noise_has_tails_too():
    result = estimate(add_noise(np.zeros((512, 512)), nu=3, sigma=5, blur=0.8, rng=0))
    assert (result.sigma, result.nu) == (pytest.approx(5, rel=0.08), pytest.approx(3, rel=0.2))


def test_the_choice_can_be_forced(rng):
    noise = rng.normal(0, 5, (256, 256))
    forced = estimate(noise, noise="correlated")
    assert (forced.channels[0].noise, forced.sigma) == ("correlated", pytest.approx(5, rel=0.03))
    assert estimate(ndimage.gaussian_filter(noise, 1), noise="white").channels[0].noise == "white"
    with pytest.raises(InputError, match="refined"):
        estimate(noise, noise="correlated", aggregate="geometric")


def test_poisson_gaussian_noise(camera, rng):
    image = eight_bits(2 * rng.poisson(camera / 2) + rng.normal(0, 5, camera.shape))
    plain, curve = estimate(image), estimate(image, curve=True).channels[0].curve
    assert (plain.distribution, plain.channels[0].curve) == ("gaussian", None)
    assert "signal_dependent" in codes(plain)
    assert plain.sigma == pytest.approx(math.sqrt(2 * camera.mean() + 25), rel=0.02)
    assert curve.model == "poisson-gaussian"
    assert np.median([abs(b.sigma / math.sqrt(2 * b.intensity + 25) - 1) for b in curve.bins]) < 0.02
    assert (curve.gain, curve.variance_at_zero) == (pytest.approx(2, rel=0.05), pytest.approx(25, abs=6))


@pytest.mark.parametrize(("model", "variance"), [("constant", (49, 0, 0)), ("quadratic", (16, 0, 0.01))])
def test_the_simplest_model_that_fits(rng, model, variance):
    scene = np.linspace(0, 250, 400) * np.ones((400, 1))
    truth = np.polynomial.Polynomial(variance)
    curve = estimate(eight_bits(rng.normal(scene, np.sqrt(truth(scene)))), curve=True).channels[0].curve
    levels = np.linspace(20, 240, 9)
    assert curve.model == model
    assert (
        sum(b.sigma_ci[0] < math.sqrt(truth(b.intensity)) < b.sigma_ci[1] for b in curve.bins)
        >= len(curve.bins) - 2
    )
    np.testing.assert_allclose(np.polynomial.Polynomial(curve.variance)(levels), truth(levels), rtol=0.1)


def test_add_noise_gain_and_blur():
    photons = add_noise(np.full((300, 300), 50), sigma=3, gain=2, rng=0)
    assert (photons.mean(), photons.var()) == pytest.approx((50, 109), rel=0.02)
    blurred = add_noise(np.zeros((300, 300, 3)), sigma=4, blur=1, rng=0)
    assert blurred.std() == pytest.approx(4, rel=0.02)
    assert lag_one(blurred[..., 0]) == pytest.approx([math.exp(-1 / 4)] * 2, abs=0.02)
    assert abs(np.mean(blurred[..., 0] * blurred[..., 1])) < 0.5


@pytest.fixture(scope="module")
def shot():
    """A scene that the model never saw, demosaiced in colour, and its true noise in each channel."""
    scene, rng = 30 + 0.7 * data.stereo_motorcycle()[0][:384, 100:548], np.random.default_rng(3)
    noisy, clean = (
        np.dstack([demosaic(plane) for plane in np.moveaxis(values, -1, 0)])
        for values in (rng.normal(scene, [12, 8, 16]), scene)
    )
    return noisy, (noisy - clean).std(axis=(0, 1))


def test_colour_is_decided_once_and_measured_by_channel(shot):
    result = estimate(eight_bits(shot[0]))
    assert [channel.method for channel in result.channels] == 3 * ["learned"]
    red, green, blue = (channel.std for channel in result.channels)
    assert green < red < blue
    assert [red, green, blue] == pytest.approx(list(shot[1]), rel=0.25)
    assert result.std_ci[0] < np.sqrt(np.mean(shot[1] ** 2)) < result.std_ci[1]


@pytest.mark.parametrize("factor", [1 / 255, 3.7e9, 1e-30])
@pytest.mark.parametrize("rounded", [False, True])
def test_scaling_scales_the_answer(shot, factor, rounded):
    image = shot[0][:192, :192].round() if rounded else shot[0][:192, :192]
    assert estimate(image * factor).std / factor == pytest.approx(estimate(image).std, rel=2e-3)


def test_the_map_of_correlated_noise(rng):
    sigma = np.broadcast_to(np.linspace(4, 10, 400), (320, 400))
    result = estimate(100 + sigma * add_noise(np.zeros(sigma.shape), sigma=1, blur=0.9, rng=rng))
    assert np.mean(np.abs(result.noise_map() / sigma - 1)) < 0.12


@pytest.mark.parametrize("load", [data.camera, data.moon, data.text, lambda: data.stereo_motorcycle()[0]])
def test_texture_without_noise_is_no_confident_number(load):
    """Shrinking takes a photograph's own noise down to about one step."""
    result = estimate(np.asarray(Image.fromarray(load()).reduce(2)))
    assert result.sigma_ci[0] < 1.5 and result.sigma < 3 and result.sigma_ci[1] < 8


@pytest.mark.parametrize("quality", [40, 95])
def test_a_jpeg_that_has_lost_its_noise(camera, rng, tmp_path, quality):
    scene, path, shots = ndimage.gaussian_filter(camera, 2), tmp_path / "a.jpg", []
    for _ in range(2):
        Image.fromarray(eight_bits(rng.normal(scene, 3))).save(path, quality=quality)
        shots.append(np.asarray(Image.open(path), float))
    lost = np.var(shots[0] - shots[1]) / 2 < 0.4 * 3**2
    with open_image(str(path)) as raster:
        assert ("compressed" in codes(estimate_raster(raster, Settings()))) == lost == (quality == 40)


def test_an_unfamiliar_image_gets_a_wide_interval(rng):
    y, x = np.indices((256, 256))
    result = estimate(1e4 * np.sin(x / 40) * np.cos(y / 31) + rng.normal(0, 0.1, x.shape), noise="correlated")
    assert "unfamiliar" in codes(result)
    assert result.sigma_ci[0] < 0.1 < result.sigma < 1.5 and result.sigma_ci[1] < 200
