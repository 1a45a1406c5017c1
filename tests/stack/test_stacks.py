"""Stacks whose planes cancel one another's scene. Each scene is texture all over, which one plane cannot read."""

from functools import cache, partial
from itertools import product

import dask.array
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal
from skimage import data

from noiseest import InputError, estimate, estimate_repeats

SIDE = 96
TEXTURES = np.array(
    [data.grass()[:SIDE, :SIDE], data.gravel()[:SIDE, :SIDE], data.brick()[:SIDE, :SIDE]], float
)


def mixtures(count):
    """Return planes in which three textures come and go."""
    phases = np.linspace(0, 3, count)[:, None] * [1, 1.7, 2.3] + [0, 2, 4]
    return np.tensordot(1.2 + np.sin(phases), TEXTURES, 1)


def codes(result):
    return [warning.code for warning in result.warnings]


def check(result, truth, rel=0.03, methods=("stack",)):
    assert result.method in methods
    assert result.std == pytest.approx(truth, rel=rel)
    assert result.std_ci[0] < truth < result.std_ci[1]
    assert all(warning.kind != "doubt" for warning in result.warnings)


@pytest.mark.parametrize("axes", ["TYX", "ZYX", "CYX", "YXC"])
def test_any_axis_cancels_the_scene(rng, axes):
    stack = rng.normal(mixtures(12), 5)
    result = estimate(np.moveaxis(stack, 0, -1) if axes == "YXC" else stack, axes=axes)
    check(result, 5)
    assert result.plane_correlation == pytest.approx(0, abs=0.05)
    assert [one.std for one in result.channels] == pytest.approx(12 * [5], rel=0.04)
    assert result.std_max == max(one.std for one in result.channels) and "unsteady" not in codes(result)


def test_three_planes_do_and_three_colours_do_not(rng):
    stack = rng.normal(np.multiply.outer([1, 1.5, 0.6], TEXTURES[0]), 4)
    check(estimate(stack, axes="TYX"), 4, rel=0.05)
    assert estimate(np.moveaxis(stack, 0, -1)).method != "stack"
    assert estimate(stack[0]).plane_correlation is None


@cache
def std_when_stored(offset, factor):
    return estimate(factor * (np.random.default_rng(1).normal(mixtures(8), 5) + offset), axes="ZYX").std


@settings(max_examples=4)
@given(offset=st.sampled_from([0, -300, 1e7]), factor=st.sampled_from([1e-12, 0.3, -1, 1e20]))
def test_an_offset_and_a_factor_only_scale_the_figures(offset, factor):
    assert std_when_stored(offset, factor) == pytest.approx(abs(factor) * std_when_stored(0, 1), rel=2e-3)


def test_each_band_has_its_own_level(rng):
    levels = np.geomspace(2, 40, 16)
    result = estimate(rng.normal(mixtures(16), levels[:, None, None]), axes="CYX")
    # The noise of the others swamps the quietest band, whose interval says so.
    assert [one.std for one in result.channels[1:]] == pytest.approx(levels[1:], rel=0.06)
    assert result.channels[0].std_ci[0] < levels[0] < result.channels[0].std_ci[1]
    (message,) = (warning.message for warning in result.warnings if warning.code == "unsteady")
    assert "highest in channel 15," in message


@pytest.mark.parametrize("band", [0, 4])
def test_a_band_with_noise_of_another_kind_is_within_its_interval(rng, check_level, band):
    noise = rng.normal(0, 5, (12, SIDE, SIDE))
    noise[band] = ndimage.gaussian_filter(noise[band], 0.9)
    noise[band] *= 12 / noise[band].std()
    channels = estimate(mixtures(12) + noise, axes="CYX").channels
    # Blurred noise in one band alone looks like a texture that only this band has.
    check_level(channels[band], 12, off=2, span=10)
    assert channels[7].std == pytest.approx(5, rel=0.04)


def test_the_map_follows_the_position(rng):
    level = np.linspace(3, 9, SIDE) * np.ones((SIDE, 1))
    result = estimate(rng.normal(mixtures(16), level), axes="TYX")
    check(result, np.sqrt(np.mean(level**2)))
    assert np.abs(result.noise_map() / level - 1).mean(axis=(1, 2)).max() < 0.06


def test_all_frames_share_the_gain(rng):
    light = mixtures(14) * np.linspace(0.1, 1, SIDE)
    result = estimate(100 + 3 * rng.poisson(light), axes="TYX", curve=True)
    check(result, 3 * np.sqrt(light.mean()))
    assert [one.std for one in result.channels] == pytest.approx(
        3 * np.sqrt(light.mean(axis=(1, 2))), rel=0.06
    )
    assert [one.curve.gain for one in result.channels] == pytest.approx(14 * [3], rel=0.08)
    assert result.nu == np.inf


