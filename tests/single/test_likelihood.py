import math

import imageio.v3 as iio
import numpy as np
import pytest
from skimage import color, data, transform

from noiseest import NoEstimateError, add_noise, estimate

Y, X = np.mgrid[:256, :256]


def eight_bits(values):
    return values.round().clip(0, 255).astype("uint8")


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.fixture(scope="module")
def photo(camera):
    return eight_bits(add_noise(camera[:321, :403], 5, 10, rng=0))


@pytest.mark.parametrize(("nu", "sigma"), [(1, 10), (3, 6), (5, 25), (math.inf, 10), (math.inf, 50)])
def test_eight_bit_photograph(camera, nu, sigma):
    result = estimate(eight_bits(add_noise(camera, nu, sigma, rng=1)))
    assert (result.sigma, result.nu) == (pytest.approx(sigma, rel=0.025), pytest.approx(nu, rel=0.08))
    assert result.distribution == ("gaussian" if nu == math.inf else "student-t")
    assert result.std == (pytest.approx(result.sigma / math.sqrt(1 - 2 / result.nu)) if nu > 2 else None)
    assert codes(result) <= {"clipped"}


@pytest.mark.parametrize(
    ("nu", "sigma", "level", "warned"),
    [(0.5, 3, 128, {"clipped"}), (5, 10, 4, {"clipped"}), (math.inf, 0.6, 99.3, {"below_quantization"})],
)
def test_clipping_and_rounding_do_not_bias(nu, sigma, level, warned):
    result = estimate(eight_bits(add_noise(np.full((400, 400), level), nu, sigma, rng=2)))
    assert (result.sigma, result.nu) == (pytest.approx(sigma, rel=0.02), pytest.approx(nu, rel=0.08))
    assert codes(result) == warned


def test_twelve_bit_clipping_is_found_or_given():
    image = add_noise(np.full((256, 256), 4050), 3, 40, rng=3).round().clip(0, 4095).astype("uint16")
    found, given = estimate(image), estimate(image, range=(0, 4095))
    assert (found.sigma, given.sigma) == pytest.approx((40, 40), rel=0.02)
    assert found.channels[0].clipped_fraction == pytest.approx(np.mean(image == 4095))
    assert estimate(image, range=(0, 65535)).channels[0].clipped_fraction == 0


def test_intervals_cover_the_truth():
    results = [estimate(add_noise(np.zeros((96, 96)), 4, 1, rng=seed)) for seed in range(40)]
    assert sum(low < 1 < high for low, high in (result.sigma_ci for result in results)) >= 35
    assert sum(low < 4 < high for low, high in (result.nu_ci for result in results)) >= 35
    assert np.median([np.ptp(result.sigma_ci) for result in results]) < 0.08


@pytest.mark.parametrize(
    ("factor", "offset"), [(257, 0), (1 / 255, 0), (1e-9, 1e-3), (-1e200, 0), (1e-200, 0)]
)
def test_units_and_offset_do_not_matter(photo, factor, offset):
    plain, mapped = estimate(photo), estimate(photo * float(factor) + offset)
    assert (mapped.sigma / abs(factor), mapped.nu) == pytest.approx((plain.sigma, plain.nu), rel=1e-3)
    assert mapped.channels[0].step / abs(factor) == pytest.approx(1)


def test_repeats_exactly_and_turns_freely(photo):
    before = photo.copy()
    result = estimate(photo)
    assert estimate(photo).to_dict() == result.to_dict()
    assert np.array_equal(photo, before)
    for turned in (photo.T, photo[::-1], np.rot90(photo)):
        assert estimate(turned).sigma == pytest.approx(result.sigma, rel=3e-3)


def test_the_papers_means_do_not_depend_on_the_headline(photo):
    assert estimate(photo).geometric == estimate(photo, aggregate="arithmetic").geometric


def test_answers_where_the_rank_test_finds_nothing(rng):
    result = estimate(50.0 * X + 20 * Y + rng.normal(size=X.shape))
    assert result.geometric is None
    assert result.sigma == pytest.approx(1, rel=0.02)


