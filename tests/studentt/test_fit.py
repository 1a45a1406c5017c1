import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from noiseest import FitError, InputError, fit_student_t, sample_student_t
from noiseest.checks import ACCELERATIONS, ALGORITHMS
from noiseest.studentt.loop import FitOptions, fit_rows
from noiseest.studentt.state import Samples, evaluate, try_parameters

SCATTER = np.array([[2.0, -1], [-1, 2]])
COMBINATIONS = list(itertools.product(ALGORITHMS, ACCELERATIONS))
seeds, dimensions = st.integers(0, 10_000), st.integers(1, 3)


def draw(seed, d, n=200, nu=3):
    return sample_student_t(n, nu, np.zeros(d), np.eye(d), rng=seed)


@pytest.mark.parametrize(
    ("d", "nu", "start"), [(1, 1, "moments"), (1, 5, None), (2, 0.5, None), (3, 8, None)]
)
def test_all_combinations_descend_to_one_optimum(d, nu, start):
    x = draw(1, d, 500, nu)
    fits = [fit_student_t(x, algorithm=a, accelerate=b, start=start) for a, b in COMBINATIONS]
    for (_, acceleration), fit in zip(COMBINATIONS, fits, strict=True):
        assert fit.converged
        assert fit.nu == pytest.approx(fits[0].nu, rel=1e-4)
        np.testing.assert_allclose(fit.scatter, fits[0].scatter, atol=1e-4)
        assert np.diff(fit.objective).max() <= (0.01 if acceleration == "daarem" else 1e-11)
    law = stats.multivariate_t(fits[0].mu, fits[0].scatter, df=fits[0].nu)
    assert fits[0].log_likelihood == pytest.approx(law.logpdf(x).sum())


@pytest.mark.parametrize(
    ("algorithm", "acceleration", "nu", "published"),
    [
        ("em", None, 1, 62.3),
        ("aem", None, 2, 26.4),
        ("mmf", None, 10, 38.2),
        ("gmmf", None, 5, 12.1),
        ("ecme", None, 1, 60.8),
        ("gmmf", "squarem", 5, 9.0),
        ("em", "daarem", 10, 24.7),
    ],
)
def test_iterations_match_the_paper(algorithm, acceleration, nu, published):
    options = {"algorithm": algorithm, "accelerate": acceleration, "tol": 1e-5, "root_tol": 1e-5}
    mean = np.mean([fit_student_t(draw(seed, 2, 1000, nu), **options).iterations for seed in range(12)])
    assert (0 if acceleration else 0.8) < mean / published < 1.2


@pytest.mark.parametrize("nu", [0.5, 1, 2, 5, 10, 30])
def test_likelihood_is_never_below_scipys(rng, nu):
    x = 3 + 2 * rng.standard_t(nu, 1500)
    fit = fit_student_t(x)
    ours = stats.t.logpdf(x, fit.nu, fit.mu, math.sqrt(fit.scatter)).sum()
    assert ours >= stats.t.logpdf(x, *stats.t.fit(x)).sum() - 1e-9
    assert fit.iterations <= 8


@given(seeds, dimensions, st.integers(-9, 9))
def test_an_affine_map_maps_the_fit(seed, d, power):
    x, rng = draw(seed, d), np.random.default_rng(seed + 1)
    matrix, shift = 10.0**power * rng.normal(size=(d, d)), 10.0**power * rng.normal(0, 100, d)
    plain, mapped = fit_student_t(x), fit_student_t(x @ matrix.T + shift)
    back = np.linalg.inv(matrix)
    assert mapped.nu == pytest.approx(plain.nu, rel=1e-5)
    np.testing.assert_allclose(back @ (mapped.mu - shift), plain.mu, atol=1e-5)
    np.testing.assert_allclose(back @ mapped.scatter @ back.T, plain.scatter, atol=1e-5)


@given(seeds, dimensions)
def test_integer_weights_equal_repeats_in_any_order(seed, d):
    x, rng = draw(seed, d), np.random.default_rng(seed + 1)
    counts = rng.integers(0, 4, len(x))
    weighted, repeated = fit_student_t(x, counts), fit_student_t(rng.permutation(x.repeat(counts, axis=0)))
    for field in ("nu", "mu", "scatter", "nu_se", "log_likelihood"):
        np.testing.assert_allclose(getattr(weighted, field), getattr(repeated, field), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("algorithm", "acceleration"), COMBINATIONS)
