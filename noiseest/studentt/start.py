"""Where a fit begins: standardised samples, a first guess, and in one dimension Newton steps from it."""

import numpy as np

from noiseest.arrays import Array
from noiseest.studentt.acceleration import Driver
from noiseest.studentt.special import gap, gap_slope
from noiseest.studentt.state import NU_MAX, FitState, Samples, evaluate, is_regular, try_parameters
from noiseest.studentt.steps import divergence

# The paper starts every fit here.
FIRST_NU = 3.0
# A first guess gains nothing from more samples than this.
GUESS_SAMPLES = 20_000
# Whitening by directions alone ignores outliers. Each round takes about the root of the condition number.
WHITENING_ROUNDS = 5
# Directions thinner than this share of the widest are rounding error, not data.
SUBSPACE_WIDTH = 1e-10
# For these nu: the 75 % and 95 % quantiles of the standard law.
GUESS_NU = np.array([30, 10, 5, 3, 2, 1.5, 1, 0.7, 0.5, 0.3, 0.2])
GUESS_Q75 = np.array([0.683, 0.700, 0.727, 0.765, 0.816, 0.873, 1.0, 1.196, 1.554, 3.07, 7.6])
GUESS_Q95 = np.array([1.697, 1.812, 2.015, 2.353, 2.920, 3.705, 6.314, 13.6, 41.1, 661, 23860])


