"""Kinds of scene and detector that are easily misread. Each answer has a bounded error and an honest interval."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data, transform

from noiseest import NoEstimateError, estimate, estimate_repeats

Y, X = np.mgrid[-1:1:288j, -1:1:288j]


def first_and_truth(expose):
    """Return one exposure, and the std between several."""
    frames = np.array([expose() for _ in range(4)])
    return frames[0], np.sqrt(frames.astype(float).var(axis=0, ddof=1).mean())


def stars(rng, count, width):
    """Return Gaussian spots with a peak of 1."""
    rows, columns = rng.uniform(0, len(Y), (2, count, 1))
    down, across = (np.exp(-0.5 * ((np.arange(len(Y)) - at) / width) ** 2) for at in (rows, columns))
    return down.T @ across


def compressed(pixels, kind, quality):
    buffer = io.BytesIO()
    Image.fromarray(pixels.round().clip(0, 255).astype("uint8")).save(buffer, kind, quality=quality)
    return np.asarray(Image.open(buffer))


def test_the_curvature_of_stars_is_no_photon_noise(rng):
    rate = 60 + 700 * stars(rng, 300, 1.4)
    assert estimate(rng.poisson(rate)).std == pytest.approx(np.sqrt(rate.mean()), rel=0.03)
    result = estimate(rng.normal(rate, 2))
    assert result.std_ci[0] < 2 < result.std_ci[1] and result.std < 2.4


def test_a_gain_from_molecules_is_right_or_absent(rng, check_level):
    rate = 15 + 200 * stars(rng, 220, 1.3)
    result = estimate(np.rint(rng.normal(300 + 2.5 * rng.poisson(rate), 3)), curve=True)
    check_level(result, np.sqrt(2.5**2 * rate.mean() + 9), off=1.06, span=1.25)
    curve = result.channels[0].curve
    assert curve.gain is None or curve.gain_ci[0] < 2.5 < curve.gain_ci[1] < 2 * curve.gain_ci[0]


@pytest.mark.parametrize("looks", [1, 6])
def test_speckle_holds_in_the_brightest_fields(rng, looks):
    mean = rng.lognormal(0, 0.9, (6, 6)).repeat(48, 0).repeat(48, 1)
    result = estimate(rng.gamma(looks, mean / looks), curve=True)
    brightest = ndimage.binary_erosion(mean == mean.max(), iterations=8)
    assert result.std == pytest.approx(np.sqrt(np.mean(mean**2) / looks), rel=0.06)
    assert np.median(result.noise_map()[brightest]) == pytest.approx(mean.max() / looks**0.5, rel=0.12)
    assert (result.channels[0].curve.looks, result.channels[0].curve.gain) == (
        pytest.approx(looks, rel=0.1),
        None,
    )


@pytest.mark.parametrize("looks", [1, 3, 9])
@pytest.mark.parametrize("power", [0.5, 1], ids=["amplitude", "intensity"])
def test_the_looks_of_an_amplitude_and_of_an_intensity(rng, looks, power, check_level):
    mean = rng.lognormal(0, 0.9, (6, 6)).repeat(48, 0).repeat(48, 1)
    frames = rng.gamma(looks, mean / looks, (3, *mean.shape)) ** power
    for result in (estimate(frames[0], curve=True), estimate_repeats(frames, curve=True)):
        check_level(result, np.sqrt(frames.var(axis=0, ddof=1).mean()), off=1.06, span=1.2)
        assert result.channels[0].curve.looks == pytest.approx(looks, rel=0.12)


def test_the_air_of_an_mri_montage_gives_no_gain_for_the_brain(rng, check_level):
    inside = np.tile(np.hypot(Y, 1.25 * X)[::4, ::4] < 0.8, (3, 5))
    folds = ndimage.gaussian_filter(rng.normal(size=inside.shape), 1.2)
    heads = ndimage.gaussian_filter(inside * (700 + 900 * folds).clip(100), 0.5)
    level = 3 + 5 * ndimage.gaussian_filter(1.0 * inside, 8)
    image, truth = first_and_truth(lambda: np.hypot(rng.normal(heads, level), rng.normal(0, level)).round())
    result = estimate(image, curve=True)
    check_level(result, truth, off=1.6, span=4)
    assert result.channels[0].curve.gain is None


@pytest.mark.parametrize(("kernel", "width"), [("ramp", 0.7), ("hann", 0.95)], ids=["sharp", "wide"])
def test_ct_with_a_sharp_kernel_or_the_streaks_of_a_wide_body(rng, kernel, width):
    y, x = np.mgrid[-1:1:192j, -1:1:192j]
    body, angles = np.hypot(y / 0.5, x / width) < 1, np.linspace(0, 180, 240, endpoint=False)
    lengths = transform.radon(0.035 * body, angles)
    noise = transform.iradon(rng.normal(0, np.exp(lengths / 2)), angles, filter_name=kernel)
    noise *= 20 / noise.std()
    seen = np.hypot(y, x) < 0.98
    result = estimate(np.rint(1000 * ndimage.gaussian_filter(1.0 * body, 0.7) + noise), mask=seen)
    assert result.std == pytest.approx(noise[seen].std(), rel=0.08 if kernel == "ramp" else 0.15)
    assert result.std_ci[0] < noise[seen].std() < result.std_ci[1]


def test_noise_that_is_clipped_below_a_subtracted_background(rng, cells, check_level):
    check_level(estimate(rng.normal(12 * cells - 4, 7).round().clip(0)), 7, off=1.1, span=1.25)


def test_a_masked_magnitude_with_an_uneven_level_has_no_gain(rng, check_level):
    radius = np.hypot(Y, 1.15 * X)
    level, kept = 6 + 7 * np.exp(-5 * radius**2), radius < 0.84
    image, std = first_and_truth(
        lambda: np.hypot(rng.normal(500 * (radius < 0.8), level), rng.normal(0, level)).round() * kept
    )
    result = estimate(image, curve=True)
    check_level(result, std / np.sqrt(kept.mean()), off=1.05, span=1.15)
    assert result.channels[0].curve.gain is None


def test_a_curve_that_misses_its_bins_has_no_gain(rng, check_level):
    scene = 500 * (X + 1)
    sigma = np.interp(scene, [0, 300, 400, 1000], [2, 2, 9, 9])
    result = estimate(rng.normal(scene, sigma), curve=True)
    check_level(result, np.sqrt(np.mean(sigma**2)), off=1.03, span=1.1)
    assert result.channels[0].curve.gain is None


@pytest.mark.parametrize("tone", [np.log1p, np.sqrt, np.negative])
def test_counts_through_a_tone_curve(rng, camera, tone, check_level):
    rate = 0.5 + 80 * (camera[:384, :384] / 255) ** 2
    image, truth = first_and_truth(lambda: tone(rng.poisson(rate).astype("float32")))
    check_level(estimate(image), truth, off=1.1, span=1.6)


def test_an_enlarged_photograph_with_grass(rng, camera, check_level):
    image, truth = first_and_truth(lambda: ndimage.zoom(rng.normal(camera[100:, 100:], 5), 1.4).round())
    check_level(estimate(image), truth, off=1.15, span=4)


def test_the_grass_of_a_clean_photograph_is_scene(camera):
    """The sky and the coat show at most about one step of noise."""
    assert estimate(camera.astype("uint8")).std < 2


def test_grass_is_no_patch_of_louder_noise(rng, camera, check_level):
    check_level(estimate(rng.normal(camera, 4)), 4, off=1.04, span=1.15)


def test_a_compressed_screenshot_has_no_more_noise_than_its_artefacts():
    page = Image.new("L", (500, 320), 235)
    for top in range(10, 300, 22):
        ImageDraw.Draw(page).text(
            (20 + top % 7, top), f"Line {top}: the quick brown fox jumps over it" * 2, 10, font_size=14
        )
    stored = compressed(np.asarray(page), "JPEG", 82)
    try:
        assert estimate(stored).std < 2 * np.std(stored - np.asarray(page, float))
    except NoEstimateError as error:
        assert "no noise" in str(error)


@pytest.mark.parametrize("quality", [50, 75])
def test_a_webp_photograph_warns_of_nothing_in_numpy(rng, quality, check_level):
    """A RuntimeWarning fails any test."""
    scene = data.stereo_motorcycle()[0][:320, :384]
    image, truth = first_and_truth(lambda: compressed(rng.normal(scene, 9), "WEBP", quality))
    check_level(estimate(image), truth, off=1.25, span=2.6)


@pytest.mark.parametrize("seed", range(4))
def test_a_small_slice_of_anatomy_has_an_interval_that_holds(seed, check_level):
    rng, inside = np.random.default_rng(seed), np.hypot(Y, 1.2 * X)[::4, ::4] < 0.85
    folds = ndimage.gaussian_filter(rng.normal(size=inside.shape), 1.5)
    head = ndimage.gaussian_filter(inside * np.where(folds > 0, 900.0, 600), 0.6)
    image, truth = first_and_truth(lambda: np.hypot(rng.normal(head, 10), rng.normal(0, 10, head.shape)))
    check_level(estimate(image), truth, off=1.35, span=3.2)
