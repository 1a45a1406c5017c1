"""The one loop behind every fit. It works on many rows at once and drops those that have finished."""

import math
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array
from noiseest.studentt.acceleration import DRIVERS, Driver
from noiseest.studentt.start import Newton, moment_guess, robust_guess, standardise
from noiseest.studentt.state import NU_MAX, FitState, Samples, is_regular, log_determinant, whitener
from noiseest.studentt.steps import ALGORITHM_PARTS, IterationStep

# The stopping rule divides by |log nu|, which vanishes at nu = 1.
LEAST_LOG_NU = 0.01
# Beyond this a fixed nu gives the Gaussian fit, to rounding.
GAUSSIAN_NU = 1e17
# Newton's method converges in a handful of steps or not at all.
MAX_NEWTON_STEPS = 25


@dataclass(frozen=True)
class FitOptions:
    """How to fit. The fields are described in `fit_student_t`."""

    nu: float | None = None
    algorithm: str = "mmf"
    accelerate: str = "none"
    start: str = "robust"
    tol: float = 1e-7
    root_tol: float = 1e-15
    max_iter: int = 10_000


@dataclass
class RowFits:
    """The results of all rows. Those of a `flat` or `collapsed` row mean nothing."""

    nu: Array
    mu: Array
    scatter: Array
    objective: Array
    iterations: Array
    converged: Array
    flat: Array
    least_nu: Array  # a row that falls below this is taken to have collapsed
    history: list[Array]  # the objective of every row, after each pass

    @property
    def collapsed(self) -> Array:
        return self.objective == -np.inf

    def record(self, rows: Array, state: FitState) -> None:
        self.nu[rows], self.mu[rows], self.scatter[rows] = state.nu, state.mu, state.scatter
        self.objective[rows] = state.objective
        self.history.append(self.objective.copy())


def change(old: FitState, new: FitState) -> Array:
    """The paper's stopping distance, measured in the metric of the scatter so that units do not matter."""
    white = whitener(old.scatter)
    shift = white @ (new.mu - old.mu)[..., None]
    stretch = white @ (new.scatter - old.scatter) @ white.transpose(0, 2, 1)
    moved = np.sqrt((np.square(shift).sum(axis=(1, 2)) + np.square(stretch).sum(axis=(1, 2))) / len(white[0]))
    return moved + np.abs(np.log(new.nu / old.nu)) / np.maximum(np.abs(np.log(old.nu)), LEAST_LOG_NU)


def iterate(
    driver: Driver, samples: Samples, state: FitState, fits: RowFits, rows: Array, tol: float, max_iter: int
) -> FitState | None:
    """Advance `rows` of `fits` from `state`. Return their last state if they all finished together."""
    count = len(rows)
    while True:
        going = ~fits.converged[rows] & (state.objective > -np.inf)
        going &= fits.iterations[rows] + driver.cost <= max_iter
        if not going.any():
            return state if len(rows) == count else None
        if not going.all():
            samples, state, rows = samples.take(going), state.take(going), rows[going]
            driver.keep(going)
        old, state = driver(samples, state)
        state.objective[state.nu < fits.least_nu[rows]] = -np.inf
        fits.iterations[rows] += driver.cost
        fits.converged[rows] = change(old, state) < tol
        fits.record(rows, state)


def fit_rows(samples: Samples, method: FitOptions, least_nu: Array | None = None) -> RowFits:
    """Fit a Student-t law to each row. The fit of a row is given up once it falls below its `least_nu`."""
    samples, centre, axes, flat = standardise(samples)
    count, d, n = samples.x.shape
    _, mean, covariance = samples.moments(np.ones((count, n)))
    regular = is_regular(covariance)
    covariance[flat] = np.eye(d)
    gaussian = np.where(regular, log_determinant(covariance) + d + d * math.log(2), np.inf)
    fits = RowFits(
        nu=np.full(count, np.inf),
        mu=mean.copy(),
        scatter=covariance.copy(),
        objective=gaussian.copy(),
        iterations=np.zeros(count, int),
        converged=np.ones(count, bool),
        flat=flat,
        least_nu=np.zeros(count) if least_nu is None else least_nu,
        history=[],
    )
    if method.nu is not None and method.nu > GAUSSIAN_NU:
        fits.nu[:] = method.nu
    else:
        robust = robust_guess(samples, method.nu)
        state = robust if method.start == "robust" else moment_guess(samples, method.nu, mean, covariance)
        active = ~flat
        if method.nu is None:
            # With a kurtosis no larger than its own, the Gaussian fit is an optimum. A tight cluster of
            # samples can still hide a better one, and then the robust guess already beats it.
            delta = samples.distances(mean, np.where(regular[:, None, None], covariance, np.eye(d)))
            light = samples.mean(delta, delta) <= d * (d + 2)
            state = state.replace(light, robust.take(light)) if state is not robust else state
            active &= ~(light & (gaussian <= robust.objective))
        if not active.all():
            samples, state = samples.take(active), state.take(active)
        if active.any():
            descend(samples, state, fits, np.flatnonzero(active), method)
        if method.nu is None:
            limit = regular & (fits.nu >= NU_MAX)
            fits.nu[limit], fits.mu[limit], fits.scatter[limit] = np.inf, mean[limit], covariance[limit]

    offset = 2 * np.linalg.slogdet(axes)[1]
    fits.mu = centre + (axes @ fits.mu[..., None])[..., 0]
    fits.scatter = axes @ fits.scatter @ axes.transpose(0, 2, 1)
    fits.history = [objective + offset for objective in fits.history or [fits.objective]]
    fits.objective = fits.history[-1]
    return fits


def descend(samples: Samples, state: FitState, fits: RowFits, rows: Array, method: FitOptions) -> None:
    """Run the start's Newton steps, where there are any, and then the chosen algorithm."""
    step = IterationStep(ALGORITHM_PARTS[method.algorithm], method.nu is None, method.root_tol)
    fits.record(rows, state)
    fits.converged[rows] = False
    if method.start == "robust" and samples.d == 1:
        # Newton's error is about the square of its last step.
        limit = min(MAX_NEWTON_STEPS, method.max_iter)
        last = iterate(Newton(step), samples, state, fits, rows, math.sqrt(method.tol), limit)
        mu, scatter = fits.mu[rows], fits.scatter[rows]
        state = last or FitState(
            fits.nu[rows], mu, scatter, samples.distances(mu, scatter), fits.objective[rows]
        )
        fits.converged[rows] = False
    iterate(DRIVERS[method.accelerate](step), samples, state, fits, rows, method.tol, method.max_iter)
