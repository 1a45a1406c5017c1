import numpy as np
import pytest
from scipy import special, stats

from noiseest.studentt.special import log_gamma_ratio, phi, phi_slope, survival

X = np.geomspace(1e-3, 300, 60)


def test_gamma_expressions_are_scipys():
    np.testing.assert_allclose(phi(X), special.digamma(X) - np.log(X), rtol=1e-10)
    np.testing.assert_allclose(phi_slope(X), special.polygamma(1, X) - 1 / X, rtol=1e-10)
    expected = special.gammaln(X + 1.5) - special.gammaln(X) - 1.5 * np.log(X)
    np.testing.assert_allclose(log_gamma_ratio(2 * X, 3), expected, rtol=1e-9)


@pytest.mark.parametrize("nu", [0.2, 1, 4.5, 80, np.inf])
def test_survival_is_scipys(nu):
    x = np.r_[-50, -3:7:0.37, 1e3, 1e11]
    np.testing.assert_allclose(survival(x, 1 / nu), stats.t.sf(x, nu), rtol=1e-5, atol=1e-30)
