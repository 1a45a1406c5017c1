import numpy as np
import pytest
from scipy import stats

from noiseest import NoEstimateError, add_noise, estimate


@pytest.mark.parametrize("nu", [1, 5])
def test_geometric_mean_on_a_photograph(camera, nu):
    results = [estimate(add_noise(camera, nu, 10, rng=seed), aggregate="geometric") for seed in range(3)]
    assert np.median([result.sigma for result in results]) == pytest.approx(10, rel=0.11)
    assert np.median([result.nu for result in results]) == pytest.approx(nu, rel=0.15)


def test_regions_and_means_agree_with_scipy(rng):
    image = 50 + 3 * rng.standard_t(4, (64, 96))
    result = estimate(image, aggregate="arithmetic", block_size=32, min_regions=2)
    regions = result.channels[0].regions
    nu, mu, sigma = np.array(
        [stats.t.fit(image[r.y : r.y + 32, r.x : r.x + 32].ravel(), 4, loc=50, scale=3) for r in regions]
    ).T
    np.testing.assert_allclose([(r.nu, r.mu, r.sigma) for r in regions], np.c_[nu, mu, sigma], rtol=1e-3)
    assert (result.sigma, result.nu) == pytest.approx((sigma.mean(), nu.mean()), rel=1e-3)
    assert result.geometric.sigma == pytest.approx(stats.gmean(sigma), rel=1e-3)


def test_infinite_nu_is_capped_and_counted(rng):
    channel = estimate(rng.random((256, 256)), aggregate="geometric").channels[0]
    assert channel.n_capped == channel.n_regions > 0
    assert channel.arithmetic.nu == 100
    assert channel.distribution == "gaussian"


def test_channels_pool_by_root_mean_square(rng):
    result = estimate(rng.standard_t(5, (128, 128, 3)) * [2, 4, 8], aggregate="geometric")
    sigma, nu = np.array([(channel.sigma, channel.nu) for channel in result.channels]).T
    np.testing.assert_allclose(sigma, [2, 4, 8], rtol=0.05)
    assert (result.sigma, result.nu) == pytest.approx((np.sqrt(np.mean(sigma**2)), stats.hmean(nu)))


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.full((64, 64), 7), "constant"),
        (np.arange(25).reshape(5, 5), "smaller than one block"),
        (np.arange(4096).reshape(64, 64), "No constant region"),
    ],
)
def test_no_estimate_names_its_cause(image, cause):
    with pytest.raises(NoEstimateError, match=cause):
        estimate(image, aggregate="geometric")


def test_regions_that_are_half_clipped_collapse_and_do_not_count(rng):
    image = rng.normal(100, 10, (64, 128)).round()
    image[:, 64:] = np.minimum(image[:, 64:], 96)
    result = estimate(image, aggregate="geometric", block_size=16, min_block_size=16, alpha=0.001)
    assert {region.x for region in result.channels[0].regions} == {0, 16, 32, 48}
    assert result.sigma == pytest.approx(10, rel=0.06)
