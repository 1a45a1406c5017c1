"""The spectrum, the stabiliser, and noise like a measured one."""

import csv
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from scipy import ndimage

from noiseest import InputError, add_noise, estimate, estimate_repeats

RAMP = np.linspace(0, 1, 320) ** 2 * np.ones((288, 1))


def autocorrelation(power):
    covariance = np.fft.ifft2(power, axes=(0, 1)).real
    return covariance[:4, :4] / covariance[0, 0]


def periodogram(noise):
    return np.abs(np.fft.fft2(noise, axes=(0, 1))) ** 2


def blurred(rng, shape, width):
    noise = ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap", axes=(0, 1))
    return noise / noise.std(axis=(0, 1))


def measured(how, expose, **options):
    return (
        estimate(expose(), **options)
        if how == "once"
        else estimate_repeats([expose() for _ in "abc"], **options)
    )


both_ways = pytest.mark.parametrize("how", ["once", "repeats"])


@both_ways
@pytest.mark.parametrize("width", [0, (1.2, 0.6)])
def test_the_spectrum_is_the_mean_periodogram(rng, how, width):
    result = measured(how, lambda: 100 * RAMP + 6 * blurred(rng, RAMP.shape, width))
    spectrum = result.noise_spectrum()
    assert (spectrum.shape, spectrum.min() >= 0) == (RAMP.shape, True)
    assert spectrum.mean() == pytest.approx(result.std**2 * RAMP.size)
    truth = autocorrelation(periodogram(blurred(rng, (600, 600), width)))
    np.testing.assert_allclose(autocorrelation(spectrum), truth, atol=0.05)
    assert result.noise_spectrum((20, 30)).mean() == pytest.approx(result.std**2 * 600)


@both_ways
def test_colours_have_a_spectrum_each_and_a_correlation(rng, how):
    mixing = np.array([[1, 0, 0], [0.7, 0.7, 0], [0.2, -0.6, 1.5]])
    result = measured(how, lambda: 100 * RAMP[..., None] + 5 * blurred(rng, (*RAMP.shape, 3), 0.6) @ mixing.T)
    lengths = np.linalg.norm(mixing, axis=1)
    np.testing.assert_allclose(
        result.channel_correlation, mixing @ mixing.T / np.outer(lengths, lengths), atol=0.12
    )
    np.testing.assert_allclose(
        np.sqrt(result.noise_spectrum().mean(axis=(0, 1)) / RAMP.size), 5 * lengths, rtol=0.12
    )
    assert result.to_dict()["channel_correlation"][1][1] == pytest.approx(1)
    assert estimate(RAMP + rng.normal(size=RAMP.shape)).channel_correlation is None


@both_ways
@pytest.mark.parametrize("turned", [False, True])
def test_stripes_are_measured_and_part_of_std(rng, how, turned):
    def expose():
        image = rng.normal(300 * RAMP, 6) + rng.normal(0, 3, (len(RAMP), 1))
        return image.T if turned else image

    result = measured(how, expose)
    channel = result.channels[0]
    along, across = (channel.row_std, channel.column_std)[:: -1 if turned else 1]
    assert (along, channel.std) == (pytest.approx(3, rel=0.15), pytest.approx(np.hypot(6, 3), rel=0.04))
    assert across < 0.7
    assert [(warning.code, warning.kind) for warning in result.warnings] == [("striped", "description")]
    on_axis = (result.noise_spectrum().T if turned else result.noise_spectrum())[:, 0].sum() / RAMP.size**2
    assert on_axis == pytest.approx(3**2, rel=0.3)


def test_the_lines_of_a_scene_are_no_stripes(rng):
    blinds = 60.0 * (np.arange(288) % 24 < 9)[:, None] + 50 * RAMP
    result = estimate(rng.normal(ndimage.gaussian_filter(blinds, 1), 4))
    assert result.std == pytest.approx(4, rel=0.05)
    assert (result.channels[0].row_std or 0) < 1


def test_the_spectrum_as_a_table_in_millimetres(run, rng):
    """White noise spreads its variance evenly over frequencies of up to 1 / (2 * 0.25 mm) along each axis."""
    pixels = rng.normal(500, 8, (200, 200)).astype("float32")
    tifffile.imwrite("a.tif", pixels, imagej=True, resolution=(4, 4), metadata={"unit": "mm"})
    for _ in "twice":
        assert run("estimate", "a.tif", "--spectrum", "nps.csv").exit_code == 0
    rows = list(csv.DictReader(Path("nps.csv").read_text().splitlines()))
    assert [float(row["power"]) for row in rows] == pytest.approx([8**2 * 0.25**2] * len(rows), rel=0.05)
    assert max(float(row["frequency"]) for row in rows) == pytest.approx(2 * 2**0.5, rel=0.02)
    assert (rows[0]["frequency_unit"], rows[0]["power_unit"]) == ("cycles/mm", "value^2 mm^2")