def test_rows_fit_as_they_would_alone(rng, algorithm, acceleration):
    x = np.array([rng.standard_t(1, 300), rng.random(300), rng.standard_t(6, 300), np.ones(300)])
    fits = fit_rows(Samples(x[:, None], None), FitOptions(None, algorithm, acceleration, "moments"))
    assert fits.flat.tolist() == [False, False, False, True]
    np.testing.assert_allclose(fits.nu[:3], [fit_student_t(row).nu for row in x[:3]], rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"nu": math.inf}, {"algorithm": "em"}])
def test_light_tails_give_the_gaussian_at_once(rng, options):
    x = rng.random((500, 2))
    fit = fit_student_t(x, **options)
    assert (fit.nu, fit.iterations, fit.converged) == (math.inf, 0, True)
    np.testing.assert_allclose(fit.scatter, np.cov(x.T, bias=True))


def test_a_tight_cluster_beats_the_gaussian_despite_a_low_kurtosis(rng):
    x = np.r_[rng.normal(0, 0.01, 600), rng.choice([-1, 1], 400) + rng.normal(0, 0.01, 400)]
    assert stats.kurtosis(x) < 0
    assert fit_student_t(x).log_likelihood > stats.norm.logpdf(x, x.mean(), x.std()).sum() + 100


def test_fixed_nu_agrees_with_scipy(rng):
    x = rng.standard_t(2, 800)
    fit, (_, mu, sigma) = fit_student_t(x, nu=4), stats.t.fit(x, fdf=4)
    assert (fit.nu, fit.mu, fit.scatter, fit.nu_se) == pytest.approx((4, mu, sigma**2, 0), abs=1e-3)


@pytest.mark.parametrize("nu", [None, 3])
def test_standard_errors_match_the_spread_of_repeated_fits(nu):
    draws = (sample_student_t(1000, 3, [0, 0], SCATTER, rng=seed) for seed in range(150))
    fits = [fit_student_t(x, nu=nu, algorithm="gmmf", tol=1e-3) for x in draws]
    for name in ("nu", "mu", "scatter"):
        stated = np.mean([getattr(fit, f"{name}_se") for fit in fits], axis=0)
        np.testing.assert_allclose(np.std([getattr(fit, name) for fit in fits], axis=0), stated, rtol=0.17)


def test_points_outside_the_valid_set_are_refused():
    samples = Samples(np.stack([draw(0, 2).T] * 3), None)
    nu, mu, scatter = np.full(3, 3.0), np.zeros((3, 2)), np.stack([SCATTER] * 3)
    state = evaluate(samples, nu, mu, scatter)
    trial = try_parameters(samples, state, nu * [1, -1, 1], mu, scatter * np.array([1, 1, -1])[:, None, None])
    assert trial.objective.tolist() == [state.objective[0], math.inf, math.inf]


@pytest.mark.parametrize("d", [1, 2])
def test_running_out_of_iterations(d):
    fit = fit_student_t(draw(0, d), max_iter=2)
    assert (fit.converged, fit.iterations) == (False, 2)


@pytest.mark.parametrize(
    ("samples", "options", "error", "cause"),
    [
        ([1.0, 2], {}, InputError, "Too few"),
        ([1, 2, np.nan, 4], {}, InputError, "NaN"),
        ([1, 2, 3, 4], {"weights": [1, -1, 1, 1]}, InputError, "negative"),
        ([1, 2, 3, 4], {"weights": [0, 0, 0, 0]}, InputError, "Too few"),
        ([1, 2, 3, 4], {"nu": 0}, InputError, "nu must"),
        ([1, 2, 3, 4], {"weights": [1e308] * 4}, InputError, "overflows"),
        (draw(0, 1) * 1e-170, {}, FitError, "Rescale"),
        (draw(0, 1) * 1e170, {}, FitError, "Rescale"),
        ([3, 3, 3, 3], {}, FitError, "all equal"),
        (draw(0, 2) @ [[1, 0, 1], [0, 1, 2]] + 5, {}, FitError, "subspace"),
        (np.r_[np.zeros(300), draw(0, 1)[:, 0]], {}, FitError, "tied"),
        (np.r_[np.zeros((300, 2)), draw(0, 2)], {"accelerate": "squarem"}, FitError, "tied"),
        (np.r_[np.zeros((300, 2)), draw(0, 2)], {"accelerate": "daarem"}, FitError, "tied"),
    ],
)
def test_errors_name_their_cause(samples, options, error, cause):
    with pytest.raises(error, match=cause):
        fit_student_t(samples, **options)