def test_no_band_gets_the_gain_of_another(rng, cells):
    gains = np.array([1, 4, 2, 8, 1, 3, 6, 2])
    light = 40 * cells[:160, :160] + np.multiply.outer(np.linspace(0, 20, 8), cells[-160:, -160:])
    channels = estimate(gains[:, None, None] * rng.poisson(light), axes="CYX", curve=True).channels
    found = [one.curve.gain / gain for one, gain in zip(channels, gains, strict=True) if one.curve.gain]
    assert found == pytest.approx(8 * [1], rel=0.1)


def test_a_still_scene_that_bleaches(rng, cells):
    light = (
        40
        * cells[:192, :192]
        * np.linspace(1, 0.9, 6)[:, None, None]
        * TEXTURES[0].repeat(2, 0).repeat(2, 1)
        / 128
    )
    check(estimate(100 + 2 * rng.poisson(light), axes="TYX"), 2 * np.sqrt(light.mean()), rel=0.01)


@pytest.mark.parametrize("count", [6, 24])
def test_spots_that_flash_on_a_dark_field_keep_their_noise(rng, count):
    spots = np.zeros((count, 128, 128))
    spots[:, *rng.integers(128, size=(2, 20))] = rng.exponential(2e4, (count, 20))
    light = 3 + ndimage.gaussian_filter(spots, (0, 1.6, 1.6))
    result, truth = estimate(100 + 2 * rng.poisson(light), axes="TYX"), 2 * np.sqrt(light.mean())
    assert result.std == pytest.approx(truth, rel=0.2) and result.std_ci[0] < truth < result.std_ci[1]


@pytest.mark.parametrize(
    "seed", [169, 90, 231], ids=["still between them", "left by the weights", "cancelled with their noise"]
)
def test_flashing_spots_that_mislead_the_stack(seed):
    rng = np.random.default_rng([77, seed])
    frames, count = rng.choice([6, 12, 24, 48]), rng.choice([5, 20, 60, 150])
    photons, width, dark = 10 ** rng.uniform(3, 5.3), rng.uniform(1, 2.2), 10 ** rng.uniform(0, 1.3)
    spots = np.zeros((frames, 128, 128))
    spots[:, *rng.integers(128, size=(2, count))] = rng.exponential(photons, (frames, count))
    light = dark + ndimage.gaussian_filter(spots, (0, width, width))
    result = estimate(100 + 2 * rng.poisson(light), axes="TYX")
    assert result.std == pytest.approx(2 * np.sqrt(light.mean()), rel=0.1)


@pytest.mark.parametrize("measure", [estimate, estimate_repeats])
def test_still_spots_on_a_dark_field_keep_their_noise(rng, measure):
    spots = np.zeros((128, 128))
    spots[*rng.integers(128, size=(2, 25))] = rng.uniform(5e4, 2e5, 25)
    light = 2 + ndimage.gaussian_filter(spots, 1.6)
    result = measure(rng.poisson(light, (10, 128, 128)), axes="TYX")
    assert result.std == pytest.approx(np.sqrt(light.mean()), rel=0.03) and "changing" not in codes(result)


def test_noise_that_whole_rows_share_is_not_cancelled(rng):
    result = estimate(rng.normal(mixtures(24), 5) + rng.normal(0, 6, (24, SIDE, 1)), axes="ZYX")
    check(result, np.hypot(5, 6), rel=0.05)
    assert result.channels[0].row_std == pytest.approx(6, rel=0.15)


def test_heavy_tails(rng):
    result = estimate(mixtures(20) + 4 * rng.standard_t(5, (20, SIDE, SIDE)), axes="CYX")
    check(result, 4 * np.sqrt(5 / 3))
    assert (result.nu, result.sigma) == (pytest.approx(5, rel=0.15), pytest.approx(4, rel=0.05))


def test_tails_that_barely_have_a_variance(rng):
    result = estimate(mixtures(12) + 5 * rng.standard_t(2.4, (12, SIDE, SIDE)), axes="ZYX")
    assert (result.sigma, result.nu) == (pytest.approx(5, rel=0.1), pytest.approx(2.4, rel=0.2))


