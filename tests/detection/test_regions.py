import numpy as np
import pytest

from noiseest import InputError, find_constant_regions

Y, X = np.mgrid[:128, :128]


@pytest.mark.parametrize("alpha", [0.05, 0.3])
@pytest.mark.parametrize("noise", ["gaussian", "cauchy", "rounded", "dead pixels"])
def test_pure_noise_passes_at_the_nominal_rate(rng, alpha, noise):
    image = rng.standard_cauchy((640, 640)) if noise == "cauchy" else rng.normal(size=(640, 640))
    if noise == "rounded":
        image = image.round()
    if noise == "dead pixels":
        image[rng.random(image.shape) < 0.05] = np.nan
    regions = find_constant_regions(image, alpha, block_size=16, min_block_size=16)
    assert len(regions) / 1600 == pytest.approx((1 - alpha) ** 4, abs=0.04)


@pytest.mark.parametrize(
    "scene",
    [0.2 * X, 0.2 * Y, 4.0 * (X % 32 > 15), 3.0 * (X % 2 + Y % 2), 2 * np.sin(X + Y), 2 * np.sin(X - Y)],
    ids=["ramp x", "ramp y", "edge", "stripes", "diagonal", "antidiagonal"],
)
def test_structure_is_rejected(rng, scene):
    assert find_constant_regions(scene + rng.normal(size=X.shape), block_size=32, min_block_size=32) == []


def test_blocks_shrink_until_there_are_enough(rng):
    image = rng.normal(size=X.shape) + np.where((X < 48) & (Y < 48), 0, 3.0 * (X + Y))
    regions = find_constant_regions(image, min_regions=4)
    assert {region.size for region in regions} == {16}
    assert all(region.x < 48 and region.y < 48 for region in regions)


def test_equal_pixels_are_no_region():
    assert find_constant_regions(np.zeros((64, 64))) == []


@pytest.mark.parametrize("options", [{"alpha": 0}, {"alpha": np.nan}, {"block_size": 4}, {"min_regions": 0}])
def test_bad_options_are_named(noisy, options):
    with pytest.raises(InputError, match=next(iter(options))):
        find_constant_regions(noisy, **options)
