import numpy as np
import pytest

from noiseest import InputError, NoEstimateError, estimate
from noiseest.estimation.pipeline import estimate_raster
from noiseest.images.raster import Raster, colour_frame
from noiseest.settings import Settings


@pytest.fixture
def halves(rng):
    """Noise of sigma 2 on the left and 8 on the right."""
    return rng.normal(100, np.repeat([2, 8], 128), (128, 256))


def test_roi_mask_and_masked_array_select_alike(halves):
    right = np.broadcast_to(np.arange(256) >= 128, halves.shape)
    results = [
        estimate(halves, roi=(128, 0, 128, 128)),
        estimate(halves, mask=right),
        estimate(np.ma.masked_array(halves, ~right)),
        estimate(np.where(right, halves, np.inf)),
    ]
    assert [result.sigma for result in results] == pytest.approx([halves[:, 128:].std()] * 4, rel=0.01)
    assert all(region.x >= 128 for result in results for region in result.channels[0].regions)


def test_scattered_dead_pixels_cost_nothing(rng):
    image = rng.normal(0, 3, (256, 256))
    result = estimate(np.where(rng.random(image.shape) < 0.1, np.nan, image))
    assert (result.sigma, result.geometric.sigma) == pytest.approx((3, 3), rel=0.025)


@pytest.mark.parametrize("value", [0, 120, 255])
def test_constant_borders_do_not_pull_it_down(noisy, value):
    assert estimate(np.pad(noisy, 45, constant_values=value)).sigma == pytest.approx(noisy.std(), rel=0.015)


def test_bayer_planes_keep_their_names_under_an_odd_roi(rng):
    mosaic = rng.normal(0, np.tile([[1, 2], [3, 4]], (128, 128)))
    channels = estimate(mosaic, bayer=True, roi=(1, 3, 250, 250)).channels
    assert [channel.name for channel in channels] == ["bayer 00", "bayer 01", "bayer 10", "bayer 11"]
    assert [channel.sigma for channel in channels] == pytest.approx([1, 2, 3, 4], rel=0.03)


def test_an_opaque_fourth_channel_is_alpha_and_a_noisy_one_a_band(rng):
    image = rng.normal(100, 5, (64, 64, 4))
    assert len(estimate(image).channels) == 4
    image[..., 3] = 255
    assert [channel.name for channel in estimate(image).channels] == ["red", "green", "blue"]


def test_a_dead_channel_is_reported_and_left_out(rng):
    result = estimate(rng.normal(0, [5, 5, 0], (96, 96, 3)))
    assert result.sigma == pytest.approx(5, rel=0.03)
    assert [warning.code for warning in result.warnings] == ["channel_skipped"]
    assert result.to_dict()["channels"][2]["status"] == "no_estimate"


@pytest.mark.parametrize(
    ("image", "options", "remedy"),
    [
        (np.zeros((30, 30)), {"roi": (20, 0, 20, 20)}, "outside"),
        (np.zeros((30, 30)), {"mask": np.ones((3, 3))}, "mask has shape"),
        (np.zeros((30, 30)), {"frame": 1}, "no frame 1"),
        (np.zeros((30, 30), str), {}, "numbers"),
        (np.zeros(30), {}, "two axes"),
    ],
)
def test_bad_input_names_its_cause(image, options, remedy):
    with pytest.raises(InputError, match=remedy):
        estimate(image, **options)


def test_nothing_left_to_measure():
    with pytest.raises(NoEstimateError, match="No pixel is left"):
        estimate(np.full((30, 30), np.nan))


def test_a_frame_is_decoded_once(rng):
    pixels, loaded = rng.normal(100, 5, (64, 64)), []
    raster = Raster(pixels.shape, "float64", 1, lambda index: loaded.append(index) or colour_frame(pixels))
    assert estimate_raster(raster, Settings()).std == pytest.approx(5, rel=0.05)
    assert loaded == [0]