def test_a_patch_that_moves_leaves_heavy_tails_roughly_right(rng):
    scene = np.repeat(TEXTURES[:1], 8, axis=0)
    for step, frame in enumerate(scene):
        frame[30:54, 5 + 2 * step :][:, :24] = 3 * TEXTURES[1, :24, :24]
    result = estimate(scene + 3 * rng.standard_t(3, scene.shape), axes="TYX")
    assert (result.sigma, result.nu) == (pytest.approx(3, rel=0.15), pytest.approx(3, rel=0.6))


def test_the_level_of_a_long_movie_follows_its_light(rng):
    light = TEXTURES[0, :64, :64] * np.linspace(1, 0.7, 40)[:, None, None]
    channels = estimate(rng.poisson(light), axes="TYX").channels
    assert [one.std for one in channels] == pytest.approx(np.sqrt(light.mean(axis=(1, 2))), rel=0.015)


@pytest.mark.parametrize("count", [4, 8])
def test_cauchy_noise_on_a_still_scene(rng, count):
    result = estimate(TEXTURES[0] + 2 * rng.standard_cauchy((count, SIDE, SIDE)), axes="TYX")
    assert (result.nu, result.sigma) == pytest.approx((1, 2), rel=0.08)


def test_noise_that_neighbouring_pixels_share(rng):
    noise = ndimage.gaussian_filter(rng.normal(size=(20, SIDE, SIDE)), (0, 0.7, 0.7))
    result = estimate(mixtures(20) + 8 * noise / noise.std(), axes="CYX")
    check(result, 8, rel=0.05)
    true = np.mean(noise[..., 1:] * noise[..., :-1]) / noise.var()
    assert result.channels[0].correlation.horizontal == pytest.approx(true, abs=0.05)


@pytest.mark.parametrize(("axes", "kept"), [("TYX", 0.6), ("CYX", 0.3)])
def test_noise_that_neighbouring_planes_share_is_counted(rng, axes, kept):
    noise = signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=(80, SIDE, SIDE)), axis=0)[20:]
    result = estimate(np.linspace(1, 2, 60)[:, None, None] * TEXTURES[0] + 6 * noise, axes=axes)
    check(result, 6, rel=0.2 * kept)
    assert result.plane_correlation == pytest.approx(kept, abs=0.08)


@pytest.mark.parametrize("count", [4, 7])
def test_the_last_plane_may_share_its_noise_with_the_first(rng, count):
    noise = ndimage.gaussian_filter1d(rng.normal(size=(count, 128, 128)), 0.75, axis=0, mode="wrap")
    scene = np.linspace(2, 1, count)[:, None, None] * data.camera()[100:228, 200:328]
    result = estimate(scene + 8 * noise / noise.std(), axes="CYX")
    assert result.std == pytest.approx(8, rel=0.06) and result.std_ci[0] < 8 < result.std_ci[1]


