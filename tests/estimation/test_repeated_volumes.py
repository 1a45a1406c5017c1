from functools import partial

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from noiseest import InputError, estimate_repeats

# The noise of each channel, and its factor in each slice.
CHANNELS, SLICES = np.array([10, 3]), np.array([1, 1.2, 0.8])
LEVEL = np.outer(CHANNELS, SLICES)[..., None, None]


@pytest.fixture(scope="module")
def stack():
    """T, C, Z, Y, X."""
    rng = np.random.default_rng(3)
    scene = 1000 + 600 * ndimage.gaussian_filter(rng.normal(size=(2, 3, 40, 48)), (0, 0, 2, 2))
    return rng.normal(scene, LEVEL, (4, *scene.shape)).round().astype("uint16")


@pytest.fixture(scope="module")
def result(stack):
    return estimate_repeats(stack, axes="TCZYX")


def test_channels_stay_apart_and_the_map_has_the_axes_of_a_volume(stack, result):
    assert (result.shape, result.axes) == (stack.shape, "FCZYX")
    assert [one.std for one in result.pooled] == pytest.approx(CHANNELS * np.mean(SLICES**2) ** 0.5, rel=0.02)
    np.testing.assert_allclose(result.noise_map(), np.broadcast_to(LEVEL, stack.shape[1:]), rtol=0.05)
    assert [warning.code for warning in result.warnings] == ["unsteady"]


@settings(max_examples=12)
@given(order=st.permutations(range(5)))
def test_any_order_of_named_axes_gives_the_same_figures(stack, result, order):
    other = estimate_repeats(stack.transpose(order), axes="".join("TCZYX"[axis] for axis in order))
    for key in ("std", "std_ci", "nu", "pooled", "channels"):
        assert other.to_dict()[key] == result.to_dict()[key]
    kept = [axis - 1 for axis in order if axis]
    np.testing.assert_array_equal(other.noise_map(), result.noise_map().transpose(kept))


def test_each_file_may_hold_one_volume(run, stack, result):
    for time, volume in enumerate(stack):
        tifffile.imwrite(f"{time}.tif", volume.swapaxes(0, 1), imagej=True, metadata={"axes": "ZCYX"})
    (record,) = run("repeats", "0.tif", "1.tif", "2.tif", "3.tif").records
    assert (record["shape"], record["axes"]) == ([4, 3, 2, 40, 48], "FZCYX")
    assert [warning["code"] for warning in record["warnings"]] == ["unsteady"]
    assert [one["std"] for one in record["pooled"]] == [one.std for one in result.pooled]


def test_a_mask_of_one_volume(stack):
    mask = np.zeros(stack.shape[2:], bool)
    mask[1] = True
    result = estimate_repeats(stack[:, 0], axes="TZYX", mask=mask)
    assert result.std == pytest.approx(12, rel=0.03)
    np.testing.assert_array_equal(np.isfinite(result.noise_map()), mask)


def test_the_slices_of_a_single_volume_are_doubted(rng):
    result = estimate_repeats(rng.normal(50, 2, (64, 72, 5)), axes="YXZ")
    assert result.std == pytest.approx(2, rel=0.02)
    assert [warning.code for warning in result.warnings] == ["slices"]


def test_volumes_must_have_the_same_slices(stack):
    with pytest.raises(InputError, match="48x40 with 2 slices, but frame 0 is 48x40 with 3 slices"):
        estimate_repeats([stack[0, 0], stack[1, 0, :2]], axes="ZYX")


def test_volumes_are_not_kept(rng, frames_held):
    measure = partial(estimate_repeats, axes="ZYX")
    assert frames_held(measure, lambda: rng.normal(size=(3, 128, 128)), skip=22, count=26) < 8


def test_a_folder_of_numbered_exposures(tmp_path, stack):
    for time, frame in enumerate(stack[:, 0, 0]):
        tifffile.imwrite(tmp_path / f"{time}.tif", frame)
    result = estimate_repeats(tmp_path, series=True)
    assert (result.std, result.warnings) == (estimate_repeats(stack[:, 0, 0]).std, ())