def test_the_command_writes_the_librarys_spectrum_and_spares_other_files(run, noisy):
    iio.imwrite("a.png", noisy)
    run("estimate", "a.png", "--spectrum", "s.npy")
    np.testing.assert_allclose(np.load("s.npy"), estimate(noisy).noise_spectrum(), rtol=1e-6)
    run("estimate", "a.png", "--spectrum", "s.png")
    assert iio.imread("s.png").std() > 0
    Path("mine.csv").write_text("channel,frequency,power\ngray,0.1,5\n")
    assert run("estimate", "a.png", "--spectrum", "mine.csv").exit_code == 2


DETECTORS = {
    "photons": (
        2 + 150 * RAMP,
        lambda rng, mean: 50 + 3 * rng.normal(rng.poisson(mean), 1),
        lambda mean: 50 + 3 * mean,
    ),
    "speckle": (1 + 30 * RAMP, lambda rng, mean: rng.gamma(3, mean / 3), lambda mean: mean),
    "toned": (200 * RAMP, lambda rng, mean: rng.normal(mean, 8 - mean / 40), lambda mean: mean),
    "even": (200 * RAMP, lambda rng, mean: rng.normal(mean, 5), lambda mean: mean),
}


@both_ways
@pytest.mark.parametrize("name", DETECTORS)
def test_stabilised_noise_has_a_std_of_1_and_comes_back_without_bias(rng, how, name):
    scene, expose, expected = DETECTORS[name]
    result = measured(how, lambda: expose(rng, scene))
    for mean in np.quantile(scene, [0.1, 0.5, 0.9]):
        even = result.stabilize(expose(rng, np.full(100_000, mean)))
        assert even.std() == pytest.approx(1, rel=0.08)
        assert result.unstabilize(even.mean()) == pytest.approx(expected(mean), rel=0.01, abs=0.1)


def test_each_channel_has_its_own_stabiliser(rng):
    sigma = np.array([2, 5, 9])[:, None, None]
    result = estimate(rng.normal(0, sigma, (3, 96, 96)), axes="CYX")
    np.testing.assert_allclose(
        result.stabilize(rng.normal(40, sigma, (3, 50, 70))).std(axis=(1, 2)), 1, rtol=0.06
    )
    with pytest.raises(InputError, match="3 channels"):
        result.stabilize(np.zeros((50, 70)))
    with pytest.raises(InputError, match="refined"):
        estimate(rng.normal(size=(64, 64)), aggregate="geometric").stabilize(RAMP)


NOISES = {
    "tails": lambda rng, scene: 100 * scene + 4 * rng.standard_t(4, scene.shape),
    "photons": lambda rng, scene: 20 + 2.0 * rng.poisson(3 + 60 * scene),
    "speckle": lambda rng, scene: rng.gamma(4, (1 + 20 * scene) / 4),
    "correlated": lambda rng, scene: 100 * scene + 6 * blurred(rng, scene.shape, (0.5, 1)),
    "striped": lambda rng, scene: rng.normal(100 * scene, 5) + rng.normal(0, 3, scene.shape[1]),
}


@pytest.mark.parametrize("name", NOISES)
def test_noise_that_is_measured_copied_and_measured_again_is_the_same(rng, name):
    humps = np.sin(np.linspace(0, 7, 320)) ** 2 * np.ones_like(RAMP)
    clean = np.mean([NOISES[name](rng, humps[:64]) for _ in range(100)], axis=(0, 1)) * np.ones_like(RAMP)
    first = estimate(NOISES[name](rng, humps), curve=True)
    second = estimate(add_noise(ndimage.gaussian_filter(clean, 2), like=first, rng=rng), curve=True)
    one, other = first.channels[0], second.channels[0]
    assert (other.std, 1 / other.nu) == (
        pytest.approx(one.std, rel=0.05),
        pytest.approx(1 / one.nu, abs=0.03),
    )
    for key in ("gain", "looks"):
        assert (getattr(other.curve, key) or 0) == pytest.approx(getattr(one.curve, key) or 0, rel=0.1)
    assert other.column_std == pytest.approx(one.column_std, abs=0.1 * one.std)
    np.testing.assert_allclose(*(autocorrelation(r.noise_spectrum()) for r in (first, second)), atol=0.07)


def test_the_command_copies_a_files_noise_with_its_colours(run, rng):
    noise = rng.normal(0, 5, (160, 160, 3)) + rng.normal(0, 5, (160, 160, 1))
    iio.imwrite("shot.png", (120 + noise).round().astype("uint8"))
    iio.imwrite("clean.png", np.full((100, 140, 3), [90, 120, 150], "uint8"))
    assert run("add-noise", "clean.png", "made.png", "--like", "shot.png", "--seed", 1).exit_code == 0
    made = (iio.imread("made.png") - iio.imread("clean.png").astype(float)).reshape(-1, 3)
    np.testing.assert_allclose(np.cov(made.T), 25 + 25 * np.eye(3), atol=6)
    assert run("add-noise", "clean.png", "made.png", "--like", "shot.png", "--sigma", 3).exit_code == 2
    assert run("add-noise", "clean.png", "shot.png", "--like", "shot.png").exit_code == 2