def quantiles(x: Array, w: Array | None, levels: list[float]) -> Array:
    """Return quantiles along the last axis of x (rows, d, n), of shape (levels, rows, d)."""
    stride = -(-x.shape[-1] // GUESS_SAMPLES)
    if w is None:
        ordered = np.sort(x[..., ::stride], axis=-1)
        return np.moveaxis(ordered[..., [int(level * ordered.shape[-1]) for level in levels]], -1, 0)
    order = np.argsort(x, axis=-1)
    below = np.take_along_axis(np.broadcast_to(w[:, None], x.shape), order, -1).cumsum(axis=-1)
    places = np.stack([(below < level).sum(axis=-1) for level in levels], axis=-1)
    return np.moveaxis(np.take_along_axis(x, np.take_along_axis(order, places, -1), -1), -1, 0)


def standardise(samples: Samples) -> tuple[Samples, Array, Array, Array]:
    """Return samples z of spread 1, with x = centre + axes @ z, and which rows lie in a subspace."""
    low, centre, high = quantiles(samples.x, samples.w, [0.25, 0.5, 0.75])
    z, spread = samples.x - centre[..., None], (high - low) / 2
    if not spread.all():
        spread = np.where(spread > 0, spread, np.abs(z).mean(axis=-1))
    flat = (spread == 0).any(axis=1)
    spread[flat] = 1
    z /= spread[..., None]
    axes = spread[..., None] * np.eye(samples.d)
    if samples.d > 1:
        # The median of each coordinate can lie off the samples' subspace. A sample cannot.
        nearest = np.take_along_axis(z, np.abs(z).sum(axis=1).argmin(axis=1)[:, None, None], 2)
        z, centre = z - nearest, centre + (axes @ nearest)[..., 0]
        for _ in range(WHITENING_ROUNDS):
            length = np.maximum(np.linalg.norm(z, axis=1, keepdims=True), 1)
            turn, widths, _ = np.linalg.svd(z / length, full_matrices=False)
            flat |= widths[:, -1] <= SUBSPACE_WIDTH * widths[:, 0]
            widths[flat] = 1
            widths /= widths[:, :1]
            z, axes = (turn.transpose(0, 2, 1) @ z) / widths[..., None], axes @ (turn * widths[:, None])
    return Samples(z, samples.w), centre, axes, flat


def robust_guess(samples: Samples, nu: float | None) -> FitState:
    """Guess from quantiles, which heavy tails do not disturb."""
    rows, d, _ = samples.x.shape
    guess, size = np.full(rows, nu or FIRST_NU), np.ones(rows)
    if d == 1:
        if nu is None:
            low, high = quantiles(samples.x, samples.w, [0.05, 0.95])[..., 0]
            guess = 1 / np.interp(np.log1p((high - low) / 2), np.log1p(GUESS_Q95 / GUESS_Q75), 1 / GUESS_NU)
        size = np.interp(1 / guess, 1 / GUESS_NU, GUESS_Q75) ** -2.0
    return evaluate(samples, guess, np.zeros((rows, d)), size[:, None, None] * np.eye(d))


def moment_guess(samples: Samples, nu: float | None, mean: Array, covariance: Array) -> FitState:
    """The paper's guess. Where one outlier makes the covariance singular, the robust one stands in."""
    robust = robust_guess(samples, nu)
    guess = try_parameters(samples, robust, np.full(len(mean), nu or FIRST_NU), mean, covariance)
    singular = ~is_regular(covariance)
    return guess.replace(singular, robust.take(singular))


class Newton(Driver):
    """Newton's method in (mu, log sigma, 1/nu) for one dimension, with plain steps where it fails."""

    def __call__(self, samples: Samples, state: FitState) -> tuple[FitState, FitState]:
        nu, sigma = state.nu, np.sqrt(state.scatter[:, 0, 0])
        gradient, hessian = self.derivatives(samples, state, sigma)
        convex = np.linalg.eigvalsh(hessian)[:, 0] > 1e-9
        hessian[~convex] = np.eye(3)
        move = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
        # At most a factor e in sigma, and in nu a factor 8 up or 4 down; from large nu, down to 10 at once.
        room = np.where(move[:, 2] < 0, 0.875 / nu, np.maximum(3 / nu, 0.1))
        move /= np.maximum(np.maximum(np.abs(move[:, :2]).max(axis=1), np.abs(move[:, 2]) / room), 1)[:, None]
        new_nu = np.minimum(1 / (1 / nu + move[:, 2]), NU_MAX) if self.step.free_nu else nu
        mu = state.mu + (sigma * move[:, 0])[:, None]
        trial = try_parameters(samples, state, new_nu, mu, state.scatter * np.exp(2 * move[:, 1, None, None]))
        failed = ~(convex & (trial.objective <= state.objective))
        if failed.any():
            trial = trial.replace(failed, self.step(samples.take(failed), state.take(failed)))
        return state, trial

    def derivatives(self, samples: Samples, state: FitState, sigma: Array) -> tuple[Array, Array]:
        """Return the objective's gradient and Hessian. mu is in units of sigma."""
        nu, delta, mean = state.nu, state.delta, samples.mean
        inverse = 1 / (nu[:, None] + delta)
        odd = (samples.x[:, 0] - state.mu) * inverse
        even = delta * inverse
        odd_mean, odd_even, odd_inverse = (mean(odd, other) / sigma for other in (None, even, inverse))
        even_mean, even_even, even_inverse = mean(even), mean(even, even), mean(even, inverse)
        inverse_inverse, factor = mean(inverse, inverse), 2 * (nu + 1)

        gradient, hessian = np.zeros((len(nu), 3)), np.zeros((len(nu), 3, 3))
        gradient[:, 0], gradient[:, 1] = -factor * odd_mean, 2 - factor * even_mean
        hessian[:, 0, 0] = factor * (nu * inverse_inverse - even_inverse)
        hessian[:, 0, 1] = hessian[:, 1, 0] = 2 * factor * nu * odd_inverse
        hessian[:, 1, 1] = 2 * factor * nu * even_inverse
        hessian[:, 2, 2] = 1
        if self.step.free_nu:
            slope = gap(nu, 1) + divergence(samples, nu, delta)
            bend = gap_slope(nu, 1) - (inverse_inverse - 2 * even_inverse + even_even) / (nu + 1)
            square = nu * nu
            gradient[:, 2] = -square * slope
            hessian[:, 0, 2] = hessian[:, 2, 0] = 2 * square * (odd_even - odd_inverse)
            hessian[:, 1, 2] = hessian[:, 2, 1] = 2 * square * (even_even - even_inverse)
            hessian[:, 2, 2] = square * (square * bend + 2 * nu * slope)
        return gradient, hessian
