import math

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from noiseest import InputError, add_noise, estimate_repeats
from noiseest.survey.basis import basis


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.fixture
def scene(camera):
    return camera[100:356, 150:470]


@pytest.mark.parametrize("nu", [1, 4, math.inf])
@pytest.mark.parametrize("count", [2, 5])
def test_flicker_drift_and_motion_are_no_noise(scene, rng, nu, count):
    def frame(step):
        values = scene * rng.uniform(0.9, 1.1) + rng.uniform(-5, 5) + step * np.linspace(0, 2, 320) ** 2
        values[100:150, 25 * step : 25 * step + 60] = scene[:50, :60].T.reshape(50, 60)
        return add_noise(values, nu, 4, rng=rng)

    result = estimate_repeats(map(frame, range(count)))
    assert (result.method, result.shape, result.fixed_pattern_std) == ("repeats", (count, 256, 320), None)
    assert (result.sigma, result.nu) == (
        pytest.approx(4, rel=0.04 if nu == 1 else 0.025),
        pytest.approx(nu, rel=0.1),
    )
    assert result.sigma_ci[0] < 4 < result.sigma_ci[1]


@pytest.mark.parametrize("contrast", [10, 50])
def test_a_patch_that_moves_under_cauchy_noise_is_neither_noise_nor_drift(rng, contrast):
    frames = rng.standard_cauchy((5, 192, 192))
    for step, frame in enumerate(frames):
        frame[60:140, 25 * step : 25 * step + 80] += contrast
    assert estimate_repeats(frames).sigma == pytest.approx(1, rel=0.03)


def test_correlated_noise_is_whole(scene):
    result = estimate_repeats(add_noise(scene, sigma=5, blur=1.2, rng=seed) for seed in range(3))
    assert result.std == pytest.approx(5, rel=0.02)
    assert result.channels[0].correlation.vertical == pytest.approx(math.exp(-1 / (4 * 1.2**2)), abs=0.08)


def test_gain_read_noise_and_map(rng):
    signal = np.broadcast_to(np.linspace(0, 900, 300), (200, 300))
    result = estimate_repeats(rng.normal(2.5 * rng.poisson(signal, (4, 200, 300)), 8).round(), curve=True)
    curve = result.channels[0].curve
    assert (curve.gain, curve.variance_at_zero) == (pytest.approx(2.5, rel=0.03), pytest.approx(64, abs=20))
    assert np.median(np.abs(result.noise_map() / np.sqrt(6.25 * signal + 64) - 1)) < 0.03


def test_sparse_counts(cells, rng):
    frames = rng.poisson(0.2 * cells, (3, *cells.shape))
    assert estimate_repeats(frames).std == pytest.approx(frames.var(axis=0, ddof=1).mean() ** 0.5, rel=0.02)


@pytest.mark.parametrize("pattern", [0, 1.5, 6])
def test_the_fixed_pattern_of_a_flat_field(rng, pattern):
    fixed = pattern * (0.9 * rng.normal(size=(256, 256)) + 0.436 * rng.normal(size=256))
    result = estimate_repeats(rng.normal(500 + fixed + np.linspace(0, 9, 256), 4, (4, 256, 256)))
    assert (result.std, result.fixed_pattern_std) == (
        pytest.approx(4, rel=0.01),
        pytest.approx(fixed.std(), rel=0.05, abs=0.3),
    )


@pytest.mark.parametrize("shift", [(3, -7), (0.3, 0), (12.2, 1)])
def test_a_shift_is_corrected_and_told(camera, rng, shift):
    smooth = ndimage.gaussian_filter(camera, 1.2)
    result = estimate_repeats(
        rng.normal(frame[50:400, 50:400], 4) for frame in (smooth, ndimage.shift(smooth, shift))
    )
    assert "shifted" in codes(result)
    assert result.std == pytest.approx(4, rel=0.05)


