"""The public fit of one sample: its checks and its result."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from noiseest.arrays import Array, real_array, usable_pixels
from noiseest.checks import ACCELERATIONS, ALGORITHMS, check_amount, check_choice, check_integer, check_nu
from noiseest.errors import FitError, InputError
from noiseest.studentt.distribution import standard_errors
from noiseest.studentt.loop import FitOptions, RowFits, fit_rows
from noiseest.studentt.state import Samples


@dataclass(frozen=True, eq=False)
class StudentTFit:
    """A fitted Student-t law. For samples of shape (n,), `mu`, `scatter` and their errors are floats.

    Attributes
    ----------
    nu, mu, scatter
        The parameters. `nu` is `inf` for the Gaussian. In one dimension `scatter` is the squared scale.
    nu_se, mu_se, scatter_se
        Their standard errors, from the Fisher information. `nu_se` is 0 for a fixed `nu`.
    log_likelihood : float
        The weighted sum of the samples' log densities.
    objective : array
        The history of -2 (mean log density) - d log(pi): at the start, and after each iteration
        (after each cycle of three with SQUAREM).
    iterations : int
        The steps taken, counting every base step of an acceleration and every Newton step of the start.
    converged : bool
        False if `max_iter` ran out first.
    """

    nu: float
    mu: Array | float
    scatter: Array | float
    nu_se: float
    mu_se: Array | float
    scatter_se: Array | float
    log_likelihood: float
    objective: Array
    iterations: int
    converged: bool


def fit_student_t(
    samples: ArrayLike,
    weights: ArrayLike | None = None,
    nu: float | None = None,
    algorithm: str = "mmf",
    accelerate: str | None = None,
    *,
    tol: float = FitOptions.tol,
    max_iter: int = FitOptions.max_iter,
    root_tol: float = FitOptions.root_tol,
    start: str | None = None,
) -> StudentTFit:
    """Fit a Student-t law by weighted maximum likelihood.

    Parameters
    ----------
    samples : array of shape (n,) or (n, d)
    weights : array of shape (n,), optional
        At least 0. The standard errors and the log-likelihood read them as counts.
    nu : float, optional
        Hold the degrees of freedom at this value. `inf` is Gaussian.
    algorithm : {"mmf", "gmmf", "em", "aem", "ecme"}
    accelerate : {None, "squarem", "daarem"}
    tol : float
        Stop when a step changes the parameters by less than this, relatively.
    max_iter : int
        Stop after this many steps, with `converged` False.
    root_tol : float
        Stop the search for the next `nu` when its equation is this close to 0.
    start : {"robust", "moments"}, optional
        "moments" is the paper's start, and the default for d > 1. "robust" starts from quantiles, and
        is the default for d = 1, where it goes on with Newton steps before the algorithm takes over.

    Raises
    ------
    InputError
        For too few samples, NaN, bad weights or a bad option.
    FitError
        If the samples lie in a subspace, or the fit collapses on to tied samples.

    References
    ----------
    Hasannasab, Hertrich, Laus and Steidl, "Alternatives to the EM Algorithm for ML-Estimation of
    Location, Scatter Matrix and Degree of Freedom of the Student-t Distribution".

    Examples
    --------
    >>> fit = fit_student_t(2 * np.random.default_rng(0).standard_t(4, 100_000))
    >>> round(fit.nu), round(fit.scatter**0.5, 1), fit.converged
    (4, 2.0, True)
    """
    array = real_array("samples", samples)
    data, total = _prepare(array, weights)
    start = start or ("robust" if data.d == 1 else "moments")
    if nu is not None:
        check_nu(nu)
        nu = float(nu)
    check_choice("algorithm", algorithm, ALGORITHMS)
    check_choice("accelerate", accelerate or "none", ACCELERATIONS)
    check_choice("start", start, ("robust", "moments"))
    check_amount("tol", tol)
    check_amount("root_tol", root_tol)
    check_integer("max_iter", max_iter, 1)

    fits = _fit(data, FitOptions(nu, algorithm, accelerate or "none", start, tol, root_tol, max_iter))
    fitted_nu, mu, scatter = float(fits.nu[0]), fits.mu[0], fits.scatter[0]
    if np.diag(scatter).min() < np.finfo(float).tiny:
        raise FitError("The samples are too small to square. Rescale them.")
    nu_se, mu_se, scatter_se = standard_errors(fitted_nu, scatter, total, nu is None)

    def shaped(value: Array) -> Array | float:
        return value.item() if array.ndim == 1 else value

    return StudentTFit(
        nu=fitted_nu,
        mu=shaped(mu),
        scatter=shaped(scatter),
        nu_se=nu_se,
        mu_se=shaped(mu_se),
        scatter_se=shaped(scatter_se),
        log_likelihood=-total / 2 * (float(fits.objective[0]) + data.d * math.log(math.pi)),
        objective=np.concatenate(fits.history),
        iterations=int(fits.iterations[0]),
        converged=bool(fits.converged[0]),
    )


def _prepare(array: Array, weights: ArrayLike | None) -> tuple[Samples, float]:
    """Return the samples of positive weight as one row, and their total weight."""
    if array.ndim not in (1, 2) or array.shape[1:] == (0,):
        raise InputError(f"samples must have shape (n,) or (n, d), not {array.shape}.")
    if usable_pixels(array) is not None:
        raise InputError("samples hold NaN, infinite or masked values. Leave those samples out.")
    x = np.atleast_2d(np.asarray(array, float).T)
    w, total = None, float(len(array))
    if weights is not None:
        w = np.asarray(real_array("weights", weights), float)
        if w.shape != array.shape[:1]:
            raise InputError(f"weights must have shape ({len(array)},), one per sample, not {w.shape}.")
        if not np.isfinite(w).all() or (w < 0).any():
            raise InputError("weights must be finite and not negative.")
        with np.errstate(over="ignore"):
            total = float(w.sum())
        if total == math.inf:
            raise InputError("The sum of the weights overflows. Rescale them.")
        x, w = x[:, w > 0], w[None, w > 0] / total
    d, n = x.shape
    if n < d + 2:
        raise InputError(
            f"Too few samples: {d} dimension(s) need at least {d + 2} of positive weight, not {n}."
        )
    return Samples(np.ascontiguousarray(x)[None], w), total


def _fit(data: Samples, method: FitOptions) -> RowFits:
    """Fit one set of samples, and say why if they have no fit."""
    try:
        with np.errstate(over="raise"):
            fits = fit_rows(data, method)
    except FloatingPointError:
        raise FitError(
            "The samples span too many orders of magnitude to square. Rescale or trim them."
        ) from None
    if fits.flat[0]:
        raise FitError(
            "The samples are all equal, so they have no scale."
            if data.d == 1
            else "The samples lie in a subspace. Drop the columns that are constant or depend on others."
        )
    if fits.collapsed[0]:
        raise FitError(
            "The scale collapsed to 0 on tied samples: too much weight lies on one point or in one subspace, "
            "and the likelihood is unbounded. Hold nu at a larger value, round less, or even out the weights."
        )
    return fits
