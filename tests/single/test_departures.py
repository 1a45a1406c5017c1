import numpy as np
import pytest
import tifffile
from scipy import ndimage

from noiseest import estimate

Y, X = np.mgrid[:384, :384]


def check(image, code, *truths, **options):
    result = estimate(image, **options)
    assert code in [warning.code for warning in result.warnings]
    assert all(0.97 * result.sigma_ci[0] < truth < 1.06 * result.sigma_ci[1] for truth in truths)
    assert all(result.sigma == pytest.approx(truth, rel=0.1) for truth in truths)
    assert not truths or result.sigma_ci[1] < 1.3 * result.sigma_ci[0]


@pytest.mark.parametrize("shape", [(384, 1), (1, 384)])
def test_stripes_are_part_of_the_noise(rng, shape):
    image = rng.normal(0, 10, X.shape) + rng.normal(0, 5, shape)
    check(image, "striped", 125**0.5, noise="white")
    check(image, "striped", 125**0.5)


def test_clipping_is_not_taken_for_uneven_noise(rng, camera):
    result = estimate(rng.normal(camera, 50).round().clip(0, 255))
    assert [warning.code for warning in result.warnings] == ["clipped"]


@pytest.mark.parametrize("gains", [[[0.5, 1], [1, 0.7]], [[1, 0.8], [0.8, 1]], [[0.9, 1], [1, 1.1]]])
def test_a_mosaic_is_measured_in_its_four_planes(rng, camera, gains):
    light = 20 * (ndimage.gaussian_filter(camera[:384, :384], 2) + 10) * np.tile(gains, (192, 192))
    mosaic = rng.poisson(light).astype("uint16")
    result = estimate(mosaic)
    assert result.std == estimate(mosaic, bayer=True).std == pytest.approx(light.mean() ** 0.5, rel=0.04)
    assert ("mosaic", "description") in [(warning.code, warning.kind) for warning in result.warnings]
    assert result.noise_map().shape == mosaic.shape


def test_the_command_draws_the_planes_of_a_mosaic(run, rng):
    tifffile.imwrite("a.tif", rng.normal(1000 + 300 * (X % 2) + 200 * (Y % 2), 10).astype("uint16"))
    (record,) = run("estimate", "a.tif", "--overlay", "a.png").records
    assert [channel["std"] for channel in record["channels"]] == pytest.approx(4 * [10], rel=0.02)
    assert not record["settings"]["bayer"] and record["pictures"]


def test_columns_that_alternate_are_no_mosaic(rng):
    assert len(estimate(rng.normal(1000 + 8 * (X % 2), 10)).channels) == 1