@pytest.mark.parametrize(
    ("order", "blurring"),
    [
        ([0, 1, 2, 2, 3, 4, 5], 0),
        (np.arange(12) // 2, 0),
        (2 * [0, 1, 2, 3], 0),
        ([0, 1, 2, 3, 4, 5, 0], 0),
        ([0, 1, 2, *9 * [3], 4, 5], 0),
        ([0, 1, 2, 2, 3, 4, 5], 1),
    ],
    ids=["one", "all", "loop", "return", "frozen", "compressed"],
)
def test_frames_that_come_twice_are_not_taken_for_clean(rng, order, blurring):
    movie = rng.normal(TEXTURES[1], 5, (6, SIDE, SIDE))[order]
    movie[3] = rng.normal(movie[3], blurring)
    result = estimate(movie.round(), axes="TYX")
    check(result, 5)
    assert [one.std for one in result.channels] == pytest.approx(len(order) * [5], rel=0.05)


def test_an_interpolated_band_has_the_noise_of_a_mean(rng):
    cube = rng.normal(mixtures(10), 5).round()
    cube[3] = cube[[2, 4]].mean(axis=0).round()
    levels = [one.std for one in estimate(cube, axes="CYX").channels]
    assert levels == pytest.approx(np.where(np.arange(10) == 3, 5 / 2**0.5, 5), rel=0.2)


@pytest.mark.parametrize(("count", "terms"), [(20, 1), (48, 3)])
def test_a_movie_whose_mean_or_trend_was_subtracted(rng, check_level, count, terms):
    movie = rng.normal(mixtures(count)[:, :64, :64], 5).reshape(count, -1)
    trends = np.vander(np.linspace(-1, 1, count), terms)
    movie -= trends @ np.linalg.lstsq(trends, movie)[0]
    # Within one window, the planes predict one another exactly, which leaves the level in doubt.
    check_level(
        estimate(movie.reshape(count, 64, 64), axes="TYX"), 5, off=1.08, span=50 if count <= 24 else 1.3
    )


def test_differences_of_frames_hold_no_fixed_pattern(rng):
    result = estimate(np.diff(rng.normal(0, 5, (12, SIDE, SIDE)), axis=0), axes="TYX")
    assert result.std == pytest.approx(5 * 2**0.5, rel=0.03) and not result.fixed_pattern_std


@pytest.mark.parametrize(("axes", "count", "taken"), [("TYX", 12, 0.15), ("CYX", 12, 0.3), ("TYX", 24, 1)])
def test_planes_that_were_sharpened_along_the_stack(rng, axes, count, taken):
    noise = rng.normal(0, 5 / np.hypot(1, taken), (count + 1, SIDE, SIDE))
    scene = np.linspace(1, 2, count)[:, None, None] * TEXTURES[1]
    result = estimate(scene + noise[1:] - taken * noise[:-1], axes=axes)
    check(result, 5)
    assert result.plane_correlation == pytest.approx(-taken / (1 + taken**2), abs=0.05)


def test_two_quiet_frames_are_no_copies(rng):
    levels = np.array([5, 5, 5, 1, 1, 5, 5, 5])
    result = estimate(rng.normal(TEXTURES[1], levels[:, None, None]), axes="TYX")
    assert [one.std for one in result.channels] == pytest.approx(levels, rel=0.1)


def test_an_empty_colour_leaves_the_others_their_stack(rng):
    movie = rng.normal(6 * [np.moveaxis(TEXTURES[:, :64, :64], 0, -1)], 5) * [1, 0, 1]
    result = estimate(movie)
    assert result.method == "stack" and result.pooled[1].error
    assert [one.std for one in result.pooled[::2]] == pytest.approx([5, 5], rel=0.03)


def test_noise_that_all_bands_share_is_noise_and_what_all_frames_share_is_a_pattern(rng):
    shading = np.multiply.outer(np.linspace(1, 3, 8), ndimage.gaussian_filter(10 * TEXTURES[0], 8))
    stack = rng.normal(shading + rng.normal(0, 4, (SIDE, SIDE)), 3)
    check(estimate(stack, axes="CYX"), 5)
    frames = estimate(stack, axes="TYX")
    assert (frames.std, frames.fixed_pattern_std) == pytest.approx((3, 4), rel=0.06)


def test_a_scene_that_drifts(rng):
    scene = ndimage.gaussian_filter(data.gravel().astype(float), 0.7)
    frames = [scene[3 * step : 3 * step + 160, 2 * step : 2 * step + 160] for step in range(10)]
    result = estimate(rng.normal(frames, 3), axes="TYX")
    assert (result.method, result.std) == ("stack", pytest.approx(3, rel=0.06))


def test_blurred_noise_on_a_drifting_scene_of_high_contrast(rng):
    scene = ndimage.gaussian_filter(6.0 * data.camera()[::2, ::2], 0.7)
    frames = [ndimage.shift(scene, (0.7 * step, -0.45 * step))[60:188, 60:188] for step in range(10)]
    noise = ndimage.gaussian_filter(rng.normal(size=(10, 128, 128)), (0, 0.9, 0.9))
    result = estimate(frames + 10 * noise / noise.std(), axes="TYX")
    assert [one.std for one in result.channels] == pytest.approx(10 * [10], rel=0.15)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_lattice_that_wobbles_is_no_still_scene(seed):
    rng = np.random.default_rng(seed)
    # Each frame is warped by itself, so distant frames differ no more than neighbours.
    warps = 200 * ndimage.gaussian_filter(rng.normal(size=(3, 2, 192, 192)), (0, 0, 30, 30))
    frames = 8 * np.cos((np.mgrid[:192, :192] + warps) / 3).sum(axis=1)
    # Little of it cancels, so that a frame alone can be the surer.
    check(estimate(rng.normal(frames, 1), axes="TYX"), 1, methods=("stack", "likelihood"))


@pytest.mark.parametrize("widths", [(1, 3, 3), (1.5, 2, 2)])
def test_a_smooth_volume_leaves_no_blotches_that_pass_for_noise(rng, widths):
    tissue = ndimage.gaussian_filter(rng.normal(size=(18, 128, 128)), widths)[4:14]
    check(estimate(rng.normal(60 * tissue / tissue.std(), 5), axes="ZYX"), 5, rel=0.06)


@pytest.mark.parametrize("seed", [2, 3])
def test_the_grain_of_thick_slices_is_not_surely_noise(seed):
    rng = np.random.default_rng(seed)
    tissue, grain, noise = (
        ndimage.gaussian_filter(rng.normal(size=(16, 96, 96)), widths, mode="wrap")
        for widths in (3, (0.4, 1.3, 1.3), (0, 0.6, 0.6))
    )
    result = estimate(60 * (tissue > 0) + 8 * grain / grain.std() + 5 * noise / noise.std(), axes="ZYX")
    assert result.std == pytest.approx(5, rel=0.5) and result.std_ci[0] < 5 < result.std_ci[1] < 15
    assert "few_regions" in codes(result)


def test_unrelated_planes_are_read_alone(rng, camera):
    planes = rng.normal([camera[top : top + 128, 100:228] for top in (0, 128, 256, 384)], 8)
    result = estimate(planes, axes="TYX")
    assert [one.std for one in result.channels] == [estimate(plane).std for plane in planes]


def test_unrelated_textures_are_no_still_scene(rng):
    planes = data.gravel()[:384, :256].reshape(3, 128, 2, 128).swapaxes(1, 2).reshape(6, 128, 128)
    assert estimate(rng.normal(planes, 5), axes="TYX").std == pytest.approx(5, rel=0.3)


def test_missing_pixels_padding_and_a_blank_frame(rng):
    stack = rng.normal(mixtures(12), 5)
    stack[:, :20], stack[3, 50:60, 40:70], stack[9] = 0, np.nan, 0
    result = estimate(stack, axes="TYX")
    assert (result.std, codes(result)) == (pytest.approx(5, rel=0.03), ["channel_skipped"])
    unknown = np.isnan(result.noise_map())
    assert unknown[9].all() and unknown[3, 50:60, 40:70].all() and not unknown[4, 30:].any()


def test_each_colour_of_a_video_is_a_run(rng):
    video = rng.normal(np.moveaxis(TEXTURES, 0, -1), [2, 4, 8], (6, SIDE, SIDE, 3))
    result = estimate(video, axes="TYXC")
    assert [one.name for one in result.channels[:4]] == [
        "frame 0 red",
        "frame 0 green",
        "frame 0 blue",
        "frame 1 red",
    ]
    assert [one.std for one in result.pooled] == pytest.approx([2, 4, 8], rel=0.03)


def test_one_loud_frame_of_a_long_movie_is_found(rng):
    level = np.where(np.arange(300) == 211, 6, 4)
    result = estimate(rng.normal(TEXTURES[1, :64, :64], level[:, None, None]), axes="TYX", quick=True)
    assert [one.std for one in result.channels] == pytest.approx(level, rel=0.07)
    assert result.std_max == pytest.approx(6, rel=0.05)
    assert any("highest in frame 211," in warning.message for warning in result.warnings)
    np.testing.assert_allclose(result.noise_map().mean(axis=(1, 2)), level, rtol=0.07)


@pytest.mark.parametrize("frames", [slice(2, None, 3), "2::3", "-10:12:3", (2, 12, 3)])
def test_frames_picks_exposures_with_all_their_slices(rng, frames):
    stack = rng.normal(100, np.arange(1, 13)[:, None, None, None], (12, 2, 48, 48))
    result = estimate(stack, axes="TZYX", frames=frames)
    assert [one.name for one in result.channels] == [
        f"volume {t} slice {z}" for t in (2, 5, 8, 11) for z in (0, 1)
    ]
    np.testing.assert_allclose(result.noise_map().mean(axis=(1, 2, 3)), [3, 6, 9, 12], rtol=0.05)


def test_frames_picks_bands_too(rng):
    result = estimate(rng.normal(100, np.arange(1, 9), (64, 64, 8)), frames="5:")
    assert {one.name: round(one.std) for one in result.channels} == {"band 5": 6, "band 6": 7, "band 7": 8}


@pytest.mark.parametrize(
    ("frames", "cause"), [("3", "START:STOP"), ("::0", "positive step"), ("9:", "from 0 to 3")]
)
def test_bad_frames_are_refused(rng, frames, cause):
    with pytest.raises(InputError, match=cause):
        estimate(rng.normal(size=(4, 32, 32)), frames=frames)


def test_a_lazy_array_is_computed_only_where_it_is_read():
    computed = set()

    def chunk(block_id):
        computed.add(block_id[0])
        return np.random.default_rng(block_id[0]).normal(0, 3, (5, 64, 64))

    movie = dask.array.map_blocks(chunk, chunks=((5,) * 200, (64,), (64,)), meta=np.empty((0, 0, 0)))
    with dask.config.set(scheduler="synchronous"):
        assert estimate(movie, axes="TYX", frames="500:510").std == pytest.approx(3, rel=0.03)
    assert computed == {100, 101}


@pytest.mark.parametrize("black", [0, 3])
def test_a_black_frame_leaves_a_colour_movie_its_colours(rng, black):
    movie = rng.normal(6 * [np.moveaxis(TEXTURES[:, :64, :64], 0, -1)], 5)
    movie[black] = 0
    result = estimate(movie)
    assert result.method == "stack"
    assert {one.name: one.std for one in result.pooled} == pytest.approx(
        {"red": 5, "green": 5, "blue": 5}, rel=0.03
    )


def test_photon_counts_that_fade_keep_their_noise_in_the_brightest_planes(rng):
    light = 2000 * np.exp(-np.linspace(0, 4, 16))[:, None, None] * (TEXTURES[1] / 255) ** 3
    result = estimate(rng.poisson(light), axes="CYX")
    assert result.method == "stack"
    assert [one.std for one in result.channels] == pytest.approx(np.sqrt(light.mean(axis=(1, 2))), rel=0.1)


@pytest.mark.parametrize("axes", ["TYX", "ZYX"])
@pytest.mark.parametrize(("count", "struck", "amplitude"), [(8, 8, 7), (8, 1, 8), (16, 4, 20)])
def test_a_ripple_counts_in_each_plane_that_has_it(rng, axes, count, struck, amplitude):
    y, x = np.indices((SIDE, SIDE))
    noise = rng.normal(0, 5, (count, SIDE, SIDE))
    noise[:struck] += amplitude * np.sin(0.9 * x + 0.4 * y + rng.uniform(0, 7, (struck, 1, 1)))
    result = estimate(mixtures(count) / 10 + noise, axes=axes)
    assert [one.std for one in result.channels] == pytest.approx(noise.std(axis=(1, 2)), rel=0.08)
    assert "ripple" in [warning.code for warning in result.channels[0].warnings]


def test_a_ripple_that_stays_in_place_is_no_noise_of_exposures(rng):
    y, x = np.indices((SIDE, SIDE))
    check(estimate(rng.normal(mixtures(10) / 4 + 7 * np.sin(0.9 * x + 0.4 * y), 5), axes="TYX"), 5)


def test_sharp_spots_that_show_in_one_frame_are_no_noise(rng):
    spots = rng.exponential(3000, (12, SIDE, SIDE)) * (rng.random((12, SIDE, SIDE)) < 0.001)
    light = np.linspace(3, 8, SIDE) + ndimage.gaussian_filter(spots, (0, 0.8, 0.8))
    check(
        estimate(rng.poisson(light), axes="TYX"), np.sqrt(light.mean()), rel=0.05, methods=("stack", "photon")
    )


def test_a_diffusion_series_near_its_noise_floor(rng):
    body = np.hypot(*np.indices((64, 64)) - 31.5) < 26
    weighting = np.repeat([0, 0.7, 1.5, 3], 6)[:, None, None] * (0.5 + TEXTURES[0, :64, :64] / 200)
    first, second = (
        np.hypot(rng.normal(300 * body * np.exp(-weighting), 10), rng.normal(0, 10, (24, 64, 64)))
        for _ in range(2)
    )
    check(estimate(first, axes="TYX"), np.std(first - second) / 2**0.5, rel=0.05)


@pytest.mark.parametrize("side", [24, 41, 58])
def test_what_the_tiles_leave_over_of_a_small_plane_counts(rng, side):
    light = 5 + 400 * np.outer(*2 * [np.linspace(0, 1, side)]) * np.linspace(1, 0.3, 16)[:, None, None]
    assert estimate(rng.poisson(light), axes="CYX").std == pytest.approx(np.sqrt(light.mean()), rel=0.04)


def test_a_still_scene_that_fades_slowly_keeps_its_gain(rng):
    light = 2 + data.camera()[100:164, 200:264] * np.exp(-np.arange(48) / 40)[:, None, None]
    channels = estimate(rng.poisson(light), axes="TYX", curve=True).channels
    assert [one.curve.gain for one in channels] == pytest.approx(48 * [1], rel=0.12)


def test_a_flash_in_one_frame_has_its_own_noise(rng):
    light = np.repeat(10.0 + data.camera()[None, 100:196, 200:296], 12, axis=0)
    light[7] *= 4
    levels = [one.std for one in estimate(rng.normal(2 * rng.poisson(light), 1), axes="TYX").channels]
    assert levels == pytest.approx(np.sqrt(4 * light.mean(axis=(1, 2)) + 1), rel=0.04)


def test_a_frame_that_is_noisy_in_some_rows_is_found(rng):
    level = np.full((20, SIDE, SIDE), 5.0)
    level[13, :32] = 20
    result = estimate(rng.normal(mixtures(20), level), axes="TYX")
    assert [one.std for one in result.channels] == pytest.approx(
        np.sqrt((level**2).mean(axis=(1, 2))), rel=0.1
    )
    assert result.noise_map()[13, :24].mean() == pytest.approx(20, rel=0.15)


def test_a_bright_cell_that_crosses_a_dark_field_is_on_the_map(rng):
    y, x = np.indices((SIDE, SIDE)) - SIDE / 2
    cell = 20 * TEXTURES[1] / (1 + np.exp(np.hypot(y, x) - 16))
    light = np.array([3 + ndimage.shift(np.pad(cell, 112), rng.normal(0, 2, 2), order=1) for _ in range(12)])
    result, truth = (
        estimate(rng.normal(100 + 2 * rng.poisson(light), 3), axes="TYX", curve=True),
        4 * light + 9,
    )
    assert result.std_ci[0] < np.sqrt(truth.mean()) < result.std_ci[1] < 1.8 * result.std_ci[0]
    assert np.median((result.noise_map() / np.sqrt(truth))[light > 300]) == pytest.approx(1, rel=0.3)
    assert all(one.curve.gain in (None, pytest.approx(2, rel=0.15)) for one in result.channels)


def test_a_few_cells_in_a_wide_dark_field_give_no_wrong_gain():
    rng, (y, x) = np.random.default_rng(0), np.indices((SIDE, SIDE)) - SIDE / 2
    cell = 3 * ndimage.gaussian_filter(TEXTURES[1], 1.3) / (1 + np.exp(np.hypot(y, x) - 16))
    light = np.full((12, 768, 768), 3.0)
    for plane, (top, left) in product(light, [(100, 150), (380, 520), (590, 260)]):
        plane[top : top + SIDE, left : left + SIDE] += ndimage.shift(cell, rng.normal(0, 4, 2), order=1)
    curve = estimate(rng.normal(100 + 2 * rng.poisson(light), 3), axes="TYX", curve=True).channels[5].curve
    assert curve.gain is None or curve.gain_ci[0] < 2 < curve.gain_ci[1]


@pytest.mark.parametrize("count", [40, 150])
def test_particles_that_move_give_the_gain_and_a_crowd_gives_no_wrong_one(rng, count):
    places = rng.uniform(0, 128, (count, 2)) + rng.normal(0, 2, (16, count, 2)).cumsum(axis=0)
    profiles = np.exp(-0.5 * np.square((np.arange(128) - places[..., None] % 128) / 2.2))
    light = 10 + 500 * profiles[:, :, 0].mT @ profiles[:, :, 1]
    result = estimate(rng.normal(100 + 2 * rng.poisson(light), 3), axes="TYX", curve=True)
    check(result, np.sqrt(4 * light.mean() + 9), rel=0.05)
    gains = [one.curve.gain for one in result.channels]
    assert gains == pytest.approx(16 * [2], rel=0.08) or (count > 100 and not any(gains))


@pytest.mark.parametrize("picture", [data.camera, data.grass])
def test_a_dark_frame_among_textures_makes_no_fixed_pattern(rng, picture):
    light = np.repeat(5 + 2.0 * picture()[None, 100:196, 200:296], 24, axis=0)
    light[11] = 0
    assert not estimate(rng.normal(100 + 2 * rng.poisson(light), 2), axes="TYX").fixed_pattern_std


def test_frames_that_fade_all_have_the_same_fixed_pattern(rng):
    light = np.multiply.outer(np.geomspace(2, 0.02, 12), ndimage.gaussian_filter(TEXTURES[1], 2))
    frames = rng.normal(100 + 2 * rng.poisson(light), 2) + rng.normal(0, 15, (SIDE, SIDE))
    patterns = [one.fixed_pattern_std for one in estimate(frames, axes="TYX").channels]
    assert patterns == pytest.approx(12 * [15], rel=0.1)


@pytest.mark.parametrize("share", [0, 0.3])
def test_one_dim_frame_leaves_a_flat_field_its_uneven_response(rng, share):
    light = np.repeat(5000 * rng.normal(1, 0.02, (1, SIDE, SIDE)), 16, axis=0)
    light[3] *= share
    result = estimate(rng.normal(100 + 2 * rng.poisson(light), 3), axes="TYX")
    assert result.fixed_pattern_std == pytest.approx(2 * 5000 * 0.02, rel=0.06)


@pytest.mark.parametrize("pattern", [0, 5])
def test_the_grain_of_a_still_scene_is_no_part_of_the_fixed_pattern(rng, pattern):
    grain = ndimage.gaussian_filter(rng.normal(0, 20, (128, 128)), 1) * (np.arange(128) // 32 % 2)
    frames = rng.normal(100 + grain + rng.normal(0, pattern, grain.shape), 5, (8, 128, 128))
    assert (estimate(frames, axes="TYX").fixed_pattern_std or 0) == pytest.approx(pattern, rel=0.15)


def test_hot_pixels_are_part_of_a_dark_stacks_fixed_pattern(rng):
    offsets = rng.normal(0, 2, (128, 128)) + 300 * (rng.random((128, 128)) < 0.002)
    result = estimate(rng.normal(100 + offsets, 4, (8, 128, 128)), axes="TYX")
    assert result.fixed_pattern_std == pytest.approx(offsets.std(), rel=0.05)


def test_an_uneven_response_gives_slices_no_wrong_gain(rng):
    cell = data.cell()[100:612:4, 20:532:4] / 255
    light = np.array([5 + 3000 * ndimage.gaussian_filter(cell, 0.5 + abs(z) * 0.4) for z in range(-12, 12)])
    slices = rng.normal(100 + 2 * rng.poisson(light * rng.normal(1, 0.02, cell.shape)), 3)
    gains = [one.curve.gain for one in estimate(slices, axes="ZYX", curve=True).channels]
    assert all(gain in (None, pytest.approx(2, rel=0.2)) for gain in gains)


def test_spots_that_blink_over_a_fixed_pattern_give_no_wrong_gain():
    rng = np.random.default_rng(1)
    flashes = rng.exponential(3200, (24, 128, 128)) * (rng.random((24, 128, 128)) < 0.0015)
    light = 20 + ndimage.gaussian_filter(flashes, (0, 1.3, 1.3))
    frames = rng.normal(rng.normal(100, 10, (128, 128)) + 2 * rng.poisson(light), 3)
    gains = [one.curve.gain for one in estimate(frames, axes="TYX", curve=True).channels]
    assert all(gain in (None, pytest.approx(2, rel=0.2)) for gain in gains)


def beads(rng, width, peak):
    """Return the light in 24 frames of still beads."""
    points = (rng.random((128, 128)) < 0.004) * rng.lognormal(0, 0.6, (128, 128))
    return np.repeat([10 + 2 * np.pi * width**2 * peak * ndimage.gaussian_filter(points, width)], 24, axis=0)


@pytest.mark.parametrize("measure", [partial(estimate, axes="TYX"), estimate_repeats])
@pytest.mark.parametrize(("width", "peak"), [(1.3, 2800), (0.6, 500)], ids=["saturated", "sharp"])
def test_still_beads_give_the_gain_and_do_not_seem_to_tremble(rng, measure, width, peak):
    frames = rng.normal(100 + 2 * rng.poisson(beads(rng, width, peak)), 3).clip(0, 4095).round()
    result = measure(frames.astype("u2"), curve=True)
    low, high = result.channels[0].curve.gain_ci
    assert 1.5 < low < 2 < high < 2.5
    assert "changing" not in codes(result)


def test_cosmic_rays_among_still_beads_make_no_gain_and_no_endless_interval(rng):
    light = beads(rng, 1.3, 2000)
    noise = rng.normal(2 * (rng.poisson(light) - light), 3) + 3000 * (rng.random(light.shape) < 1.2e-4)
    result = estimate(100 + 2 * light + noise, axes="TYX", curve=True)
    assert result.std_ci[0] < np.sqrt(4 * light.mean() + 9) < noise.std() < result.std_ci[1] < 2 * noise.std()
    assert all(one.curve.gain in (None, pytest.approx(2, rel=0.15)) for one in result.channels)


@pytest.mark.parametrize("colours", [(3, 3, 3, 1), (1, 1, 1, 3)])
def test_pages_in_grey_and_in_colour_are_each_read_alone(rng, tmp_path, colours):
    with tifffile.TiffWriter(tmp_path / "pages.tif") as file:
        for count in colours:
            file.write(rng.normal(120, 6, (64, 64, count)).squeeze().round().astype("u1"), metadata=None)
    result = estimate(tmp_path / "pages.tif")
    assert [one.std for one in result.channels] == pytest.approx(len(result.channels) * [6], rel=0.06)
