"""What `repeats` learns from all the frames of a series."""

import numpy as np
import pytest
from scipy import ndimage, signal

from noiseest import InputError, estimate_repeats


def doubts(result):
    return [warning.code for warning in result.warnings if warning.kind == "doubt"]


@pytest.mark.parametrize(
    ("taps", "feedback"),
    [([1], [1, -0.7]), ([1, 1, 1], [1]), ([1, 0.2], [1])],
    ids=["recursive", "mean", "faint"],
)
def test_noise_that_successive_frames_share(rng, camera, taps, feedback):
    noise = signal.lfilter(taps, feedback, rng.normal(size=(100, 96, 96)), axis=0)[20:]
    result = estimate_repeats(camera[100:196, 200:296] + 4 * noise / noise.std())
    assert (result.std, doubts(result)) == (pytest.approx(4, rel=0.03), [])
    assert result.plane_correlation == pytest.approx(np.mean(noise[1:] * noise[:-1]) / noise.var(), abs=0.04)


def test_shared_noise_is_no_fixed_pattern(rng):
    noise = signal.lfilter([0.8], [1, -0.6], rng.normal(0, 5, (60, 96, 96)), axis=0)[20:]
    result = estimate_repeats(rng.normal(100, 2, (96, 96)) + noise)
    assert result.fixed_pattern_std == pytest.approx(2, rel=0.08)


def test_a_series_that_is_shorter_than_its_memory_has_a_doubt(rng, check_level):
    noise = signal.lfilter([0.6], [1, -0.8], rng.normal(0, 5, (38, 96, 96)), axis=0)[30:]
    result = estimate_repeats(noise)
    assert "shared_frames" in doubts(result)
    check_level(result, 5, off=1.4, span=3.2)


@pytest.mark.parametrize("taps", [[1, -1], [1, -0.3]], ids=["differenced", "sharpened"])
def test_frames_that_alternate_have_a_doubt(rng, taps):
    noise = signal.lfilter(taps, [1], rng.normal(size=(13, 96, 96)), axis=0)[1:]
    result = estimate_repeats(4 * noise / noise.std())
    assert (result.std, doubts(result)) == (pytest.approx(4, rel=0.03), ["shared_frames"])
    assert result.plane_correlation == pytest.approx(np.mean(noise[1:] * noise[:-1]) / noise.var(), abs=0.05)


def test_a_texture_that_creeps_is_no_shared_noise(rng):
    scene = 200 * ndimage.gaussian_filter(rng.normal(size=(96, 96)), 1)
    frames = [ndimage.shift(scene, (0, 0.02 * step), mode="grid-wrap") for step in range(40)]
    assert estimate_repeats(rng.normal(frames, 2)).std == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("levels", [(2, 8), (2, 8, 2, 8), (2, 2, 2, 9, 2, 2)])
def test_frames_whose_noise_differs_severalfold_have_a_doubt(rng, cells, levels):
    result = estimate_repeats([rng.normal(50 * cells, level) for level in levels])
    assert "unequal_frames" in doubts(result)
    assert result.std_max == pytest.approx(max(levels), rel=0.12)


def test_frames_that_are_only_watched_count_too(rng):
    levels = np.where(np.arange(90) < 60, 3, 5)
    result = estimate_repeats(rng.normal(100, level, (384, 384)).astype("f4") for level in levels)
    assert (result.std, result.std_max) == pytest.approx((np.sqrt(np.mean(levels**2)), 5), rel=0.03)
    assert "between frame 59 and frame 60" in result.warnings[0].message


def test_the_map_shows_each_pixel_of_an_scmos_sensor(rng):
    level = rng.lognormal(1, 0.4, (70, 90))
    darks = rng.normal(100, level, (150, 70, 90))
    found = estimate_repeats(darks).noise_map()
    assert np.median(np.abs(found / darks.std(axis=0) - 1)) < 0.05


def test_the_map_of_even_noise_stays_smooth(rng):
    assert np.ptp(estimate_repeats(rng.standard_t(4, (60, 64, 64))).noise_map()) < 0.1


def test_edges_that_tremble_do_not_enter_the_map_of_single_pixels(rng, camera):
    scene = ndimage.gaussian_filter(camera[::6, ::6], 1)
    frames = [ndimage.shift(scene, shift, mode="nearest") for shift in rng.normal(0, 0.15, (24, 2))]
    assert estimate_repeats(rng.normal(frames, 2)).noise_map().max() < 2.6


def test_frames_counts_through_all_the_inputs(rng):
    parts = [rng.normal(0, level, (4, 48, 48)) for level in (9, 3, 3)]
    assert estimate_repeats(parts, select="4:10").std == estimate_repeats(np.concatenate(parts)[4:10]).std
    assert estimate_repeats(np.concatenate(parts), select=slice(-8, None)).std == pytest.approx(3, rel=0.03)
    assert estimate_repeats(frames=parts[1]).std == estimate_repeats(parts[1]).std
    with pytest.raises(InputError, match="Count from the start"):
        estimate_repeats(parts, select="-8:")
