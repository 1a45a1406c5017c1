"""Stacks in which a plane alone shows more than the planes leave of one another: a texture, or shared noise."""

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data

from noiseest import estimate

SIDE = 96
SMOOTH = ndimage.gaussian_filter(data.moon()[:SIDE, :SIDE].astype(float), 2)


def blurred(rng, shape, width):
    values = ndimage.gaussian_filter(rng.normal(size=shape), width, axes=(-2, -1))
    return values / values.std()


def lingering(rng, count, width, correlation):
    """Return noise of variance 1, as a recursive filter along the stack leaves it."""
    noise = signal.lfilter([1], [1, -correlation], blurred(rng, (count + 80, SIDE, SIDE), width), axis=0)[80:]
    return noise / noise.std()


def drifting(scene, count, step):
    return np.array([ndimage.shift(scene, index * np.array(step)) for index in range(count)])[
        :, 20:-20, 20:-20
    ]


def doubts(result):
    return [warning.code for warning in result.warnings if warning.kind == "doubt"]


def test_a_random_texture_under_a_moving_patch_is_no_noise(rng, check_level):
    """The patch has the noise's own grain, and 20 times its std."""
    ground, patch = 30 * blurred(rng, (2, SIDE, SIDE), 1)
    scene = np.repeat(ground[None], 8, axis=0)
    for step, frame in enumerate(scene):
        frame[30:54, 5 + 2 * step :][:, :24] = 2 * patch[:24, :24]
    result = estimate(scene + 3 * blurred(rng, scene.shape, 0.7), axes="TYX")
    assert result.method == "stack"
    check_level(result, 3, off=1.05, span=1.3)


def test_bands_of_random_textures_are_doubted(rng, check_level):
    scene = np.tensordot(rng.uniform(0.2, 1, (10, 2)), 60 * blurred(rng, (2, SIDE, SIDE), 1.2), 1)
    result = estimate(scene + 3 * blurred(rng, scene.shape, 1.2), axes="CYX")
    check_level(result, 3, off=21, span=28)  # the textures pass for noise, and have 20 times its std


def test_a_texture_that_changes_as_shared_noise_would_is_doubted(rng, check_level):
    scene = ndimage.gaussian_filter1d(blurred(rng, (6, SIDE, SIDE), 1.2), 2, axis=0)
    result = estimate(30 * scene / scene.std() + 3 * blurred(rng, scene.shape, 1), axes="ZYX")
    assert doubts(result)
    check_level(result, 3, off=11.5, span=24)  # the texture has 10 times the noise's std


def test_white_noise_that_all_planes_share_is_not_doubted(rng):
    result = estimate(SMOOTH + 8 * lingering(rng, 4, 0, 0.9), axes="ZYX")
    assert result.std == pytest.approx(8, rel=0.05) and not doubts(result)


def test_noise_that_lingers_for_half_the_stack(rng):
    """Of 20 planes, those 9 apart are compared with those 10 apart, which share hardly less."""
    result = estimate(SMOOTH + 8 * lingering(rng, 20, 0.8, 0.93), axes="TYX")
    assert result.std == pytest.approx(8, rel=0.1)


def test_blurred_noise_that_lingers_while_the_scene_drifts_is_doubted(rng, check_level):
    scene = drifting(data.camera()[80:216, 160:296] / 2, 10, (0.5, -0.6))
    result = estimate(scene + 3 * lingering(rng, 10, 1, 0.85), axes="TYX")
    check_level(result, 3, off=2.1, span=4.5)


def test_differences_allow_for_noise_that_lingers_beyond_their_stride(rng, check_level):
    result = estimate(data.camera()[80:176, 160:256] / 2 + 3 * lingering(rng, 10, 0.8, 0.7), axes="TYX")
    check_level(result, 3, off=1.2, span=2)


def test_a_still_scene_keeps_the_blotches_that_its_tiles_are_too_small_for(rng):
    shape = 4, SIDE, SIDE
    noise = rng.normal(size=shape) + blurred(rng, shape, 3)
    result = estimate(data.gravel()[:SIDE, :SIDE] + 3 * noise / noise.std(), axes="TYX")
    assert result.std == pytest.approx(3, rel=0.08) and result.std_ci[0] < 3 < result.std_ci[1]


def test_a_small_patch_that_jumps_is_within_the_interval_and_can_be_masked(rng, check_level):
    scene = np.repeat(20 * blurred(rng, (1, SIDE, SIDE), 2), 4, axis=0)
    patch = 20 * blurred(rng, (16, 16), 0.8)
    for step, frame in enumerate(scene):
        frame[30:46, 5 + 3 * step :][:, :16] += patch
    frames, mask = scene + 3 * blurred(rng, scene.shape, 1), np.ones((SIDE, SIDE), bool)
    mask[30:46, 5:30] = False
    check_level(estimate(frames, axes="TYX"), 3, off=1.6, span=2.2)
    check_level(estimate(frames, axes="TYX", mask=mask), 3, off=1.1, span=1.5)
