"""The density, a sampler and the Fisher information of the Student-t law in any dimension."""

import math

import numpy as np
from numpy.typing import ArrayLike

from noiseest.arrays import Array, Seed, generator, real_array
from noiseest.checks import check_integer, check_nu
from noiseest.errors import InputError
from noiseest.studentt.special import gap_slope, log_gamma_ratio


def _parameters(nu: float, mu: ArrayLike, scatter: ArrayLike) -> tuple[Array, Array, bool]:
    """Return the location, the scatter's Cholesky factor, and whether both were plain numbers."""
    check_nu(nu)
    location, matrix = real_array("mu", mu).astype(float), real_array("scatter", scatter).astype(float)
    scalar = location.ndim == matrix.ndim == 0
    matrix = np.atleast_2d(matrix)
    d = len(matrix)
    if matrix.shape != (d, d) or location.shape not in [(), (d,)]:
        raise InputError(
            f"mu must have shape (d,) and scatter (d, d), not {location.shape} and {matrix.shape}."
        )
    if not (np.isfinite(location).all() and np.isfinite(matrix).all()):
        raise InputError("mu and scatter must be finite.")
    try:
        if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
            raise np.linalg.LinAlgError
        return location, np.linalg.cholesky(matrix), scalar
    except np.linalg.LinAlgError:
        raise InputError("scatter must be symmetric and positive definite.") from None


def student_t_logpdf(x: ArrayLike, nu: float, mu: ArrayLike = 0.0, scatter: ArrayLike = 1.0) -> Array:
    """Return the logarithm of the Student-t density.

    Parameters
    ----------
    x : array
        The points: any shape if `mu` and `scatter` are numbers, else (..., d).
    nu : float
        Degrees of freedom. `inf` is Gaussian.
    mu, scatter : float, or arrays of shape (d,) and (d, d)
        Location and scatter. In one dimension the scatter is the squared scale.

    Examples
    --------
    >>> round(float(student_t_logpdf(0.0, nu=1)), 4)  # log(1 / pi)
    -1.1447
    """
    location, factor, scalar = _parameters(nu, mu, scatter)
    points, d = real_array("x", x), len(factor)
    points = points[..., None] if scalar else points
    if points.shape[-1:] != (d,):
        raise InputError(f"x must have shape (..., {d}), not {points.shape}.")
    delta = np.square((points - location) @ np.linalg.inv(factor).T).sum(axis=-1)
    constant = -d / 2 * math.log(2 * math.pi) - np.log(np.diag(factor)).sum()
    if nu == math.inf:
        return constant - delta / 2
    return constant + log_gamma_ratio(np.array(float(nu)), d) - (nu + d) / 2 * np.log1p(delta / nu)


def student_t_pdf(x: ArrayLike, nu: float, mu: ArrayLike = 0.0, scatter: ArrayLike = 1.0) -> Array:
    """Return the Student-t density. The parameters are those of `student_t_logpdf`.

    Examples
    --------
    >>> round(float(student_t_pdf(0.0, nu=1)), 4)  # 1 / pi
    0.3183
    """
    return np.exp(student_t_logpdf(x, nu, mu, scatter))


def sample_student_t(
    n: int, nu: float, mu: ArrayLike = 0.0, scatter: ArrayLike = 1.0, *, rng: Seed = None
) -> Array:
    """Draw samples of shape (n,), or (n, d) if `mu` or `scatter` is an array.

    Parameters
    ----------
    n : int
        How many.
    nu, mu, scatter
        As for `student_t_logpdf`.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Examples
    --------
    >>> sample_student_t(100, nu=3, mu=[0, 0], scatter=[[2, -1], [-1, 2]], rng=0).shape
    (100, 2)
    """
    check_integer("n", n, 0)
    location, factor, scalar = _parameters(nu, mu, scatter)
    random = generator(rng)
    samples = random.standard_normal((n, len(factor))) @ factor.T
    if nu < math.inf:
        samples /= np.sqrt(np.maximum(random.gamma(nu / 2, 2 / nu, (n, 1)), np.finfo(float).tiny))
    samples += location
    return samples[:, 0] if scalar else samples


def standard_errors(nu: float, scatter: Array, n: float, free_nu: bool) -> tuple[float, Array, Array]:
    """Return the standard errors of nu, mu and the scatter's entries, from the expected information.

    The information of nu couples only with the scatter's overall size (Lange, Little and Taylor, 1989),
    so the inverse has a closed form.
    """
    d, diagonal = len(scatter), np.diag(scatter)
    inflation, shared, nu_variance = 1.0, 0.0, math.inf if free_nu else 0.0
    if nu < math.inf:
        inflation = (nu + d + 2) / (nu + d)
        shared = 2 * inflation / nu
        if free_nu:
            own = float(gap_slope(np.array(nu), d)) / 2 - d / (nu * (nu + d) * (nu + d + 2))
            coupling = d / ((nu + d) * (nu + d + 2))
            size_information = d * nu / (2 * (nu + d + 2))
            left = own - coupling**2 / size_information
            nu_variance = 1 / left if left > 0 else math.inf
            shared += nu_variance * (coupling / size_information) ** 2
    root = np.sqrt(diagonal)
    scales = np.outer(root, root)
    relative = inflation + (inflation + shared) * (scatter / scales) ** 2
    return math.sqrt(nu_variance / n), np.sqrt(inflation * diagonal / n), scales * np.sqrt(relative / n)
