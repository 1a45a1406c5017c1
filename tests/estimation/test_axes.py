"""Named axes, from the file or the user to the pooled channels and the map."""

from functools import cache

import nibabel
import numpy as np
import pytest
import tifffile
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

from noiseest import InputError, estimate
from noiseest.images.raster import array_raster

LEVELS = np.array([10, 3, 6])


def stains(channels=2, slices=3, times=2):
    """Axes T, C, Z, Y and X. Each channel has its own level of noise."""
    sigma = LEVELS[:channels, None, None, None]
    return np.random.default_rng(0).normal(500, sigma, (times, channels, slices, 40, 48)).round().astype("u2")


def figures(result):
    return [(one.name, one.std, one.std_ci, one.nu) for one in (*result.pooled, *result.channels)], result.std


@cache
def reference(axes, channels):
    stack = stains(channels)[tuple(slice(None) if letter in axes else 0 for letter in "TCZYX")]
    mask = np.random.default_rng(1).random(stack.shape) > 0.05
    return stack, mask, estimate(stack, axes=axes, mask=mask)


@settings(max_examples=15)
@given(st.sampled_from(["TCZYX", "TCYX", "CYX", "ZYX", "YX"]), st.sampled_from([2, 3]), st.data())
def test_any_order_of_the_axes_gives_the_same_figures(axes, channels, data):
    stack, mask, expected = reference(axes, channels)
    order = data.draw(st.permutations(range(len(axes))))
    names = "".join(axes[axis] for axis in order)
    found = estimate(stack.transpose(order).copy(), axes=names, mask=mask.transpose(order))
    assert figures(found) == figures(expected)
    assert found.axes == names.replace("T", "F")
    np.testing.assert_array_equal(found.noise_map(), expected.noise_map().transpose(order))


@pytest.mark.parametrize(("axes", "options"), [("TZCYX", {"imagej": True}), ("TCZYX", {"ome": True})])
def test_a_hyperstack_pools_each_stain(run, axes, options):
    stack = stains().transpose(["TCZYX".index(letter) for letter in axes])
    tifffile.imwrite("a.tif", stack, metadata={"axes": axes}, **options)
    (record,) = run("estimate", "a.tif", "--map", "map.npy").records
    assert (record["axes"], record["shape"]) == (axes.replace("T", "F"), list(stack.shape))
    assert {one["name"]: one["std"] for one in record["pooled"]} == pytest.approx(
        {"channel 0": 10, "channel 1": 3}, rel=0.04
    )
    assert record["std"] == pytest.approx(np.sqrt((100 + 9) / 2), rel=0.04)
    assert record["channels"][-1]["name"] == "volume 1 slice 2 channel 1"
    by_channel = np.moveaxis(np.load("map.npy"), axes.index("C"), -1)
    np.testing.assert_allclose(by_channel, np.broadcast_to(LEVELS[:2], by_channel.shape), rtol=0.15)


def test_only_channels_with_several_planes_are_pooled():
    assert "pooled" not in estimate(stains()[0, :, 0], axes="CYX").to_dict()
    assert "pooled" not in estimate(stains()[0, 0], axes="ZYX").to_dict()
    video = np.moveaxis(stains(3)[:, :, 0], 1, -1)
    assert [one.name for one in estimate(video).pooled] == ["red", "green", "blue"]


def test_a_dead_stain_is_told_and_left_out():
    stack = stains()[0]
    stack[1] = 0
    result = estimate(stack, axes="CZYX")
    assert result.std == result.pooled[0].std == pytest.approx(10, rel=0.05)
    assert result.pooled[1].error and "channel_skipped" in [warning.code for warning in result.warnings]


def test_an_xarray_names_its_axes_and_its_masks():
    stack, mask = stains()[0], np.random.default_rng(1).random((3, 40, 48)) > 0.1
    image = xarray.DataArray(stack, dims=("channel", "z", "y", "x")).transpose("x", "channel", "y", "z")
    found = estimate(image, mask=xarray.DataArray(mask, dims=("z", "y", "x")))
    assert figures(found) == figures(estimate(stack, axes="CZYX", mask=mask))
    assert estimate(xarray.DataArray(stack[0])).axes == "FYX"


@pytest.mark.parametrize("axes", ["TCZYX", "YXZTC", "ZTYXC"])
def test_the_mask_of_one_volume_serves_a_series(axes):
    order = ["TCZYX".index(letter) for letter in axes]
    stack, mask = stains(slices=2), np.ones((2, 40, 48), bool)
    mask[0, :8] = mask[1, :, :8] = False
    own = mask.transpose(["ZYX".index(letter) for letter in axes if letter in "ZYX"])
    for form in (own, mask):
        counted = np.isfinite(estimate(stack.transpose(order), axes=axes, mask=form).noise_map())
        np.testing.assert_array_equal(counted, np.broadcast_to(mask, stack.shape).transpose(order))


@pytest.mark.parametrize("axes", ["ZCYX", "YXZC", "CYXZ"])
@pytest.mark.parametrize("name", ["a.tif", "a.nii", "a.npy"])
def test_the_option_overrides_the_file(run, name, axes):
    stack = stains()[0].transpose(["CZYX".index(letter) for letter in axes])
    np.save("a.npy", stack)
    tifffile.imwrite("a.tif", stack)
    nibabel.save(nibabel.Nifti1Image(stack, np.eye(4)), "a.nii")
    (record,) = run("estimate", name, "--axes", axes.lower()).records
    expected = estimate(stains()[0], axes="CZYX")
    assert [one["std"] for one in record["pooled"]] == [one.std for one in expected.pooled]


def test_an_exposure_is_an_image_without_the_time_axis():
    stack = stains().transpose(3, 1, 0, 4, 2)
    exposures = list(array_raster(stack, axes="YCTXZ").exposures())
    assert [one.axes for one in exposures] == ["YCXZ", "YCXZ"]
    for time, one in enumerate(exposures):
        frames = np.stack([one.load(index).pixels for index in range(one.count)])
        np.testing.assert_array_equal(one.restore(frames), stack[:, :, time])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"axes": "ZYX"}, r"names 3 axes, but the image has 2, of shape \(40, 48\)"),
        ({"axes": "ZX"}, "a letter for each axis"),
        ({"axes": "YYX"}, "a letter for each axis"),
        ({"axes": "QYX"}, "a letter for each axis"),
        ({"axes": "YX", "channel_axis": 0}, "leave out channel_axis="),
    ],
)
def test_wrong_axes_are_explained(options, cause):
    with pytest.raises(InputError, match=cause):
        estimate(stains()[0, 0, 0], **options)