def test_frames_that_cannot_be_compared(scene, camera, rng):
    one = rng.normal(scene, 3)
    for frames, cause in [
        ([], "there are none"),
        (one, "there is one"),
        ([one, one[1:]], "320x255, but frame 0 is 320x256"),
        ([one, one.copy()], "identical"),
        ([one, rng.normal(camera[-256:, :320][::-1], 3)], "different scenes"),
    ]:
        with pytest.raises(InputError, match=cause):
            estimate_repeats(frames)


def test_frames_are_not_kept(rng, frames_held):
    assert frames_held(estimate_repeats, lambda: rng.normal(size=(256, 256)), skip=60, count=60) < 15


def test_the_command_joins_all_frames_of_all_files(run, rng):
    frames = rng.normal(100, [2, 4, 6], (3, 64, 80, 3)).round().astype("uint8")
    tifffile.imwrite("a.tif", frames[:2], photometric="rgb")
    np.save("b.npy", frames[2:])
    (record,) = run("repeats", "a.tif", "b.npy", "--map", "map.npy").records
    assert record == {"file": "a.tif", **estimate_repeats(frames).to_dict(), "pictures": {"map": "map.npy"}}
    np.testing.assert_allclose(np.load("map.npy"), np.broadcast_to([2, 4, 6], (64, 80, 3)), rtol=0.05)
    assert "Cannot read gone.tif" in run("repeats", "a.tif", "gone.tif").stderr


def test_flicker_on_a_fine_texture_is_no_noise(rng):
    texture = rng.normal(3000, 400, (96, 96))
    result = estimate_repeats(rng.normal(texture * rng.normal(1, 0.02, (8, 1, 1)), 10))
    assert result.std == pytest.approx(10, rel=0.015) and not result.warnings


