import math
import tracemalloc

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from noiseest import InputError, add_noise, estimate_repeats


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


def test_frames_are_not_kept(rng):
    def peak(count):
        tracemalloc.start()
        estimate_repeats(rng.normal(size=(256, 256)) for _ in range(count))
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(80) < peak(20) + 10 * 256**2 * 8


def test_the_command_joins_all_frames_of_all_files(run, rng):
    frames = rng.normal(100, [2, 4, 6], (3, 64, 80, 3)).round().astype("uint8")
    tifffile.imwrite("a.tif", frames[:2], photometric="rgb")
    np.save("b.npy", frames[2:])
    (record,) = run("repeats", "a.tif", "b.npy", "--map", "map.npy").records
    assert record == {"file": "a.tif", **estimate_repeats(frames).to_dict(), "pictures": {"map": "map.npy"}}
    np.testing.assert_allclose(np.load("map.npy"), np.broadcast_to([2, 4, 6], (64, 80, 3)), rtol=0.05)
    assert "Cannot read gone.tif" in run("repeats", "a.tif", "gone.tif").stderr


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
