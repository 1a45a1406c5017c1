import math

import numpy as np
import pytest
from scipy import stats

from noiseest import InputError, sample_student_t, student_t_logpdf, student_t_pdf
from noiseest.studentt.special import phi

MU, SCATTER = np.array([1.0, -2]), np.array([[2.0, -1], [-1, 2]])


@pytest.mark.parametrize("nu", [0.5, 4, 300, math.inf])
def test_density_agrees_with_scipy(rng, nu):
    x = rng.normal(0, 3, (20, 2))
    law = stats.multivariate_t(MU, SCATTER, df=nu)
    np.testing.assert_allclose(student_t_logpdf(x, nu, MU, SCATTER), law.logpdf(x), rtol=1e-10)
    np.testing.assert_allclose(student_t_pdf(x, nu, 1, 4), stats.t.pdf(x, nu, 1, 2), rtol=1e-10)


def test_samples_have_f_distributed_distances():
    x = sample_student_t(5000, 3, MU, SCATTER, rng=0) - MU
    assert stats.kstest(np.vecdot(x @ np.linalg.inv(SCATTER), x) / 2, stats.f(2, 3).cdf).pvalue > 0.01


def test_phi_does_not_cancel():
    assert phi(np.array([1e12]))[0] == pytest.approx(-0.5e-12, rel=1e-12, abs=0)


def test_scatter_must_be_positive_definite():
    with pytest.raises(InputError, match="positive definite"):
        student_t_pdf([0, 0], 3, MU, -SCATTER)
