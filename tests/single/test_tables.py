import numpy as np
import pytest
from scipy import stats

from noiseest.single.likelihood.tables import BINS, HALF, NODES, Likelihood


@pytest.mark.parametrize("part", ["rounded", "above", "below"])
def test_tables_are_the_derivatives_of_scipys_log_probability(part):
    index, step, h = np.array([HALF - 70, HALF + 10, HALF + 90]), 0.8, 1e-4

    def log_chance(shift=0.0, log_scale=0.0, tail=0.25):
        law, x = stats.t(1 / tail, shift, np.exp(log_scale)), NODES[index]
        lower, upper = law.cdf(x - step / 2), law.cdf(x + step / 2)
        return np.log({"rounded": upper - lower, "above": 1 - lower, "below": upper}[part])

    expected = [
        (log_chance(h) - log_chance(-h)) / (2 * h),
        (2 * log_chance() - log_chance(h) - log_chance(-h)) / h**2,
        (log_chance(log_scale=h) - log_chance(log_scale=-h)) / (2 * h),
        (log_chance(tail=0.25 + h) - log_chance(tail=0.25 - h)) / (2 * h),
    ]
    tables = Likelihood(0.25, step).tables[1:, index + BINS * ["rounded", "above", "below"].index(part)]
    np.testing.assert_allclose(tables, expected, atol=1e-3)


@pytest.mark.parametrize("nu", [1, 5])
def test_information_has_its_closed_form(nu):
    expected = Likelihood(1 / nu, 0).expectations(np.array([0]), np.array([BINS - 1]))
    assert expected.location[0] == pytest.approx((nu + 1) / (nu + 3), rel=1e-3)
    assert expected.scale[0] == pytest.approx(2 * nu / (nu + 3), rel=1e-3)
