import math

import numpy as np
import pytest
from scipy import ndimage, stats
from skimage import data

from noiseest import NoEstimateError, add_noise, estimate, estimate_repeats, measure_profile

SHAPE = 96, 96


def test_flat_images_together_show_the_line(rng):
    flats = [100 + 2 * rng.normal(rng.poisson(electrons, SHAPE), 3) for electrons in (5, 60, 700, 4000)]
    electrons = np.array([15, 300, 2000, 20_000])
    profile = measure_profile(flats)
    assert profile.images == 4
    assert profile.std_at(100 + 2 * electrons) == pytest.approx(2 * np.sqrt(electrons + 9), rel=0.04)


def test_a_curve_that_is_no_line_is_followed(rng):
    def level(mean):
        return 3 + 6 * np.sin(np.pi * mean / 400)

    ramps = [np.linspace(start, start + 160, 192) * np.ones((96, 1)) for start in range(0, 241, 60)]
    profile = measure_profile(rng.normal(ramp, level(ramp)) for ramp in ramps)
    means = np.array([40, 120, 200, 300, 360])
    assert profile.std_at(means) == pytest.approx(level(means), rel=0.06)


def test_many_small_images_are_better_than_one(rng):
    results = [estimate(rng.normal(100, 5, (32, 32))) for _ in range(16)]
    alone = np.sqrt(np.mean([(result.std / 5 - 1) ** 2 for result in results]))
    assert abs(measure_profile(results).std_at(100) / 5 - 1) < alone / 2


def test_a_precise_image_counts_for_more(rng):
    small, large = rng.normal(100, 5.6, (20, 20)), rng.normal(100, 5, (256, 256))
    assert measure_profile([small, large]).std_at(100) == pytest.approx(5, rel=0.025)


def test_tails_stripes_and_spectrum_are_pooled(rng):
    images = [100 + 5 * rng.standard_t(4, (128, 128)) + rng.normal(0, 3, (128, 1)) for _ in range(3)]
    made = add_noise(np.full((600, 300), 100.0), like=measure_profile(images), rng=0)
    assert made.mean(axis=1).std() == pytest.approx(3, rel=0.2)
    assert stats.kurtosis(made.ravel()) > 0.5
    blurred = [100 + ndimage.gaussian_filter1d(rng.normal(0, 9, (128, 128)), 1) for _ in range(3)]
    covariance = np.fft.ifft2(measure_profile(blurred).noise_spectrum()).real
    assert covariance[[0, 1], [1, 0]] / covariance[0, 0] == pytest.approx([math.exp(-1 / 4), 0], abs=0.06)


@pytest.mark.parametrize(
    ("stranger", "reason"),
    [
        (lambda rng: rng.normal(100, 8, SHAPE), "1.6 times"),
        (lambda rng: rng.normal(100, 5, (*SHAPE, 3)), "Its channels are red, green, blue"),
        (lambda rng: 100 + ndimage.gaussian_filter(rng.normal(0, 17.7, SHAPE), 1), "Neighbouring pixels"),
        (lambda rng: 100 + 5 * rng.standard_cauchy(SHAPE), "heavier tails"),
        (lambda rng: np.zeros(SHAPE), "constant"),
    ],
)
def test_a_stranger_is_named_and_left_out(stranger, reason, rng):
    images = [stranger(rng), *rng.normal(100, 5, (3, *SHAPE))]
    with pytest.warns(UserWarning, match=f"Image 0 is left out.*{reason}"):
        profile = measure_profile(images)
    assert (profile.images, profile.doubts) == (3, ())
    assert profile.std_at(100) == pytest.approx(5, rel=0.02)


def test_two_halves_that_disagree_leave_a_doubt(rng):
    profile = measure_profile([rng.normal(100, std, SHAPE) for std in (5, 5, 15, 15)])
    assert [doubt.code for doubt in profile.doubts] == ["inconsistent"]


def test_so_does_a_stack_whose_noise_jumps_but_not_one_that_fades(rng):
    jumping = rng.normal(100, np.repeat([4, 12], 6)[:, None, None], (12, 64, 64))
    assert [doubt.code for doubt in measure_profile(jumping).doubts] == ["inconsistent"]
    fading = rng.poisson(np.geomspace(900, 100, 12)[:, None, None] * np.linspace(0.5, 1.5, 64), (12, 64, 64))
    profile = measure_profile(fading)
    assert not profile.doubts and profile.std_at([100, 900]) == pytest.approx([10, 30], rel=0.05)


def test_a_doubt_stays_only_if_it_has_weight(rng):
    textured = [data.gravel()[top : top + 96, :96] + rng.normal(0, 2, SHAPE) for top in (0, 200)]
    assert measure_profile(textured).doubts
    assert not measure_profile([textured[0], rng.normal(120, 2, (256, 256))]).doubts


def test_without_any_estimate_there_is_no_profile():
    with pytest.raises(NoEstimateError):
        measure_profile([np.zeros(SHAPE)])


@pytest.mark.parametrize(
    ("order", "pooled"), [(1, False), (-1, False), (1, True)], ids=["dark first", "dark last", "pooled"]
)
def test_a_ladder_keeps_the_dark_noise_apart(order, pooled, rng):
    electrons, shape = np.repeat([0, 20, 100, 400, 2000], 2)[::order, None, None], (10, 192, 192)
    frames = 512 + 2 * rng.poisson(electrons, shape) + 4 * rng.standard_t(4, shape)
    result = estimate_repeats(frames + rng.normal(0, 2, (10, 192, 1)))
    result = measure_profile([result, result]) if pooled else result
    dark, bright = (add_noise(np.full((800, 400), mean), like=result, rng=0) for mean in (512.0, 3512.0))
    assert dark.mean(axis=1).std() == pytest.approx(2, rel=0.2)
    assert [dark.std(), bright.std()] == pytest.approx([6, math.sqrt(6036)], rel=0.05)
    assert stats.kurtosis(dark.ravel()) > 1.5
    assert abs(stats.kurtosis(bright.ravel())) < 0.1
