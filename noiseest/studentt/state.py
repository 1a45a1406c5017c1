"""Many fitting problems as one array, and a point in their parameter space.

The first axis of every array counts the problems, called rows.
"""

import math
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.studentt.special import log_gamma_ratio, log_one_plus

# No feasible sample tells a larger nu from the Gaussian, so a fit that ends here reports infinity.
NU_MAX = 1e6
# Samples are standardised to a spread of 1. A variance below this has collapsed on to tied samples.
COLLAPSED_VARIANCE = 1e-16
# A scatter matrix whose eigenvalues span more than this is singular to rounding.
MAX_CONDITION = 1e13


@dataclass(frozen=True)
class Samples:
    """Samples `x` of shape (rows, d, n), with weights `w` of shape (rows, n) that sum to 1, or None."""

    x: Array
    w: Array | None

    @property
    def d(self) -> int:
        return self.x.shape[1]

    def take(self, rows: Array) -> "Samples":
        return Samples(self.x[rows], None if self.w is None else self.w[rows])

    def mean(self, values: Array, times: Array | None = None) -> Array:
        """Return each row's weighted mean of `values`, or of `values * times`."""
        if self.w is not None:
            return np.vecdot(values * self.w, times) if times is not None else np.vecdot(values, self.w)
        total = values.sum(axis=-1) if times is None else np.vecdot(values, times)
        return total / values.shape[-1]

    def moments(self, gamma: Array) -> tuple[Array, Array, Array]:
        """Return the mean of gamma, the gamma-weighted mean of x, and the mean of gamma (x-mu)(x-mu)^T."""
        weight = gamma / gamma.shape[-1] if self.w is None else gamma * self.w
        total = weight.sum(axis=-1)
        mu = np.vecdot(self.x, weight[:, None]) / total[:, None]
        centred = self.x - mu[..., None]
        return total, mu, (centred * weight[:, None]) @ centred.transpose(0, 2, 1)

    def distances(self, mu: Array, scatter: Array) -> Array:
        """Return delta, the squared Mahalanobis distance of each sample."""
        centred = self.x - mu[..., None]
        if self.d == 1:
            delta = np.square(centred[:, 0], out=centred[:, 0])
            return np.divide(delta, scatter[:, 0], out=delta)
        return np.square(whitener(scatter) @ centred).sum(axis=1)


@dataclass(frozen=True)
class FitState:
    """Parameters, with the distances and the objective that they give."""

    nu: Array  # (rows,)
    mu: Array  # (rows, d)
    scatter: Array  # (rows, d, d)
    delta: Array  # (rows, n)
    objective: Array  # (rows,)

    def take(self, rows: Array) -> "FitState":
        return FitState(*(value[rows] for value in vars(self).values()))

    def replace(self, rows: Array, other: "FitState") -> "FitState":
        """Return a copy in which the rows flagged in `rows` are those of `other`, in order."""
        if rows.all():
            return other
        copies = [value.copy() for value in vars(self).values()]
        for copy, value in zip(copies, vars(other).values(), strict=True):
            copy[rows] = value
        return FitState(*copies)


def whitener(scatter: Array) -> Array:
    """Return the inverse Cholesky factor of each scatter matrix."""
    return scatter**-0.5 if scatter.shape[-1] == 1 else np.linalg.inv(np.linalg.cholesky(scatter))


def log_determinant(scatter: Array) -> Array:
    return np.log(scatter[:, 0, 0]) if scatter.shape[-1] == 1 else np.linalg.slogdet(scatter)[1]


def is_regular(scatter: Array) -> Array:
    """Return which scatter matrices are positive definite, with room to spare."""
    if scatter.shape[-1] == 1:
        return (scatter[:, 0, 0] > COLLAPSED_VARIANCE) & (scatter[:, 0, 0] < np.inf)
    spectrum = np.linalg.eigvalsh(np.nan_to_num(scatter, nan=0, posinf=0, neginf=0))
    return spectrum[:, 0] > np.maximum(COLLAPSED_VARIANCE, spectrum[:, -1] / MAX_CONDITION)


def evaluate(samples: Samples, nu: Array, mu: Array, scatter: Array, delta: Array | None = None) -> FitState:
    """Return the state at these parameters. The objective L is -2 (mean log-likelihood) - d log(pi)."""
    d = samples.d
    delta = samples.distances(mu, scatter) if delta is None else delta
    spread = (nu + d) * samples.mean(log_one_plus(delta, nu))
    objective = spread + log_determinant(scatter) - 2 * log_gamma_ratio(nu, d) + d * math.log(2)
    return FitState(nu, mu, scatter, delta, objective)


def try_parameters(samples: Samples, state: FitState, nu: Array, mu: Array, scatter: Array) -> FitState:
    """Evaluate an extrapolated point. Rows outside the valid set get an infinite objective."""
    valid = (nu > 0) & np.isfinite(mu).all(axis=1) & is_regular(scatter)
    if valid.all():
        return evaluate(samples, np.minimum(nu, np.maximum(state.nu, NU_MAX)), mu, scatter)
    refused = FitState(state.nu, state.mu, state.scatter, state.delta, np.full(len(nu), np.inf))
    if not valid.any():
        return refused
    rest = try_parameters(samples.take(valid), state.take(valid), nu[valid], mu[valid], scatter[valid])
    return refused.replace(valid, rest)
