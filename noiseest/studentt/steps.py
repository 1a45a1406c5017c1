"""One iteration of each algorithm: a scatter update crossed with an update of nu."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.studentt.special import gap, gap_slope, log_one_plus, phi, phi_slope
from noiseest.studentt.state import NU_MAX, FitState, Samples, evaluate, is_regular

# A function of nu whose zero is the next nu. It returns its value and its slope.
Equation = Callable[[Array], tuple[Array, Array]]

# Enough for bisection alone to cross the whole range of nu and then reach rounding level.
MAX_ROOT_STEPS = 80
# Newton's next step would be about the square of this one: below rounding.
ROOT_STEP_TOL = 1e-9


def divergence(samples: Samples, nu: Array, delta: Array) -> Array:
    """Return the mean of gamma - log(gamma) - 1, in a form that holds for any nu and delta.

    gamma = (nu + d) / (nu + delta) is a sample's weight, and delta, of (rows, n), its squared Mahalanobis distance.
    """
    d, column = samples.d, nu[:, None]
    return samples.mean((d - delta) / (column + delta) + log_one_plus(delta, nu)) - np.log1p(d / nu)


def em_equation(samples: Samples, nu: Array, delta: Array) -> Equation:
    """The paper's EM update: phi(new / 2) - phi((nu + d) / 2) + `divergence` = 0, with phi(x) = psi(x) - log(x)."""
    constant = divergence(samples, nu, delta) - phi((nu + samples.d) / 2)
    return lambda new: (phi(new / 2) + constant, phi_slope(new / 2) / 2)


def mmf_equation(samples: Samples, nu: Array, delta: Array) -> Equation:
    """The paper's multivariate myriad filter: phi(new / 2) - phi((new + d) / 2) + `divergence` = 0."""
    constant = divergence(samples, nu, delta)
    return lambda new: (gap(new, samples.d) + constant, gap_slope(new, samples.d))


def likelihood_equation(samples: Samples, nu: Array, delta: Array) -> Equation:
    """The objective's own slope in nu, the function F."""
    d = samples.d

    def equation(new: Array) -> tuple[Array, Array]:
        excess = (d - delta) / (new[:, None] + delta)
        slope = gap_slope(new, d) - samples.mean(excess, excess) / (new + d)
        return gap(new, d) + divergence(samples, new, delta), slope

    return equation


def find_root(equation: Equation, nu: Array, root_tol: float) -> Array:
    """Return the zero downhill from nu, or NU_MAX: Newton's method in 1/nu, kept inside a bracket."""
    low, high = np.zeros_like(nu), np.full_like(nu, np.inf)
    for _ in range(MAX_ROOT_STEPS):
        value, slope = equation(nu)
        pending = np.abs(value) >= root_tol
        if not pending.any():
            break
        low, high = np.where(value < 0, nu, low), np.where(value > 0, nu, high)
        with np.errstate(divide="ignore", invalid="ignore"):
            newton = nu / (1 + value / (nu * slope))
        floor, ceiling = np.maximum(low, nu / 16), np.minimum(high, nu * 16)
        inside = (slope > 0) & (newton >= floor) & (newton <= ceiling)
        new = np.where(pending, np.minimum(np.where(inside, newton, np.sqrt(floor * ceiling)), NU_MAX), nu)
        nu, change = new, np.abs(new / nu - 1).max()
        if change < ROOT_STEP_TOL:
            break
    return nu


@dataclass(frozen=True)
class Algorithm:
    """The three choices that tell the paper's algorithms apart."""

    rescale: bool  # divide the new scatter by the mean of gamma
    fresh: bool  # update nu from the new distances, not the old
    equation: Callable[[Samples, Array, Array], Equation]


ALGORITHM_PARTS = {
    "em": Algorithm(rescale=False, fresh=False, equation=em_equation),
    "aem": Algorithm(rescale=True, fresh=True, equation=em_equation),
    "mmf": Algorithm(rescale=True, fresh=True, equation=mmf_equation),
    "gmmf": Algorithm(rescale=True, fresh=True, equation=likelihood_equation),
    "ecme": Algorithm(rescale=False, fresh=True, equation=likelihood_equation),
}


@dataclass(frozen=True)
class IterationStep:
    """The map from one state to the next. A row whose scatter collapses gets the objective -inf."""

    algorithm: Algorithm
    free_nu: bool
    root_tol: float

    def __call__(self, samples: Samples, state: FitState) -> FitState:
        nu = state.nu
        total, mu, scatter = samples.moments((nu[:, None] + samples.d) / (nu[:, None] + state.delta))
        if self.algorithm.rescale:
            scatter /= total[:, None, None]
        collapsed = ~is_regular(scatter) | (state.objective == -np.inf)
        scatter[collapsed] = state.scatter[collapsed]
        delta = samples.distances(mu, scatter)
        if self.free_nu:
            equation = self.algorithm.equation(samples, nu, delta if self.algorithm.fresh else state.delta)
            nu = find_root(equation, nu, self.root_tol)
        new = evaluate(samples, nu, mu, scatter, delta)
        new.objective[collapsed] = -np.inf
        return new