def test_a_bright_smooth_scene_is_not_correlated_noise(rng):
    scene = 1000 * np.sin(X / 40) * np.cos(Y / 31)
    results = [estimate(rng.normal(scene, 0.1)) for _ in range(7)]
    assert all(one.channels[0].noise == "white" for one in results)
    assert all(one.sigma_ci[0] < 0.1 < one.sigma_ci[1] for one in results)
    # Only the few straight blocks count, so one draw scatters by about a tenth.
    assert np.median([one.sigma for one in results]) == pytest.approx(0.1, rel=0.1)
    assert np.median([one.sigma_ci[1] for one in results]) < 0.22


def test_the_area_used_adapts(rng):
    noise = rng.normal(size=X.shape)
    texture = 30 * np.sin(X / 1.3 + np.sin(Y)) * np.sin(Y / 1.1) + 10 * np.sin(X / 2.1) * np.cos(Y / 1.7)
    patch = estimate(noise + np.where((X < 48) & (Y < 48), 0, texture))
    assert patch.sigma == pytest.approx(1, rel=0.05)
    assert patch.channels[0].pixels_used <= 48**2 < 0.9 * X.size < estimate(noise).channels[0].pixels_used


def test_fixed_nu_is_honoured(photo):
    result = estimate(photo, nu=5)
    assert (result.nu, result.nu_ci, result.geometric.nu) == (5, (5, 5), 5)
    assert result.sigma == pytest.approx(10, rel=0.02)
    assert "poor_fit" in codes(estimate(photo, nu=1))


def test_a_huge_fixed_nu_is_the_gaussian(noisy):
    huge, gaussian = estimate(noisy, nu=1e300), estimate(noisy, nu=math.inf)
    assert (huge.sigma, huge.geometric.sigma) == (gaussian.sigma, gaussian.geometric.sigma)


def test_hot_pixels_are_not_tails(rng):
    result = estimate(np.where(rng.random(X.shape) < 3e-4, 500, rng.normal(size=X.shape)))
    assert (result.distribution, result.sigma) == ("gaussian", pytest.approx(1, rel=0.01))


def test_detail_all_over_a_small_image_is_no_tail(check_level):
    scene = 1000 * transform.resize(color.rgb2gray(data.astronaut()), (80, 80), anti_aliasing=True)
    for seed in range(8):
        result = estimate(np.random.default_rng(seed).normal(scene, 10))
        assert result.nu == math.inf
        check_level(result, 10, off=1.3, span=9, key="sigma")


@pytest.mark.parametrize("kind", ["uniform", "negative skew"])
def test_other_laws_are_a_poor_fit(rng, kind):
    noise = rng.uniform(-17, 17, X.shape) if kind == "uniform" else -rng.exponential(10, X.shape)
    image = eight_bits(120 + noise)
    assert "poor_fit" in codes(estimate(image, noise="white"))
    assert estimate(image).std == pytest.approx(noise.std(), rel=0.04)


def test_a_small_image_is_flagged(noisy, check_level):
    result = estimate(noisy[:16, :16])
    assert "few_regions" in codes(result)
    check_level(result, 10, off=1.1, span=1.5)


@pytest.mark.parametrize("name", ["camera", "brick", "astronaut"])
def test_a_clean_photograph_is_never_a_confident_number(samples, name):
    try:
        result = estimate(iio.imread(samples / f"{name}.png")[:256, :256])
    except NoEstimateError as error:
        assert "no noise" in str(error)
    else:
        assert "doubt" in {warning.kind for warning in result.warnings}
        assert result.sigma < 1.5 and result.sigma_ci[1] < 2.5


def test_texture_everywhere_is_flagged(rng, check_level):
    frequency = np.hypot(*np.meshgrid(*2 * [np.fft.fftfreq(256)])) + 0.01
    scene = np.fft.ifft2(np.fft.fft2(rng.normal(size=X.shape)) / frequency).real
    result = estimate(scene + rng.normal(size=X.shape), noise="white")
    assert {"textured", "inconsistent"} & codes(result)
    check_level(result, 1, off=2.3, span=5.5, key="sigma")


@pytest.mark.parametrize(
    "image", [X + Y, X * 0.3141 + Y, (X // 16 + Y // 16) % 2], ids=["ramp", "float", "board"]
)
def test_drawings_have_no_estimate(image):
    with pytest.raises(NoEstimateError, match="no noise"):
        estimate(image)


def test_tails_heavier_than_the_network_knows(rng):
    result = estimate(4 * rng.standard_t(0.5, (128, 128)))
    assert (result.method, result.sigma) == ("likelihood", pytest.approx(4, rel=0.05))