def test_frames_of_unequal_noise_give_their_mean_variance(scene, rng):
    result = estimate_repeats([rng.normal(scene / 20, sigma) for sigma in (2, 6)])
    assert result.std == pytest.approx(math.sqrt((4 + 36) / 2), rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_a_flat_field_has_not_shifted(seed):
    result = estimate_repeats(np.random.default_rng(seed).normal(100, 3, (3, 96, 96)))
    assert not result.warnings


def test_a_blank_frame_is_named(scene, rng):
    with pytest.raises(InputError, match="Frame 1 is blank"):
        estimate_repeats([rng.normal(scene, 3), np.zeros(scene.shape), rng.normal(scene, 3)])


def regression_gain(frames):
    """The baseline: a straight line through each pixel's variance against its mean."""
    return np.polyfit(frames.mean(axis=0).ravel(), frames.var(axis=0, ddof=1).ravel(), 1)[0]


def smooth_noise(rng, width, shape=(256, 320)):
    field = ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return field / field.std()


DETECTORS = {
    "counts": (1, lambda rng, light: rng.poisson(20 * light)),
    "camera": (3, lambda rng, light: (100 + 3 * rng.normal(rng.poisson(40 * light), 4)).round()),
    "multiplier": (75, lambda rng, light: rng.normal(rng.gamma(2 * rng.poisson(3 * light), 25), 9).round()),
    "dim EMCCD": (80, lambda rng, light: rng.normal(rng.gamma(rng.poisson(0.2 * light), 40), 8).round()),
}


@pytest.mark.parametrize("detector", DETECTORS)
def test_the_gain_is_the_slope_of_the_variance_and_skew_is_no_tail(cells, rng, detector):
    gain, expose = DETECTORS[detector]
    frames = expose(rng, np.broadcast_to(cells, (4, *cells.shape)))
    result = estimate_repeats(frames, curve=True)
    curve = result.channels[0].curve
    assert result.std == pytest.approx(frames.var(axis=0, ddof=1).mean() ** 0.5, rel=0.01)
    assert result.nu == math.inf
    assert curve.gain_ci[0] < gain < curve.gain_ci[1]
    assert curve.gain == pytest.approx(gain, rel=0.025)


@pytest.mark.parametrize("detector", ["camera", "dim EMCCD"])
def test_the_gain_beats_a_plain_regression(cells, rng, detector):
    gain, expose = DETECTORS[detector]
    series = expose(rng, np.broadcast_to(cells[:160, :160], (8, 3, 160, 160)))
    ours = [estimate_repeats(frames, curve=True).channels[0].curve.gain for frames in series]
    plain = [regression_gain(frames) for frames in series]
    assert np.linalg.norm(np.subtract(ours, gain)) < np.linalg.norm(np.subtract(plain, gain))


def test_std_and_gain_do_not_depend_on_nu(cells, rng):
    frames = 50 * cells + np.sqrt(9 + 100 * cells) * rng.standard_t(6, (3, *cells.shape))
    results = [estimate_repeats(frames, nu=nu, curve=True) for nu in (None, 5, 20, math.inf)]
    assert results[0].nu_ci[0] < 6 < results[0].nu_ci[1] < 30
    assert [result.std for result in results] == pytest.approx(4 * [results[0].std])
    gains = [result.channels[0].curve.gain for result in results]
    assert gains == pytest.approx(4 * [gains[0]])
    assert gains[0] == pytest.approx(2 * 6 / 4, rel=0.04)


@pytest.mark.parametrize("sigma", [0.7, 2, 5])
def test_rounding_is_no_tail(rng, sigma):
    result = estimate_repeats(rng.normal(100.3, sigma, (4, 200, 200)).round())
    assert (result.nu, result.std) == (math.inf, pytest.approx(math.sqrt(sigma**2 + 1 / 12), rel=0.01))


def test_noise_at_edges_counts_and_a_mix_of_levels_is_no_tail(scene, rng):
    edges = ndimage.gaussian_gradient_magnitude(scene, 2) > 4
    level = np.where(edges, 8, 3)
    result = estimate_repeats(rng.normal(scene, level) for _ in "ab")
    assert result.std == pytest.approx(np.mean(level**2) ** 0.5, rel=0.02)
    assert result.nu > 20


def test_edges_that_tremble_do_not_count(scene, rng):
    smooth = ndimage.gaussian_filter(scene, 1)
    places = (np.indices(scene.shape) + 0.1 * smooth_noise(rng, 25) for _ in "abc")
    frames = [rng.normal(ndimage.map_coordinates(smooth, place, mode="mirror"), 2) for place in places]
    assert np.var(frames, axis=0, ddof=1).mean() ** 0.5 > 2.15
    assert estimate_repeats(frames).std == pytest.approx(2, rel=0.04)


def test_blotches_on_an_empty_scene_are_noise(rng):
    result = estimate_repeats(20 + 5 * smooth_noise(rng, 2.5) for _ in "ab")
    assert result.std == pytest.approx(5, rel=0.04)
    assert all(warning.kind == "description" for warning in result.warnings)


@pytest.mark.parametrize(("spots", "off"), [(100, 2.5), (2000, 6.5)])
def test_blinking_gets_a_doubt_and_an_interval_that_holds(rng, spots, off, check_level):
    molecules = rng.poisson(spots / 160**2, (5, 160, 160))
    light = 20 + ndimage.gaussian_filter(900.0 * molecules, (0, 1.3, 1.3))
    result = estimate_repeats(rng.poisson(light))
    assert "changing" in codes(result)
    check_level(result, light.mean() ** 0.5, off, span=1.7 * off)


@pytest.mark.parametrize(("density", "width"), [(0.01, 0.7), (0.03, 1.0)])
def test_sharp_spots_that_flash_all_over_exceed_the_noise_of_one_frame(rng, density, width, check_level):
    flashes = ndimage.gaussian_filter(1000.0 * (rng.random((4, 128, 128)) < density), (0, width, width))
    result = estimate_repeats(rng.normal(100 + flashes, 2))
    assert "changing" in codes(result)
    check_level(result, 2, off=1.1 * flashes.std() / 2, span=1.2 * flashes.std() / 2)


def test_a_padded_margin_does_not_count(rng):
    y, x = np.mgrid[-1:1:200j, -1:1:200j]
    frames = rng.gamma(3, 40, (3, 200, 200)).round() + 1
    assert estimate_repeats(frames * (np.hypot(y, x) < 1.03)).std == pytest.approx(40 * 3**0.5, rel=0.015)


def test_a_padded_margin_does_not_bend_the_curve(scene, rng):
    y, x = np.mgrid[-1 : 1 : scene.shape[0] * 1j, -1 : 1 : scene.shape[1] * 1j]
    frames = (50 + rng.gamma(rng.poisson(3 + scene / 20, (4, *scene.shape)), 60)).round()
    curve = estimate_repeats((frames * (np.hypot(y, x) < 0.8)).astype(int), curve=True).channels[0].curve
    assert curve.gain == pytest.approx(2 * 60, rel=0.03)  # photons of exponential size
    assert curve.bins[0].intensity > 50 + 60 * (3 + scene.min() / 20) - 10


def test_the_spectrum_is_the_mean_power_of_the_noise(scene, rng):
    def noise():
        return 4 * smooth_noise(rng, 0.6) + rng.normal(0, 2, (256, 1))

    spectrum = estimate_repeats(scene + noise() for _ in range(8)).channels[0].profile.spectrum
    tiles = np.reshape([noise() for _ in range(20)], (-1, 16, 20, 16)).swapaxes(1, 2).reshape(-1, 256)
    power = np.square(tiles @ basis(16).patterns.T).mean(axis=0)
    ratio, rows = spectrum.power * power.mean() / power, basis(16).horizontal == 0
    np.testing.assert_allclose(ratio[~rows], 1, atol=0.2)
    assert ratio[rows].mean() == pytest.approx(1, abs=0.1)  # the few rows scatter far more


def test_frames_of_different_scale(scene, rng):
    frames = rng.normal(scene + 20, 3, (4, *scene.shape)).round().clip(0, 255)
    with pytest.raises(InputError, match="Frames 0 and 1 differ in scale"):
        estimate_repeats([frames[0], frames[1] / 255])
    with pytest.raises(InputError, match="Frame 2 is stored as uint16 and frame 0 as uint8"):
        estimate_repeats([*frames[:2].astype("uint8"), *257 * frames[2:].astype("uint16")])
    with pytest.raises(InputError, match="differ in scale"):
        estimate_repeats(rng.normal(0, sigma, scene.shape) for sigma in (1, 257))
    assert "unpaired" in codes(
        estimate_repeats(rng.normal(mean, sigma, scene.shape) for mean, sigma in [(900, 3), (920, 6)])
    )
    assert "rescaled" in codes(estimate_repeats([*frames[:2], *16 * frames[2:]]))
    assert "unpaired" in codes(estimate_repeats([frames[0], 1.4 * frames[1]]))
    result = estimate_repeats([frames[0], 4 * frames[1], frames[2]])
    assert "unpaired" in codes(result) and result.std == pytest.approx(3, rel=0.02)


def test_a_generator_may_reuse_its_buffer(rng):
    buffer = np.empty((96, 96))
    assert estimate_repeats(rng.standard_normal(out=buffer) for _ in "abc").std == pytest.approx(1, rel=0.02)


def test_bright_things_that_move_keep_their_photon_noise(rng):
    y, x = np.mgrid[:200, :200]
    light = np.array(
        [10 + 500 * np.exp(-((y - 100) ** 2 + (x - left) ** 2) / 300) for left in (60, 100, 140)]
    )
    result = estimate_repeats(rng.poisson(light))
    assert result.std == pytest.approx(light.mean() ** 0.5, rel=0.1)
    assert result.std_ci[0] < light.mean() ** 0.5 < result.std_ci[1]


@pytest.mark.parametrize("mean", [0.002, 0.02])
def test_very_sparse_counts(rng, mean):
    frames = rng.poisson(mean, (4, 256, 256))
    result = estimate_repeats(frames)
    assert result.std == pytest.approx(mean**0.5, rel=0.06)
    assert not {"changing", "outliers"} & codes(result)


def test_cosmic_rays_get_a_doubt_and_an_interval_that_holds(scene, rng, check_level):
    frames = rng.normal(scene, 3, (3, *scene.shape))
    result = estimate_repeats(frames + 2000 * (rng.random(frames.shape) < 1e-4))
    assert "outliers" in codes(result)
    check_level(result, 3, off=7, span=11)  # with the rays, the pixels scatter by 20


@pytest.mark.parametrize("seed", range(4))
def test_outliers_do_not_make_one_frame_louder_than_the_next(seed):
    result = estimate_repeats(5 * np.random.default_rng(seed).standard_t(0.7, (4, 128, 128)))
    assert result.sigma == pytest.approx(5, rel=0.04)
    assert not {"unsteady", "unequal_frames"} & codes(result)


@pytest.mark.parametrize("seed", range(3))
def test_a_scene_that_shimmers_all_over_has_a_doubt(seed, check_level):
    rng = np.random.default_rng(seed)
    texture = 40 * smooth_noise(rng, 1, (160, 160))

    def frame():
        places = np.indices(texture.shape) + [0.3 * smooth_noise(rng, 6, texture.shape) for _ in "yx"]
        return rng.normal(ndimage.map_coordinates(texture, places, mode="grid-wrap"), 3)

    result = estimate_repeats([frame(), frame()])
    assert "changing" in codes(result)
    assert result.std > 6
    check_level(result, 3, off=4.3, span=5)
    darks = rng.normal(-300, 1, (2, 160, 160))
    assert "changing" in codes(estimate_repeats([*darks, frame(), frame()]))


def test_outliers_do_not_make_frames_seem_to_be_of_other_exposures(rng):
    result = estimate_repeats(5 * rng.standard_t(0.7, (6, 128, 128)))
    assert result.sigma == pytest.approx(5, rel=0.04) and "unpaired" not in codes(result)


def test_the_interval_allows_for_what_a_fraction_of_a_pixel_leaves(scene, rng, check_level):
    moved = ndimage.shift(scene, (0.3, 0.2), mode="reflect")
    result = estimate_repeats(rng.normal([scene, moved], 2))
    check_level(result, 2, off=1.3, span=1.7)


def test_a_flat_field_under_a_flickering_lamp_is_one_exposure(rng):
    result = estimate_repeats(rng.poisson(light, (96, 96)) for light in (10_000, 10_150, 9_900))
    assert (result.std, result.warnings) == (pytest.approx(100, rel=0.02), ())


def test_rounding_is_no_white_floor_under_blurred_noise(scene, rng):
    result = estimate_repeats((scene + smooth_noise(rng, 1.5)).round() for _ in "ab")
    assert "changing" not in codes(result)


@pytest.mark.parametrize("width", [1.25, 1.7])
def test_bright_spots_that_flash_all_over_do_not_hide_the_white_floor(rng, width, check_level):
    flashes = rng.exponential(80_000, (4, 128, 128)) * (rng.random((4, 128, 128)) < 0.1)
    light = 20 + ndimage.gaussian_filter(flashes, (0, width, width))
    result = estimate_repeats(list(rng.poisson(light)))
    assert "changing" in codes(result)
    truth = math.sqrt(light.mean())
    check_level(result, truth, off=1.1 * light.std() / truth, span=1.2 * light.std() / truth)


def test_noise_that_neighbours_share_keeps_its_tail(rng):
    assert estimate_repeats(add_noise(np.zeros((160, 160)), 5, 5, blur=0.8, rng=rng) for _ in "abc").nu < 10


def test_a_grating_that_moved_is_no_ripple(rng):
    phases = 0.6 * np.add.outer(0.3 * np.arange(128), np.arange(128))
    result = estimate_repeats(rng.normal(50 * np.sin(phases + shift), 2) for shift in (0, 0.25))
    assert "shifted" in codes(result) and result.std == pytest.approx(2, rel=0.05)


def test_two_frames_on_scales_a_few_times_apart_are_refused(scene, rng):
    with pytest.raises(InputError, match="differ in scale"):
        estimate_repeats([factor * rng.normal(scene + 20, 3) for factor in (1, 4)])
